#include "grid/wall_mender.hpp"

#include <cmath>

#include "grid/ledger.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Calls `visit(neighbour, aperture)` for the open cells next to an owned one.
template <class Visitor>
void for_each_neighbour(const Obstacles& obstacles, const Index& node, Visitor&& visit) {
  const Grid& grid = obstacles.fractions().grid();
  for (int a = 0; a < grid.dimension(); ++a) {
    for (const int side : {0, 1}) {
      const Index next = shifted(node, a, 2 * side - 1);
      if ((grid.axis(a).periodic() || grid.whole().contains(next)) &&
          obstacles.fractions()[next] > 0)
        visit(next, obstacles.apertures(loss::side(a, side))[grid.owned().offset(node)]);
    }
  }
}

/// 1 at the open cells that a wall parts from an open neighbour.
Field parted_cells(const Obstacles& obstacles) {
  const Grid& grid = obstacles.fractions().grid();
  Field parted(grid);
  for_each_node(grid.owned(), [&](const Index& node) {
    parted[node] = 0;
    for_each_neighbour(obstacles, node, [&](const Index& /*next*/, double aperture) {
      if (aperture == 0 && obstacles.fractions()[node] > 0) parted[node] = 1;
    });
  });
  return parted;
}

}  // namespace

WallMender::WallMender(const Obstacles& from, const Obstacles& to, Transfer& transfer)
    : obstacles_(to), sound_(to.fractions().grid()) {
  constexpr double cells_mixed = 3;
  const Field parted = parted_cells(from);
  const Grid& grid = sound_.grid();
  transfer.apply(parted, sound_);
  for_each_node(grid.owned(),
                [&](const Index& node) { sound_[node] = sound_[node] < 0.5 ? 1 : 0; });
  if (global_max(parted.local_integral()) == 0) return;
  for (int a = 0; a < grid.dimension(); ++a) {
    const double ratio = parted.grid().axis(a).spacing() / grid.axis(a).spacing();
    layers_ = std::max(layers_, static_cast<int>(std::ceil(cells_mixed * ratio)));
  }
}

void WallMender::mend(Field& image) const {
  if (layers_ == 0) return;
  const Grid& grid = image.grid();
  const Index halo = grid.on_all_axes(1);
  Field sound(grid, halo);
  sound.assign(sound_);
  std::vector<Index> mended;
  for (int layer = 0; layer < layers_; ++layer) {
    sound.fill_halo(halo);
    image.fill_halo(halo);
    for_each_node(grid.owned(), [&](const Index& node) {
      if (sound[node] > 0) return;
      double sum = 0;
      double open = 0;
      for_each_neighbour(obstacles_, node, [&](const Index& next, double aperture) {
        sum += aperture * sound[next] * image[next];
        open += aperture * sound[next];
      });
      if (open == 0) return;
      image[node] = sum / open;
      mended.push_back(node);
    });
    for (const Index& node : std::exchange(mended, {})) sound[node] = 1;
  }
}

}  // namespace fpk
