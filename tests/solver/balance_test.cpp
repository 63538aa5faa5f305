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
  Solver solver(problem, {.step = 0.0005});
  solver.run();
  return gathered(solver.density(0));
}

}  // namespace

// A second reader makes the solver store the mollified density.
TEST(March, APotentialIsTheSameFromAStreamedAndAStoredDensity) {
  Problem streamed = cornered(0);
  streamed.populations[0].drift[0] = 0.2;
  EXPECT_EQ(solved(streamed), solved(cornered(0)));
}

// A coefficient that fills the grid at each step keeps the blocks even.
TEST(March, BlocksFollowTheMassAndChangeNothing) {
  const Problem problem = cornered(1e-3);
  Problem pinned = cornered(1e-3);
  pinned.populations[0].drift[1] = {[](double, double, double) { return 0.0; }, input::x, input::y,
                                    input::t};
  const Partition even = Grid(problem.populations[0].box).partition();
  const auto solve = [&](const Problem& given, bool moves) {
    Solver solver(given, {.step = 0.0005});
    solver.run();
    EXPECT_EQ(solver.density(0).grid().partition() != even, moves);
    return gathered(solver.density(0));
  };
  const std::vector<double> expected = solve(pinned, false);
  EXPECT_LT(distance(solve(problem, rank_count() > 1), expected), 1e-12 * largest(expected));
}

}  // namespace fpk::test
