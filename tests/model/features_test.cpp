#include "model/features.hpp"

#include "expression/formulas.hpp"
#include "model/breakpoints.hpp"
#include "model/monotony.hpp"

namespace fpk::test {
namespace {

std::optional<HiddenFeature> hidden_in(const Coefficient& rate, int dimension, int cells,
                                       const Coefficient& domain = {}) {
  Problem problem;
  Population& m = problem.add_population("m", cube(dimension, 0, 1, cells));
  m.death_rate = rate;
  m.domain = domain;
  return hidden_feature(problem, m, m.box);
}

std::vector<double> breakpoints_of(const Coefficient& drift) {
  Problem problem;
  problem.add_population("m", cube(1, 0, 1, 8)).drift[0] = drift;
  return breakpoints(problem);
}

int count_near(const std::vector<double>& times, double time, double distance) {
  return std::ranges::count_if(times,
                               [&](double each) { return std::abs(each - time) <= distance; });
}

}  // namespace

TEST(Model, ASpotBetweenTheNodesIsFoundInAnyDimension) {
  for (const auto& [dimension, text] :
       {std::pair{1, "x + exp(-((x - 0.3141) / 1e-5)^2)"},
        {2, "x * (1 - x) + ((x - 0.3141)^2 + (y - 0.7182)^2 < 1e-18)"},
        {2, "(abs(x - 0.3141) < 5e-7) * (abs(y - 0.7182) < 1e-5)"},
        {3, "y + exp(-((x - 0.3141)^2 + (y - 0.7182)^2 + (z - 0.11)^2) / 1e-10)"}}) {
    const HiddenFeature found =
        hidden_in(formula_of(text), dimension, 50).value_or(HiddenFeature{});
    EXPECT_NEAR(found.position[0], 0.3141, 3e-5) << text;
    EXPECT_NEAR(found.position[1], dimension > 1 ? 0.7182 : 0, 3e-5) << text;
  }
}

TEST(Model, AHiddenWallNamesTheAxisThatCrossesIt) {
  const Coefficient opaque(
      [](double x, double y) { return x + (std::abs(y - 0.43) < 1e-3 ? 1 : 0); }, input::x,
      input::y);
  for (const Coefficient& wall : {formula_of("x + (abs(y - 0.43) < 1e-3)"), opaque}) {
    EXPECT_EQ(hidden_in(wall, 2, 50).value_or(HiddenFeature{}).axis, 1);
    EXPECT_FALSE(hidden_in(wall, 2, 100));  // A line of nodes is in it.
    EXPECT_FALSE(hidden_in(wall, 2, 50, formula_of("y > 0.5")));
  }
}

TEST(Model, AWallOfAMillionthIsFound) {
  EXPECT_TRUE(hidden_in(formula_of("y + (abs(x - 0.3141) < 5e-7)"), 2, 50));
  EXPECT_TRUE(hidden_in(formula_of("y * z + (abs(x - 0.3141) < 5e-7)"), 3, 20));
}

TEST(Model, WhatTheNodesShowIsNotHidden) {
  for (const char* text : {"(x - 0.5)^2 + (y - 0.4)^2 < 0.1", "x > y", "x > 0.313 and y > 0.477",
                           "sin(20 * x) * cos(9 * y)", "(1 - cos(x - 0.31)) / (x - 0.31)^2",
                           "atan2(y - 0.51, x - 0.51)"})
    EXPECT_FALSE(hidden_in(formula_of(text), 2, 50)) << text;
  EXPECT_TRUE(hidden_in(formula_of("sin(100 * pi * x)"), 1, 50));
}

TEST(Model, AThinWallIsMeasured) {
  const Box box = cube(2, 0, 1, 20);
  const ThinWall wall = thin_wall(formula_of("abs(y - 0.31) > 1e-9"), box, 1).value_or(ThinWall{});
  EXPECT_EQ(wall.axis, 1);
  EXPECT_NEAR(wall.width, 2e-9, 1e-15);
  EXPECT_FALSE(thin_wall(formula_of("abs(y - 0.31) > 0.01"), box, 1));
}

TEST(Model, BreakpointsAreAtJumpsAndPulses) {
  EXPECT_TRUE(breakpoints_of(formula_of("x * t")).empty());
  const std::vector<double> door = breakpoints_of(formula_of("(x > 0.99) * (abs(t - 0.4) < 1e-9)"));
  ASSERT_EQ(door.size(), 2);
  EXPECT_NEAR(door[1] - door[0], 2e-9, 1e-15);
  const std::vector<double> jump =
      breakpoints_of({[](double t) { return t < 0.37 ? t : 2 * t; }, input::t});
  ASSERT_EQ(jump.size(), 1);
  EXPECT_EQ(jump[0], 0.37);
  // Neither of these has a comparison of the time alone.
  EXPECT_GE(count_near(breakpoints_of(formula_of("1 / (1 + ((t - 0.6) / 1e-9)^2)")), 0.6, 3e-9), 3);
  EXPECT_EQ(count_near(breakpoints_of(formula_of("abs(t - x) < 1e-9")), 0.53, 1.1e-9), 2);
}

TEST(Model, BreakpointsFollowAWaveAndKeepOffAPole) {
  const std::vector<double> wave = breakpoints_of(formula_of("sin(512 * pi * t)"));
  ASSERT_GT(wave.size(), 1000);
  for (std::size_t k = 1; k < wave.size(); ++k) EXPECT_LT(wave[k] - wave[k - 1], 0.5 / 256);
  EXPECT_EQ(count_near(breakpoints_of(formula_of("1 / (1 - t)")), 1, 1e-5), 0);
}

TEST(Model, AGameIsMonotoneIfItsCostRisesWithTheDensity) {
  const auto monotone = [](const std::string& text) {
    Problem problem;
    Population& m = problem.add_population("m", cube(1, 0, 1, 8));
    m.running_cost = formula::compile({"f", text}, {{}, {{"x", input::x}, {"m", m.density}}});
    const bool formula = looks_monotone(problem);
    m.running_cost = Coefficient::from_rows(
        [cost = m.running_cost](auto... arguments) { cost.evaluate(arguments...); },
        m.running_cost.inputs());
    return std::pair(formula, looks_monotone(problem));
  };
  for (const char* text : {"x * m^2", "log(m) - x", "m / (1 + m)", "m > 1"})
    EXPECT_EQ(monotone(text), std::pair(true, true)) << text;
  for (const char* text : {"(x - 0.2) * m", "(m - 1)^2", "m - (m > 1)"})
    EXPECT_EQ(monotone(text), std::pair(false, false)) << text;
  EXPECT_FALSE(monotone("m - 9 * m * (abs(x - 0.3) < 1e-5)").first);
}

}  // namespace fpk::test
