#include "grid/components.hpp"

#include <cmath>
#include <numeric>

#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

/// Gives each open cell the least label of its room. Sweeps go up and down by turns, so a label
/// takes about one for each bend and each rank on its way.
void flood(const Obstacles& obstacles, Field& labels) {
  const Grid& grid = labels.grid();
  std::vector<Index> open;
  for_each_node(grid.owned(), [&](const Index& node) {
    if (obstacles.fractions()[node] > 0) open.push_back(node);
  });
  for (bool changed = true; global_max(std::exchange(changed, false) ? 1 : 0) > 0;) {
    labels.fill_halo(grid.on_all_axes(1));
    for (const Index& node : open) {
      for (int direction = 0; direction < 2 * grid.dimension(); ++direction) {
        const int a = direction / 2;
        const Index next = shifted(node, a, direction % 2 * 2 - 1);
        if (obstacles.apertures(direction)[grid.owned().offset(node)] == 0 ||
            grid.wall(a, direction % 2).contains(node) || labels[next] >= labels[node])
          continue;
        labels[node] = labels[next];
        changed = true;
      }
    }
    std::ranges::reverse(open);
  }
}

}  // namespace

Components::Components(const Obstacles& obstacles) {
  const Grid& grid = obstacles.fractions().grid();
  const auto own_label = [&](const Index& node) {
    return static_cast<double>(grid.whole().offset(node));
  };
  Field labels(grid, grid.on_all_axes(1));
  for_each_node(grid.owned(), [&](const Index& node) {
    labels[node] = obstacles.fractions()[node] > 0 ? own_label(node) : HUGE_VAL;
  });
  flood(obstacles, labels);

  // One cell of each room has kept its label. Those are numbered, and tell the others.
  std::vector<Index> firsts;
  for_each_node(grid.owned(), [&](const Index& node) {
    if (std::exchange(labels[node], HUGE_VAL) == own_label(node)) firsts.push_back(node);
  });
  std::vector<double> counts(rank_count());
  counts[rank()] = static_cast<double>(firsts.size());
  reduce(counts, {});
  count_ = static_cast<int>(std::reduce(counts.begin(), counts.end()));
  double number = std::reduce(counts.begin(), counts.begin() + rank());
  for (const Index& node : firsts) labels[node] = number++;
  if (count_ < 2) labels.fill(grid.owned(), 0);
  flood(obstacles, labels);
  for_each_node(grid.owned(), [&](const Index& node) {
    const bool in_component = obstacles.fractions()[node] > 0 && labels[node] < count_;
    components_.push_back(in_component ? static_cast<int>(labels[node]) : -1);
  });
}

std::vector<double> Components::masses(const Field& density) const {
  std::vector<double> found(count_);
  const Block& owned = density.grid().owned();
  for_each_node(owned, [&](const Index& node) {
    if (const int component = components_[owned.offset(node)]; component >= 0)
      found[component] += density[node] * density.volume(node);
  });
  reduce(found, {});
  return found;
}

}  // namespace fpk
