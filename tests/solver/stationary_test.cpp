// Steady states, against exact values.
#include <fpk/fpk.hpp>

#include "support.hpp"

namespace fpk::test {
namespace {

const Settings steady{.scheme = Scheme::automatic, .estimate_error = true, .stationary = true};

/// By the midpoint rule.
double integral(double from, double to, const std::function<double(double)>& function,
                int panels = 4000) {
  double total = 0;
  for (int i = 0; i < panels; ++i) total += function(from + (to - from) * (i + 0.5) / panels);
  return total * (to - from) / panels;
}

Result::Population solved(const Problem& problem) {
  const Result result = solve(problem, steady);
  EXPECT_EQ(result.status, Result::Status::finished);
  EXPECT_EQ(result.warnings, std::vector<std::string>());
  EXPECT_EQ(result.populations[0].snapshots.size(), 1U);
  return result.populations[0];
}

}  // namespace

// V = x^4 / 4 + y^2 / 2 + z and D = 1/2, so the density is a product.
TEST(Stationary, ABoltzmannDensityIn3D) {
  Problem problem;
  Population& m = problem.add_population("m", cube(3, -1.5, 1.5, 30));
  m.initial_point = Point{1, 1, 1};
  m.potential = {[](double x, double y, double z) { return x * x * x * x / 4 + y * y / 2 + z; },
                 input::x, input::y, input::z};
  m.diffusion = 0.5;
  const Result::Population found = solved(problem);
  std::array<std::vector<double>, 3> factors;
  for (int a = 0; a < 3; ++a) {
    const auto weight = [a](double s) {
      return std::exp(-2 * (a == 0 ? s * s * s * s / 4 : (a == 1 ? s * s / 2 : s)));
    };
    for (int i = 0; i <= 30; ++i) {
      const auto [from, to] = cell_of(m.box.axes[a], i);
      factors[a].push_back(integral(from, to, weight) / (to - from) /
                           integral(-1.5, 1.5, weight, 120'000));
    }
  }
  const Block block{found.begin, found.end};
  for_each_node(block, [&](const Index& node) {
    ASSERT_NEAR(found.density()[block.offset(node)],
                factors[0][node[0]] * factors[1][node[1]] * factors[2][node[2]], 1e-8);
  });
}

// Stratonovich's formula for the current, against the mean drift of the density that is found.
TEST(Stationary, TheCurrentOfATiltedPeriodicPotential) {
  constexpr double tilt = 0.8;
  constexpr double diffusion = 0.4;
  const auto potential = [](double x) { return -std::cos(x) - tilt * x; };
  Problem problem;
  Population& m = problem.add_population("m", cube(1, 0, 2 * pi, 200, Boundary::periodic));
  m.initial = 1.0;
  m.drift[0] = {[](double x) { return tilt - std::sin(x); }, input::x};
  m.diffusion = diffusion;
  const Result::Population found = solved(problem);
  double current = 0;
  for (int i = found.begin[0]; i < found.end[0]; ++i) {
    current +=
        (tilt - std::sin(m.box.axes[0].coordinate(i))) * found.density()[i - found.begin[0]] / 200;
  }
  const double resistance = integral(
      0, 2 * pi,
      [&](double x) {
        return integral(x, x + 2 * pi, [&](double y) {
          return std::exp((potential(y) - potential(x)) / diffusion);
        });
      },
      200);
  EXPECT_NEAR(
      global_sum(current) * resistance / (diffusion * -std::expm1(-2 * pi * tilt / diffusion)), 1,
      1e-3);
}

// The model of Desai and Zwanzig, whose mean solves a scalar equation. Its critical D is 0.457.
TEST(Stationary, AMcKeanVlasovStateOnEachSideOfItsTransition) {
  for (const double diffusion : {0.3, 0.44, 0.6}) {
    for (const double side : {1.0, -1e-4}) {
      Problem problem;
      Population& m = problem.add_population("m", cube(1, -3, 3, 800));
      m.initial = {[=](double x) { return std::exp(-(x - side) * (x - side)); }, input::x};
      m.drift[0] = {[](double x, double mean) { return mean - x * x * x; }, input::x,
                    problem.add_moment({"mean", m.density, input::x})};
      m.diffusion = diffusion;
      double mean = side;
      for (int round = 0; round < 1500; ++round) {
        const auto weight = [&](double x) {
          return std::exp((mean * x - x * x * x * x / 4) / diffusion);
        };
        mean = integral(
                   -3, 3, [&](double x) { return x * weight(x); }, 100) /
               integral(-3, 3, weight, 100);
      }
      EXPECT_EQ(std::abs(mean) > 0.1, diffusion < 0.457);
      EXPECT_NEAR(solved(problem).statistics.mean[0], mean, 1e-3) << diffusion;
    }
  }
}

// Over so high a barrier, the rate is one over the mean first-passage time from the well.
TEST(Stationary, ADecayRateOfABillionth) {
  constexpr double diffusion = 0.048;
  const auto potential = [](double x) { return x * x * (x * x - 2); };
  const double time = integral(
      -1, 0.7,
      [&](double x) {
        return integral(
                   -1.8, x,
                   [&](double y) { return std::exp((potential(x) - potential(y)) / diffusion); },
                   1000) /
               diffusion;
      },
      1000);
  EXPECT_NEAR(std::log10(time), 9, 0.2);
  for (const int dimension : {1, 2}) {
    Problem problem;
    Population& m =
        problem.add_population("m", cube(dimension, -1.8, 0.7, dimension == 1 ? 200 : 16));
    m.box.axes[0].cells = 200;
    m.box.axes[0].sides[1] = Boundary::absorb;
    m.initial = 1.0;
    m.refine_grid = true;
    m.potential = {potential, input::x};
    m.diffusion = diffusion;
    const Result::Population found = solved(problem);
    EXPECT_NEAR(found.decay_rate * time, 1, dimension == 1 ? 1e-3 : 1e-2);
    EXPECT_NEAR(found.statistics.mass, 1, 1e-12);
  }
}

// Both walls keep what reaches them, and the mean never changes.
TEST(Stationary, OfSeveralItIsTheOneThatTheInitialDataLeadTo) {
  Problem problem;
  Population& m = problem.add_population("m", cube(1, 0, 1, 200));
  m.initial_point = Point{0.3};
  m.diffusion = {[](double x) { return x * (1 - x); }, input::x};
  const Statistics found = solved(problem).statistics;
  EXPECT_NEAR(found.mean[0], 0.3, 1e-12);
  EXPECT_NEAR(found.variance, 0.21, 1e-12);
}

// The pressure m balances the trap x^2 / 2: m = c - x^2 / 2, whose variance is 2 c / 5.
TEST(Stationary, APorousMediumFillsATrap) {
  Problem problem;
  Population& m = problem.add_population("m", cube(1, -2, 2, 400));
  m.initial = 1.0;
  m.potential = {[](double x, double density) { return x * x / 2 + density; }, input::x, m.density};
  const Statistics found = solved(problem).statistics;
  EXPECT_NEAR(found.variance, std::pow(1.5, 2.0 / 3) / 5, 1e-4);
  EXPECT_NEAR(found.mass, 1, 1e-12);
}

TEST(Stationary, WhatHasNoSteadyStateIsRefusedByName) {
  Problem problem;
  Population& m = problem.add_population("m", cube(1, 0, 1, 20));
  m.initial = 1.0;
  m.drift[0] = input::t;
  EXPECT_SAYS(error_of([&] { solve(problem, steady); }), "drift.x reads the time");
  EXPECT_SAYS(error_of([&] { solve(problem, bare({.stationary = true})); }),
              "markov cannot solve for a steady state; use finite-volume");
  m.drift[0] = 0.0;
  m.terminal_cost = 1.0;
  EXPECT_SAYS(error_of([&] { solve(problem, steady); }), "terminal-cost is paid at the end");
}

}  // namespace fpk::test
