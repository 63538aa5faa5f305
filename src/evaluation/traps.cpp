#include "evaluation/traps.hpp"

#include <cmath>

#include "evaluation/indicators.hpp"
#include "grid/ledger.hpp"
#include "parallel/reduction.hpp"

namespace fpk::indicators {
namespace {

/// While a wall holds less of the mass, a coarser grid still shows by how much it errs.
constexpr double least_part = 0.02;

/// The drift and the diffusion away from a wall, in cells, on its node and the next two.
struct Approach {
  std::array<double, 3> drift;
  std::array<double, 3> diffusion;

  /// A diffusion that grows more slowly than the square of the distance does take paths to the
  /// wall.
  bool is_geometric() const {
    const double slight = 0.01 * std::max(std::abs(drift[1]), diffusion[1]);
    return drift[0] >= -1e-9 * slight && drift[0] <= slight && diffusion[0] <= slight &&
           diffusion[2] >= 3.6 * diffusion[1];
  }

  /// The drift of the logarithm of the distance, extrapolated to the wall.
  double growth() const {
    return 2 * (drift[1] - diffusion[1]) - (drift[2] / 2 - diffusion[2] / 4);
  }
};

/// The mass that a wall traps, if that grows away from it on average.
double trapped_by(const Dynamics& dynamics, const Field& density, int axis, int side) {
  const Grid& grid = density.grid();
  const Index reach = shifted({}, axis, 2);
  const double scale = grid.cells_per_length(axis);
  const int inward = side == 0 ? 1 : -1;
  Field drift(grid, reach);
  Field diffusion(grid, reach);
  std::vector<double> buffer(grid.owned().extent(0) + row_slack);
  std::vector<double> along;
  const int first = side * (grid.axis(axis).cells - 2);
  for_each_row(grid.owned().slab(axis, first, first + 3), [&](const Row& row) {
    const double* velocity = dynamics.motion().velocity(axis, row, buffer.data());
    diffusion_along(dynamics.motion(), axis, row, along);
    for (int i = 0; i < row.count; ++i) {
      drift.at(row.first)[i] = inward * scale * velocity[i];
      diffusion.at(row.first)[i] = scale * scale * along[i];
    }
  });
  drift.fill_halo(reach);
  diffusion.fill_halo(reach);

  std::array<double, 3> sums{};
  auto& [mass, growth, noise] = sums;
  for_each_node(grid.wall(axis, side), [&](const Index& node) {
    const auto inside = [&](const Field& field) {
      return std::array{field[node], field[shifted(node, axis, inward)],
                        field[shifted(node, axis, 2 * inward)]};
    };
    const Approach near{inside(drift), inside(diffusion)};
    if (!near.is_geometric()) return;
    const double held = density[node] * density.volume(node);
    sums = {sums[0] + held, sums[1] + held * near.growth(), sums[2] + held * near.diffusion[1]};
  });
  reduce(sums, {});
  return noise > 0 && growth > 1e-6 * noise ? mass : 0;
}

/// The mass on each wall, and then all.
std::array<double, loss::sides + 1> masses_on_walls(const Field& density) {
  const Grid& grid = density.grid();
  std::array<double, loss::sides + 1> masses{};
  for (int a = 0; a < grid.dimension(); ++a) {
    for (int side = 0; side < 2 && grid.axis(a).cells >= 2; ++side)
      masses[loss::side(a, side)] = density.local_integral(grid.wall(a, side));
  }
  masses.back() = density.local_integral();
  reduce(masses, {});
  return masses;
}

}  // namespace

bool crowds_a_wall(const Field& density) {
  const auto masses = masses_on_walls(density);
  return *std::max_element(masses.begin(), masses.end() - 1) > least_part * masses.back();
}

Trap false_trap(const Dynamics& dynamics, const Field& density) {
  const auto masses = masses_on_walls(density);
  Trap worst;
  for (int wall = 0; wall < loss::sides; ++wall) {
    if (!(masses[wall] > least_part * masses.back())) continue;
    const double part = trapped_by(dynamics, density, wall / 2, wall % 2) / masses.back();
    if (part > std::max(worst.part, least_part)) worst = {part, wall / 2, wall % 2};
  }
  return worst;
}

}  // namespace fpk::indicators
