#include "linear/multigrid.hpp"

#include "linear/assembly.hpp"
#include "linear/schur_complement.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

/// By which a cycle cuts the residual of implicit Euler steps of the heat equation on a torus.
double contraction(int cells) {
  constexpr int levels = 6;
  constexpr int cycles = 4;
  const Grid grid(cube(2, 0, 1, cells, Boundary::periodic));
  const Lattice lattice(grid, 1);
  Stencil stencil(lattice, levels, 1, 1);
  Assembly assembly(stencil, {1});
  for (int level = 0; level < levels; ++level) {
    for (const int place : lattice.owned()) {
      assembly.add_temporal(0, place, 0, 1);
      assembly.add_temporal(0, place, -1, level > 0 ? -1 : 0);
      for (int direction = 0; direction < 4; ++direction) {
        const int stride = lattice.stride(shifted({}, direction / 2, direction % 2 * 2 - 1));
        assembly.add(0, place, 0, place, cells * cells);
        assembly.add(0, place, 0, place + stride, -cells * cells);
      }
    }
    assembly.next_level();
  }
  Multigrid multigrid(stencil, {{0, 0}});
  multigrid.set_up(false);
  std::vector<double> residual(multigrid.right().size());
  std::vector<double> product(residual.size());
  std::mt19937 random(1);
  for (double& each : residual) each = std::generate_canonical<double, 53>(random);
  std::vector<double> norms(cycles + 1);
  for (double& norm : norms) {
    std::ranges::copy(residual, multigrid.right().begin());
    const std::span<const double> found = multigrid.cycle();
    std::vector<double> change(found.begin(), found.end());
    lattice.fetch(change);
    stencil.multiply(change, product);
    for (const int place : lattice.owned()) {
      for (int at = place * levels; at < (place + 1) * levels; ++at)
        norm += std::pow(residual[at] -= product[at], 2);
    }
  }
  reduce(norms, {});
  return std::pow(norms.back() / norms.front(), 0.5 / cycles);
}

TEST(Linear, ACycleContractsAlikeOnAnyGrid) {
  for (const int cells : {32, 96}) EXPECT_LT(contraction(cells), 0.35) << cells;
}

TEST(Linear, AProbedSchurComplementIsInverted) {
  const auto probe = [](std::span<const double> x, std::span<double> answer) {
    answer[0] = 1e8 * x[1];
    answer[1] = 2 * x[0] + 3 * x[1];
  };
  std::array<double, 2> x{};
  SchurComplement(2, 1, true, probe).solve(std::array{2e8, 4.0}, x);
  EXPECT_NEAR(x[0], -1, 1e-14);
  EXPECT_NEAR(x[1], 2, 1e-14);
}

}  // namespace
}  // namespace fpk::test
