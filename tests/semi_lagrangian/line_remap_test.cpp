#include "semi_lagrangian/line_remap.hpp"

#include <numbers>

#include "coupling/moments.hpp"
#include "grid/line_filter.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

constexpr std::array wraps{Boundary::periodic, Boundary::periodic};

/// Its rows are no whole number of vectors.
Box four_axes(int along) {
  Box box{std::vector<Axis>(4, {0, 1, 2}), {"a", "b", "c", "d"}};
  box.axes[0].cells = 10;
  box.axes[along] = {0, 2 * std::numbers::pi, 27, wraps};
  return box;
}

}  // namespace

TEST(HighOrder, AWaveTravelsAndDecaysAlongAnyAxis) {
  for_each_vector_target([] {
    for (int a = 0; a < 4; ++a) {
      const Grid grid(four_axes(a));
      const double spacing = grid.axis(a).spacing();
      const auto wave = [&](double height, double shift) {
        return sampled(grid, [=](const Point& at) {
          return 2 + at[(a + 1) % 4] + height * std::sin(at[a] - shift);
        });
      };
      Field density = wave(1, 0);
      line_remap::Velocity velocity{.lines = {{70.3, 0}}, .speed = 70.3};
      const std::array stages{line_remap::Stage{&velocity, {{1, 1}}}, line_remap::spread(0.4),
                              line_remap::spread(3)};
      line_remap::apply(stages, a, density);
      const Field exact = wave(std::exp(-(0.16 + 9) * spacing * spacing / 2), 70.3 * spacing);
      EXPECT_LT(global_sum(density.local_distance(exact)), 1e-8) << a;
    }
  });
}

TEST(HighOrder, ConversionsAndDerivativesAreOfOrderTen) {
  for_each_vector_target([] {
    const Grid grid(four_axes(3));
    const double spacing = grid.axis(3).spacing();
    const auto wave = [&](double height, double shift, double mean) {
      return sampled(grid,
                     [=](const Point& at) { return mean + height * std::sin(at[3] + shift); });
    };
    Field values = wave(1, 0, 2);
    line_remap::apply(std::array{line_remap::to_means()}, 3, values);
    EXPECT_LT(global_sum(values.local_distance(wave(std::sin(spacing / 2) / (spacing / 2), 0, 2))),
              1e-9);
    line_remap::apply(std::array{line_remap::to_points()}, 3, values);
    line_filter::differentiate(values, 3);
    EXPECT_LT(global_sum(values.local_distance(wave(spacing, std::numbers::pi / 2, 0))), 1e-9);
  });
}

TEST(HighOrder, TheProjectionKeepsTheMassThatItFinds) {
  const Grid grid(four_axes(1));
  Field density = sampled(grid, [](const Point& at) { return 0.5 + std::sin(at[1]); });
  line_remap::project_on_positive(density);
  EXPECT_NEAR(global_sum(density.local_integral()), std::numbers::pi, 1e-13);
  EXPECT_EQ(statistics(density).minimum, 0);
}

}  // namespace fpk::test
