#include "grid/spacing.hpp"

#include "grid/profile.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

TEST(Grid, ASpacingGrowsGeometricallyFromANarrowPlace) {
  constexpr double narrow = 1e-7;
  Axis axis{0, 1, 1};
  Spacing spacing(axis, 0.1, {});
  EXPECT_NEAR(spacing.cells(), 10, 1e-12);
  spacing.limit(0, narrow);
  // The width is narrow + growth x until it reaches 0.1, at about x = 1/2.
  EXPECT_NEAR(spacing.cells(), std::log(0.1 / narrow) / Spacing::growth + 5, 0.01);
  axis.cells = static_cast<int>(std::ceil(spacing.cells()));
  axis.grid = spacing.grading();
  EXPECT_NEAR(axis.coordinate(1) / narrow, 1.1, 0.05);
  for (int i = 1; i < axis.cells; ++i) {
    const double ratio = (axis.coordinate(i + 1) - axis.coordinate(i)) /
                         (axis.coordinate(i) - axis.coordinate(i - 1));
    EXPECT_NEAR(ratio, 1.1, 0.14) << i;
  }
}

TEST(Grid, AProfileIsAMarginalAndAShiftIsItsDistanceOfTransport) {
  const Box box = cube(2, -8, 8, 160);
  const Grid grid(box);
  const std::vector bins{Bins(box.axes[0]), Bins(box.axes[1])};
  const auto masses = [&](double mean) {
    const Field density = sampled(grid, [&](const Point& at) {
      return std::exp(-(std::pow(at[0] - mean, 2) + at[1] * at[1]) / 2) / (2 * std::numbers::pi);
    });
    return profiles_of(density, bins)[0].masses;
  };
  const std::vector<double> centred = masses(0);
  EXPECT_NEAR(bins[0].between(centred, -1, 1), std::erf(std::sqrt(0.5)), 2e-3);
  EXPECT_NEAR(bins[0].quantile(centred, 0.75), 0.6745, 2e-3);
  constexpr double length = 1e6;
  EXPECT_NEAR(length * transport_distance(bins[0], centred, bins[0], masses(0.3), 0, length), 0.3,
              1e-4);
}

}  // namespace
}  // namespace fpk::test
