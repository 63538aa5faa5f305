#include "grid/partition.hpp"

#include <cmath>
#include <cstdint>
#include <limits>

namespace fpk {
namespace {

/// A block is at least this part of an even one wide, so that it is not all halo.
constexpr double thinnest = 0.125;

double load(const Block& block, std::span<const Block> work) {
  double nodes = 0;
  for (const Block& region : work) nodes += static_cast<double>(region.intersection(block).size());
  return nodes;
}

/// The last whole number in [low, high] for which `holds` is true, or `low` if there is none.
template <class Number, class Predicate>
Number last_where(Number low, Number high, Predicate holds) {
  while (low < high) {
    const Number middle = high - (high - low) / 2;
    if (holds(middle)) {
      low = middle;
    } else {
      high = middle - 1;
    }
  }
  return low;
}

void balance_axis(std::vector<int>& starts, int axis, double stretch, const Block& whole,
                  std::span<const Block> work) {
  const int parts = static_cast<int>(starts.size()) - 1;
  const int nodes = starts.back();
  const double even = 1.0 * nodes / parts;
  const int shortest = std::max(1, static_cast<int>(thinnest * even));
  const int longest = static_cast<int>(std::max(std::ceil(even), stretch * even));
  // Each slab in turn takes all that it can without passing `limit`.
  const auto cut = [&](std::int64_t limit) {
    bool fits = true;
    for (int part = 0; part < parts; ++part) {
      const std::int64_t later = parts - 1 - part;
      const auto light = [&](std::int64_t end) {
        return load(whole.slab(axis, starts[part], static_cast<int>(end)), work) <=
               static_cast<double>(limit);
      };
      const std::int64_t begin = starts[part];
      const std::int64_t end =
          last_where(std::max(begin + shortest, nodes - later * longest),
                     std::min(begin + longest, nodes - later * shortest), light);
      fits = fits && light(end);
      starts[part + 1] = static_cast<int>(end);
    }
    return fits;
  };
  const auto total = static_cast<std::int64_t>(load(whole, work));
  cut(1 + last_where<std::int64_t>(-1, total, [&](std::int64_t limit) { return !cut(limit); }));
}

}  // namespace

std::optional<Index> arrange_ranks(const Index& nodes, int ranks, const Index& fixed) {
  // A cut across x shortens the rows that the kernels stream, so it counts for more.
  constexpr std::array<double, 3> penalty{2.0, 1.01, 1.0};
  std::optional<Index> best;
  double least = std::numeric_limits<double>::infinity();
  for (int x = 1; x <= std::min(ranks, nodes[0]); ++x) {
    if (ranks % x != 0) continue;
    for (int y = 1; y <= std::min(ranks / x, nodes[1]); ++y) {
      const Index parts{x, y, ranks / x / y};
      if (ranks / x % y != 0 || parts[2] > nodes[2]) continue;
      double cuts = 0;
      bool allowed = true;
      for (int a = 0; a < spatial_axes; ++a) {
        cuts += penalty[a] * (parts[a] - 1) / nodes[a];
        allowed = allowed && (fixed[a] == 0 || fixed[a] == parts[a]);
      }
      if (allowed && cuts < least) {
        least = cuts;
        best = parts;
      }
    }
  }
  return best;
}

double heaviest_load(const Partition& partition, std::span<const Block> work) {
  Block places;
  for (int a = 0; a < max_axes; ++a) places.end[a] = static_cast<int>(partition[a].size()) - 1;
  double heaviest = 0;
  for_each_node(places, [&](const Index& place) {
    Block block;
    for (int a = 0; a < max_axes; ++a) {
      block.begin[a] = partition[a][place[a]];
      block.end[a] = partition[a][place[a] + 1];
    }
    heaviest = std::max(heaviest, load(block, work));
  });
  return heaviest;
}

void balance(Partition& partition, std::span<const Block> work) {
  const auto is_cut = [](const std::vector<int>& starts) { return starts.size() > 2; };
  const auto cut_axes = static_cast<double>(std::ranges::count_if(partition, is_cut));
  Block whole;
  for (int a = 0; a < max_axes; ++a) whole.end[a] = partition[a].back();
  for (int a = 0; a < max_axes; ++a) {
    if (!is_cut(partition[a])) continue;
    balance_axis(partition[a], a, std::pow(largest_stretch, 1 / cut_axes), whole, work);
  }
}

}  // namespace fpk
