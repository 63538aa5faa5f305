// Krylov iterations of the finite-volume scheme, as the grid is refined at a fixed step.
#include <fmt/format.h>

#include <cmath>

#include "bench.hpp"
#include "parallel/log.hpp"
#include "solver/solver.hpp"

namespace fpk::bench {
namespace {

/// A cloud that spirals into the origin, for two steps.
Problem spiral(int dimension, int cells) {
  using namespace input;
  Problem problem{.end_time = 0.8};
  Population& m = problem.add_population("m", {std::vector<Axis>(dimension, {-2, 2, cells})});
  m.initial = {[](double px, double py) { return std::exp(-(px - 1) * (px - 1) - py * py); }, x, y};
  m.drift[0] = {[](double px, double py) { return py - px; }, x, y};
  m.drift[1] = {[](double px, double py) { return -px - py; }, x, y};
  if (dimension == 3) m.drift[2] = {[](double pz) { return -pz; }, z};
  m.diffusion = 1.0;
  return problem;
}

}  // namespace

void linear_solves(double scale) {
  for (const auto& [dimension, coarsest, finest] :
       {std::array{2, 256, 2048}, std::array{3, 32, 128}}) {
    double first = 0;
    for (int size = coarsest; size <= finest; size *= 2) {
      const int cells = scaled(size, scale);
      Solver solver(
          spiral(dimension, cells),
          {.scheme = Scheme::finite_volume, .step = 0.4, .snapshots = 1, .estimate_error = false});
      const Traffic before = traffic();
      const double start = now();
      solver.run();
      const double solves = traffic().linear_solves - before.linear_solves;
      const double iterations = (traffic().krylov_iterations - before.krylov_iterations) / solves;
      if (first == 0) first = iterations;
      report(fmt::format("{}^{}", cells, dimension), iterations, "per solve",
             fmt::format("{:.2f} times the first; {:.0f} ns a node and solve, with the set-up",
                         iterations / first,
                         1e9 * (now() - start) / solves / std::pow(cells + 1, dimension)));
    }
  }
}

}  // namespace fpk::bench
