#include <numbers>

#include "parallel/session.hpp"
#include "solver/solver.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

/// A cloud in one corner, which is pushed apart by its own pressure and drifts along the wall.
Problem cornered(double extra_drift_of_density) {
  Problem problem{.end_time = 0.5};
  Population& m = problem.add_population("m", cube(2, 0, 1, 160));
  m.initial = {[](double x, double y) { return std::max(0.0, 0.2 - std::max(x / 3, y)); }, input::x,
               input::y};
  m.smoothing = 0.01;
  m.potential = {[](double density, double y) { return 1e-4 * density + y; }, m.density, input::y};
  m.drift[0] = {[=](double density) { return 0.2 + extra_drift_of_density * density; }, m.density};
  return problem;
}

std::vector<double> solved(const Problem& problem) {
  Solver solver(problem, bare({.step = 0.0005}));
  solver.run();
  return gathered(solver.density(0));
}

}  // namespace

// A second reader makes the solver store the mollified density. A faint reaction makes both move
// their rows in the same order.
TEST(March, APotentialIsTheSameFromAStreamedAndAStoredDensity) {
  Problem stored = cornered(0);
  stored.populations[0].death_rate = 1e-200;
  Problem streamed = stored;
  streamed.populations[0].drift[0] = 0.2;
  EXPECT_EQ(solved(streamed), solved(stored));
}

// Any reaction, however faint, makes a rank wait for its halo before it moves a node.
TEST(March, InnerNodesMoveAheadOfTheHaloAndChangeNothing) {
  for (const int dimension : {1, 2, 3}) {
    for (const Boundary sides : {Boundary::reflect, Boundary::absorb, Boundary::periodic}) {
      Problem problem{.end_time = 0.05};
      Population& m = problem.add_population("m", cube(dimension, 0, 1, 14, sides));
      m.initial = {[](double x, double last) { return 2 + std::sin(5 * x + 9 * last * last); },
                   input::x, input::coordinate(dimension - 1)};
      m.potential = {[](double density) { return 0.05 * density; }, m.density};
      m.diffusion = 0.01;
      const std::vector<double> ahead = solved(problem);
      m.death_rate = 1e-200;
      EXPECT_LT(distance(solved(problem), ahead), 1e-12) << dimension;
    }
  }
}

// A coefficient that fills the grid at each step keeps the blocks even.
TEST(March, BlocksFollowTheMassAndChangeNothing) {
  const Problem problem = cornered(1e-3);
  Problem streamed = cornered(0);
  streamed.populations[0].drift[0] = 0.2;
  const Partition even = Grid(problem.populations[0].box).partition();
  for (const Problem& given : {problem, streamed}) {
    Problem pinned = given;
    pinned.populations[0].drift[1] = {[](double, double, double) { return 0.0; }, input::x,
                                      input::y, input::t};
    for (const Scheme scheme : {Scheme::markov, Scheme::remap}) {
      const auto solve = [&](const Problem& each, bool moves) {
        Solver solver(each, bare({.scheme = scheme, .step = 0.0005}));
        solver.run();
        EXPECT_EQ(solver.density(0).grid().partition() != even, moves);
        return gathered(solver.density(0));
      };
      const std::vector<double> expected = solve(pinned, false);
      EXPECT_LT(distance(solve(given, rank_count() > 1), expected), 1e-12 * largest(expected));
    }
  }
}

// The entropy spreads a Gaussian as a diffusion does, and needs its tails however thin they are.
TEST(March, ThinTailsStayForACoefficientWithAPoleAtZero) {
  for (const Scheme scheme : {Scheme::markov, Scheme::remap}) {
    Problem problem{.end_time = 0.1};
    Population& m = problem.add_population("m", cube(1, -4, 4, 800));
    m.initial = {[](double x) { return std::exp(-5 * x * x); }, input::x};
    m.smoothing = 0.02;
    m.potential = {[](double density) { return 0.01 * std::log(density); }, m.density};
    Solver solver(problem, bare({.scheme = scheme, .step = 0.002}));
    EXPECT_NEAR(solver.run().populations[0].statistics.variance, 0.1 + 2 * 0.01 * 0.1, 4e-4);
  }
}

// A thin haze everywhere keeps the scheme from skipping anything. The longest step outruns the
// region in which the drift is sampled at first.
TEST(March, RemapSkipsWhatHoldsNoMassAndChangesNothing) {
  for (const Boundary sides : {Boundary::reflect, Boundary::absorb, Boundary::periodic}) {
    for (const double step : {0.002, 0.02, 0.2}) {
      for (const int dimension : {1, 2, 3}) {
        if (dimension == 3 && step != 0.02) continue;
        const auto solve = [&](double haze) {
          Problem problem{.end_time = 0.8};
          Box box = cube(dimension, 0, 1, dimension == 3 ? 48 : 96);
          for (Axis& axis : box.axes) axis.sides.fill(sides);
          Population& m = problem.add_population("m", box);
          m.initial = {
              [=](double x, double y) {
                return haze + std::max(0.0, 0.1 - std::hypot(x - 0.6, dimension > 1 ? y - 0.3 : 0));
              },
              input::x, input::coordinate(dimension > 1 ? 1 : 0)};
          m.smoothing = 0.03;
          m.potential = {[](double density) { return 1e-5 * density; }, m.density};
          m.drift[0] = {[](double t) { return 0.4 + 0.3 * t; }, input::t};
          if (dimension > 1)
            m.drift[1] = {[](double x) { return 0.1 * std::cos(2 * std::numbers::pi * x) - 0.4; },
                          input::x};
          Solver solver(problem, bare({.scheme = Scheme::remap, .step = step, .fixed_step = true}));
          solver.run();
          const Field& density = solver.density(0);
          EXPECT_TRUE(density.support_holds());
          if (haze == 0 && sides == Boundary::reflect) {
            EXPECT_GT(density.support().begin[0], 0);
          }
          return gathered(density);
        };
        EXPECT_LT(distance(solve(0), solve(1e-18)), 1e-10) << dimension << "D, step " << step;
      }
    }
  }
}

}  // namespace fpk::test
