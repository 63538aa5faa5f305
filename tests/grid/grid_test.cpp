#include <set>

#include "grid/quadrature.hpp"
#include "grid/resample.hpp"
#include "grid/rows.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

Field averaged(const Grid& grid, const Function& function) {
  Field field(grid);
  cell_averages(
      [&](const double* x, const Point& rest, double* out, int count) {
        for (int i = 0; i < count; ++i) out[i] = function({x[i], rest[1], rest[2]});
      },
      field);
  return field;
}

}  // namespace

TEST(Grid, TransferKeepsMassAndIsOfSecondOrder) {
  const auto wave = [](const Point& at) {
    return 2 + std::cos(pi * at[0]) * std::cos(2 * pi * at[1]);
  };
  std::vector<double> errors;
  for (const int cells : {20, 40}) {
    const Grid from(cube(2, 0, 1, cells));
    const Grid to(cube(2, 0, 1, 13 * cells / 10));
    const Field source = averaged(from, wave);
    Field target(to);
    Transfer(from, to).apply(source, target);
    EXPECT_NEAR(mass(target), mass(source), 1e-13);
    errors.push_back(distance(gathered(target), gathered(averaged(to, wave))));
  }
  EXPECT_GT(std::log2(errors[0] / errors[1]), 1.8);
}

TEST(Grid, CellAveragesFindJumpsPeaksAndPoles) {
  const Grid line(cube(1, -1, 1, 10));
  EXPECT_NEAR(mass(averaged(line, [](const Point& at) { return at[0] > 0.123 && at[0] < 0.456; })),
              0.333, 1e-11);
  EXPECT_NEAR(
      mass(averaged(
          line, [](const Point& at) { return std::exp(-std::pow((at[0] - 0.037) / 1e-4, 2)); })),
      1e-4 * std::sqrt(pi), 1e-14);
  const Grid plane(cube(2, -1, 1, 16));
  const auto radius = [](const Point& at) { return std::hypot(at[0], at[1]); };
  EXPECT_NEAR(mass(averaged(plane, [&](const Point& at) { return radius(at) < 0.7; })), pi * 0.49,
              1e-4);
  EXPECT_NEAR(mass(averaged(plane, [&](const Point& at) { return 1 / radius(at); })),
              8 * std::asinh(1), 1e-4);
}

TEST(Grid, RefusesWhatPetscCannotNumber) {
  EXPECT_SAYS(error_of([] { Grid::check_fits(cube(3, 0, 1, 3'000'000)); }), "PetscInt");
}

TEST(Grid, RowKernelsAgreeWithPlainLoopsOnEveryTarget) {
  std::vector<double> a(100);
  std::vector<double> b(100);
  for (int i = 0; i < 100; ++i) {
    a[i] = std::sin(i * i + 1);
    b[i] = std::cos(3 * i);
  }
  std::set<std::string> targets;
  for_each_vector_target([&] {
    targets.insert(rows::vector_target());
    for (int count = 1; count < 70; ++count) {
      std::array<double, 4> plain{0, 0, HUGE_VAL, 0};
      std::vector<double> expected(count);
      double gaps = 0;
      for (int i = 0; i < count; ++i) {
        gaps += std::abs(a[i] - b[i]);
        plain = {plain[0] + a[i], plain[1] + a[i] * b[i], std::min(plain[2], a[i]),
                 std::max(plain[3], std::abs(a[i] - b[i]))};
        expected[i] = 2 * (0.5 * a[i + 6] + 0.25 * a[i + 3]) - b[i];
      }
      EXPECT_NEAR(rows::sum(a.data(), count), plain[0], 1e-13);
      EXPECT_NEAR(rows::dot(a.data(), b.data(), count), plain[1], 1e-13);
      EXPECT_EQ(rows::min(a.data(), count), plain[2]);
      EXPECT_EQ(rows::max_abs_difference(a.data(), b.data(), count), plain[3]);
      std::vector<double> out(count, 0.25);
      EXPECT_EQ(rows::run_length(out.data(), count), count);
      const auto [none, nor] = rows::significant(out.data(), count, 0.25);
      EXPECT_EQ(none, nor);
      std::vector<double> sparse(count, -0.25);
      sparse[count / 3] = NAN;
      sparse[count / 2] = -1;
      EXPECT_EQ(rows::significant(sparse.data(), count, 0.25),
                (std::array{count / 3, count / 2 + 1}));
      out[count / 2] = 1e17;
      EXPECT_EQ(rows::run_length(out.data(), count), std::max(count / 2, 1));
      EXPECT_NEAR(rows::sum_abs_difference(a.data(), b.data(), count), gaps, 1e-13);
      out.push_back(-1e17);
      EXPECT_EQ(rows::exact_sum(out.data(), count + 1), 0.25 * (count - 1));
      out.pop_back();
      const std::array<rows::Tap, 2> taps{{{a.data(), 5, 0.5}, {a.data(), 2, 0.25}}};
      rows::weighted_sum(out.data(), taps, 1, -HUGE_VAL, count);
      rows::combine(out.data(), 2, out.data(), -1, b.data(), count);
      EXPECT_LT(distance(out, expected), 1e-14);
      EXPECT_TRUE(rows::all_finite(out.data(), count));
      out[count * 2 / 3] = count % 2 == 0 ? NAN : HUGE_VAL;
      EXPECT_FALSE(rows::all_finite(out.data(), count));
    }
  });
  EXPECT_EQ(targets.size(), hwy::SupportedAndGeneratedTargets().size());
  EXPECT_TRUE(targets.contains("SCALAR") || targets.contains("EMU128") ||
              targets.contains("Scalar") || targets.contains("Emu128"));
}

}  // namespace fpk::test
