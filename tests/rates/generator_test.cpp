#include "linear/linear_solver.hpp"
#include "linear/star_matrix.hpp"
#include "parallel/denormals.hpp"
#include "rates/rate_builder.hpp"
#include "semi_lagrangian/random_case.hpp"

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

TEST(Generator, SellingsDecompositionEndsForNoiseOfAnySize) {
  const FlushDenormals flush;
  const auto of_column = [](double x, double y) {
    return decompose({{{x * x, x * y}, {x * y, y * y}}}, 2, 4);
  };
  const double usual = of_column(1, 1.37).added;
  ASSERT_GT(usual, 0);
  for (int power = -170; power <= 170; ++power) {
    const double size = std::pow(10.0, power);
    const Decomposition found = of_column(size, 1.37 * size);
    EXPECT_EQ(found.added, std::abs(power) <= 153 ? usual : 0) << power;
  }
}

// Asking for the laws makes the builder take the faces one by one.
TEST(Generator, RatesByVectorsAreThoseOfSingleFaces) {
  for (unsigned seed = 0; seed < 60; ++seed) {
    const RandomCase given(seed);
    Jumps found(given.grid);
    Jumps expected(given.grid);
    expected.laws.assign(expected.rates.size(), std::vector<JumpLaw>(expected.leak.size()));
    for (Jumps* jumps : {&found, &expected})
      RateBuilder(given.grid, false, nullptr, nullptr).build(given.motion, {}, {}, *jumps);
    for (std::size_t d = 0; d < found.rates.size(); ++d)
      EXPECT_LE(distance(found.rates[d], expected.rates[d]), 1e-13 * largest(expected.rates[d]))
          << seed;
  }
}

// With jumps along one axis alone, the incomplete factors of a single block are complete.
TEST(Generator, TheFactorsOfAStarInvertItAlongEachAxis) {
  const Grid grid(cube(3, 0, 1, 8));
  const std::size_t size = grid.owned().size();
  for (int axis = 0; axis < 3; ++axis) {
    std::vector<double> entries(7 * size);
    std::vector<double> x(size);
    for_each_node(grid.owned(), [&](const Index& node) {
      const std::ptrdiff_t at = grid.owned().offset(node);
      x[at] = std::sin(1.0 + node[0] + 3 * node[1] + 7 * node[2]);
      entries[at] = 4 + x[at];
      for (const int side : {0, 1}) {
        if (grid.owned().contains(shifted(node, axis, 2 * side - 1)))
          entries[(1 + 2 * axis + side) * size + at] = side * x[at] / 2 - 1;
      }
    });
    StarMatrix star(grid);
    star.set(entries);
    star.factorise();
    std::vector<double> product(size);
    std::vector<double> back(size);
    star.multiply(x.data(), product.data());
    star.precondition(product.data(), back.data());
    EXPECT_LT(distance(back, x), 1e-14) << axis;
  }
}

TEST(Generator, SolvesSatisfyTheirEquationsAndKeepMassAndSign) {
  for (unsigned trial = 0; trial < 60; ++trial) {
    const unsigned seed = trial / 2;
    const RandomCase given(seed);
    const Grid& grid = given.grid;
    Jumps jumps(grid);
    RateBuilder(grid, grid.dimension() > 1 && trial % 2 == 0, nullptr, nullptr)
        .build(given.motion, {}, {}, jumps);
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
