#include "generator/linear_solver.hpp"
#include "generator/rate_builder.hpp"
#include "transport/random_case.hpp"

namespace fpk::test {
namespace {

/// x - step Q'x on every rank, by sending each jump's mass on its way.
std::vector<double> applied(const Grid& grid, const Jumps& jumps, double step,
                            const std::vector<double>& x) {
  std::vector<double> result(grid.whole().size());
  for_each_node(grid.owned(), [&](const Index& node) {
    const std::ptrdiff_t at = grid.owned().offset(node);
    result[grid.whole().offset(node)] += x[at] * (1 + step * jumps.leak[at]);
    for (std::size_t d = 0; d < jumps.rates.size(); ++d) {
      Index target = node;
      for (int a = 0; a < grid.dimension(); ++a)
        target[a] = fold(grid.axis(a), node[a] + jumps.directions[d][a]);
      result[grid.whole().offset(node)] += step * jumps.rates[d][at] * x[at];
      result[grid.whole().offset(target)] -= step * jumps.rates[d][at] * x[at];
    }
  });
  reduce(result, {});
  return result;
}

}  // namespace

TEST(Generator, SellingsWeightsAreNotNegativeAndAddUpToTheMatrix) {
  std::mt19937 random(1);
  std::normal_distribution<double> normal;
  for (int trial = 0; trial < 2000; ++trial) {
    const int dimension = 2 + trial % 2;
    Tensor matrix{};
    for (int column = 0; column <= trial % 3; ++column) {
      const Point noise{normal(random), normal(random), dimension == 3 ? normal(random) : 0};
      for (int k = 0; k < 9; ++k) matrix[k / 3][k % 3] += noise[k / 3] * noise[k % 3];
    }
    const Decomposition found = decompose(matrix, dimension, 4);
    const double trace = matrix[0][0] + matrix[1][1] + matrix[2][2];
    EXPECT_LT(found.added, 0.05);
    for (int k = 0; k < 9; ++k) {
      double total = 0;
      for (const auto& [direction, weight] : found.parts) {
        ASSERT_GE(weight, 0);
        ASSERT_LE(std::abs(direction[k / 3]), 4);
        total += weight * direction[k / 3] * direction[k % 3];
      }
      ASSERT_NEAR(
          total,
          matrix[k / 3][k % 3] + (k / 3 == k % 3 && k / 3 < dimension ? found.added * trace : 0),
          1e-10)
          << trial;
    }
  }
  EXPECT_EQ(decompose({{{1, 2}, {2, 4}}}, 2, 2).added, 0);
}

TEST(Generator, SolvesSatisfyTheirEquationsAndKeepMassAndSign) {
  for (unsigned seed = 0; seed < 30; ++seed) {
    const RandomCase given(seed);
    const Grid& grid = given.grid;
    Jumps jumps(grid);
    RateBuilder(grid, grid.dimension() > 1, nullptr, nullptr).build(given.motion, {}, {}, jumps);
    for (const std::vector<double>& rates : jumps.rates) EXPECT_GE(std::ranges::min(rates), 0);
    std::vector<double> b(grid.owned().size());
    given.density.store(b);
    const auto solver = LinearSolver::make(grid);
    for (const double step : {1e-3, 1.0, 100.0}) {
      std::vector<double> x = b;
      solver->set(std::array{&std::as_const(jumps)}, step, {});
      ASSERT_TRUE(solver->solve(b, x)) << seed;
      const std::vector<double> expected = gathered(given.density);
      const std::vector<double> found = applied(grid, jumps, step, x);
      EXPECT_LT(distance(found, expected), 1e-9 * (100 + 1e3 * step) * largest(expected)) << seed;
      EXPECT_GE(std::ranges::min(x), 0);
      std::array<double, 2> masses{};
      for (std::size_t i = 0; i < x.size(); ++i) {
        masses[0] += b[i];
        masses[1] += x[i] * (1 + step * jumps.leak[i]);
      }
      reduce(masses, {});
      EXPECT_NEAR(masses[1] / masses[0], 1, 1e-13) << seed;
    }
  }
}

}  // namespace fpk::test
