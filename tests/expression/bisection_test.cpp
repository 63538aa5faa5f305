#include "expression/bisection.hpp"

#include "expression/formulas.hpp"

namespace fpk::test {

TEST(Expression, SignChangesAreFoundHoweverClose) {
  const std::vector<double> pulse = sign_changes(formula_of("abs(t - 1.1) - 1e-13"), {0, 1e3});
  ASSERT_EQ(pulse.size(), 2);
  EXPECT_NEAR(pulse[0], 1.1 - 1e-13, 5e-16);
  EXPECT_NEAR(pulse[1], 1.1 + 1e-13, 5e-16);
  const std::vector<double> waves = sign_changes(formula_of("sin(pi * t)"), {0.5, 300.5});
  ASSERT_EQ(waves.size(), 300);
  for (int k = 0; k < 300; ++k) EXPECT_NEAR(waves[k], k + 1, 1e-12);
}

TEST(Expression, ASearchEndsWhereIntervalsAreTooWide) {
  // No piece proves that the first part is zero.
  const std::vector<double> found = sign_changes(formula_of("2 * t - t - t + (t > 0.7)"), {0, 1});
  ASSERT_EQ(found.size(), 1);
  EXPECT_NEAR(found[0], 0.7, 1e-15);
}

TEST(Expression, AnOpaqueFunctionIsKnownByItsSamples) {
  int calls = 0;
  const Coefficient pulse = Coefficient::from_rows(
      [&](const double* const* t, double* out, int count) {
        ++calls;
        for (int i = 0; i < count; ++i) out[i] = t[0][i] > 0.3 && t[0][i] < 0.3001 ? 5 : -1;
      },
      {input::t});
  const std::vector<double> found = sign_changes(pulse, {0, 1});
  ASSERT_EQ(found.size(), 2);
  EXPECT_NEAR(found[0], 0.3, 1e-15);
  EXPECT_NEAR(found[1], 0.3001, 1e-15);
  EXPECT_LT(calls, 150);
  const Interval range = enclosure(
      {[](double x, double y) { return std::sin(x) * y; }, input::x, input::y}, {{0, 3}, {-1, 2}});
  EXPECT_NEAR(range.lower, -1, 0.01);
  EXPECT_NEAR(range.upper, 2, 0.01);
}

TEST(Expression, ATinySpotIsFoundOrRuledOut) {
  const Coefficient spot = formula_of("exp(-((x - 0.31)^2 + (y - 0.77)^2) / 1e-16)");
  const std::vector<Interval> square{{0, 1}, {0, 1}};
  const Sample found = find_outside(spot, square, {0, 0.5}).value_or(Sample{{0, 0}});
  EXPECT_LT(std::hypot(found.at[0] - 0.31, found.at[1] - 0.77), 1e-8);
  EXPECT_FALSE(find_outside(spot, square, {0, 1}));
  EXPECT_EQ(enclosure(spot, square).upper, 1);
}

}  // namespace fpk::test
