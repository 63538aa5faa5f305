#include "parallel/log.hpp"
#include "parallel/session.hpp"
#include "solver/solver.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

enum class Noise { none, constant, varying };

/// Each rank's block takes several bands. The potential jumps where a periodic box closes, and the
/// mass may leave a margin empty.
Problem crowd(Boundary sides, double smoothing, Noise noise, double background) {
  Problem problem{.end_time = 1e-3};
  Population& m = problem.add_population("m", cube(2, 0, 1, 280, sides));
  m.initial = {[=](double x, double y) {
                 return background + std::max(0.0, std::sin(4 * x + 1) - 0.8 * y * y - 0.1);
               },
               input::x, input::y};
  m.smoothing = smoothing;
  m.potential = {
      [](double density, double x, double y) { return 0.01 * density * (1 + x - y * y / 2); },
      m.density, input::x, input::y};
  m.drift[0] = {[](double x, double y) { return y - x; }, input::x, input::y};
  if (noise == Noise::constant) m.diffusion = 0.01;
  if (noise == Noise::varying) m.diffusion = {[](double y) { return 0.01 + y / 99; }, input::y};
  return problem;
}

/// A second reader makes the solver store the mollified density and the potential whole.
Problem stored(Problem problem) {
  Population& m = problem.populations[0];
  m.drift[1] = {[](double density) { return 0 * density; }, m.density};
  return problem;
}

std::vector<double> solved(const Problem& problem, Scheme scheme) {
  Solver solver(problem, bare({.scheme = scheme, .step = 2e-4, .fixed_step = true}));
  solver.run();
  return gathered(solver.density(0));
}

}  // namespace

TEST(Solve, APotentialIsTheSameInBandsAndWhole) {
  for (const Scheme scheme : {Scheme::markov, Scheme::remap}) {
    for (const Boundary sides : {Boundary::reflect, Boundary::absorb, Boundary::periodic}) {
      for (const Problem& problem :
           {crowd(sides, 0.003, Noise::none, 0), crowd(sides, 0.003, Noise::constant, 1),
            crowd(sides, 0.06, Noise::none, 1), crowd(sides, 0.01, Noise::varying, 0)}) {
        const std::vector<double> expected = solved(stored(problem), scheme);
        EXPECT_LT(distance(solved(problem, scheme), expected), 1e-13 * largest(expected));
      }
    }
  }
}

TEST(Solve, APotentialInBandsNeedsNoHalo) {
  const Problem problem = crowd(Boundary::periodic, 0.003, Noise::none, 1);
  const auto messages = [](const Problem& given) {
    const double before = traffic().messages;
    solved(given, Scheme::markov);
    return traffic().messages - before;
  };
  const double saved = messages(stored(problem)) - messages(problem);
  EXPECT_EQ(saved > 0, rank_count() > 1);
}

}  // namespace fpk::test
