#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <string>
#include <utility>

#include "fpk/grid/box.hpp"
#include "parallel/error.hpp"

namespace fpk {

using AxisSet = std::array<bool, max_axes>;
using Strides = std::array<std::ptrdiff_t, max_axes>;

/// A DMDA spreads so many axes over the ranks. Domains, exits and `finite-volume` take no more.
inline constexpr int spatial_axes = 3;

/// The entry of a table for 1D, 2D, and 3D or more.
template <class Entry>
constexpr const Entry& by_dimension(const std::array<Entry, spatial_axes>& table, int dimension) {
  return table.at(std::min(dimension, spatial_axes) - 1);
}

inline constexpr std::array<const char*, 2> side_names{"lower", "upper"};
inline constexpr std::array<const char*, 6> boundary_names{"reflect", "project", "periodic",
                                                           "absorb",  "no-flux", "constrain"};

/// Consecutive nodes along x: the unit of work of every kernel.
struct Row {
  Index first;
  int count;
};

/// A kernel may touch this many values past the end of a row, so arrays leave room for them.
inline constexpr int row_slack = 16;

/// The nodes from `begin` up to, but without, `end`.
struct Block {
  Index begin{};
  Index end{};

  /// The block of one node.
  static Block of(const Index& node) {
    Block block{node, node};
    for (int& end : block.end) ++end;
    return block;
  }

  int extent(int axis) const { return std::max(0, end[axis] - begin[axis]); }
  std::size_t size() const {
    std::size_t size = 1;
    for (int a = 0; a < max_axes; ++a) size *= extent(a);
    return size;
  }
  bool empty() const {
    bool none = false;
    for (int a = 0; a < max_axes; ++a) none |= end[a] <= begin[a];
    return none;
  }
  bool contains(int axis, int index) const { return begin[axis] <= index && index < end[axis]; }
  bool contains(const Index& node) const {
    for (int a = 0; a < max_axes; ++a) {
      if (!contains(a, node[a])) return false;
    }
    return true;
  }
  /// The place of a node in an array that holds just this block, with x running fastest.
  std::ptrdiff_t offset(const Index& node) const {
    std::ptrdiff_t offset = 0;
    if ((node[3] | node[4] | node[5] | begin[3] | begin[4] | begin[5]) != 0) [[unlikely]] {
      for (int a = max_axes - 1; a >= spatial_axes; --a)
        offset = (offset + node[a] - begin[a]) * extent(a - 1);
    }
    return ((offset + node[2] - begin[2]) * extent(1) + (node[1] - begin[1])) * extent(0) +
           (node[0] - begin[0]);
  }
  Index node_at(std::ptrdiff_t offset) const {
    Index node = begin;
    for (int a = 0; offset != 0; offset /= extent(a++))
      node[a] += static_cast<int>(offset % extent(a));
    return node;
  }
  Block grown(const Index& width) const {
    Block result = *this;
    for (int a = 0; a < max_axes; ++a) {
      result.begin[a] -= width[a];
      result.end[a] += width[a];
    }
    return result;
  }
  /// The part whose index along `axis` is in [from, to).
  Block slab(int axis, int from, int to) const {
    Block result = *this;
    result.begin[axis] = std::max(begin[axis], from);
    result.end[axis] = std::min(end[axis], to);
    return result;
  }
  Block intersection(const Block& other) const {
    Block result = *this;
    for (int a = 0; a < max_axes; ++a) {
      result.begin[a] = std::max(begin[a], other.begin[a]);
      result.end[a] = std::min(end[a], other.end[a]);
    }
    return result;
  }
  bool operator==(const Block&) const = default;
};

template <class Visitor>
void for_each_row(const Block& block, Visitor&& visit) {
  if (block.empty()) return;
  [[maybe_unused]] const RankLocal local;
  for (Index plane = block.begin;;) {
    for (Row row{plane, block.extent(0)}; row.first[1] < block.end[1]; ++row.first[1])
      visit(std::as_const(row));
    int a = 2;
    for (; a < max_axes && ++plane[a] == block.end[a]; ++a) plane[a] = block.begin[a];
    if (a == max_axes) return;
  }
}

template <class Visitor>
void for_each_node(const Block& block, Visitor&& visit) {
  for_each_row(block, [&](const Row& row) {
    for (Index node = row.first; node[0] < block.end[0]; ++node[0]) visit(std::as_const(node));
  });
}

/// `index` with `by` added along `axis`.
inline Index shifted(Index index, int axis, int by) {
  index[axis] += by;
  return index;
}

inline bool stops_flux(Boundary side) {
  return side == Boundary::no_flux || side == Boundary::constrain;
}

inline bool mirrors(Boundary side) { return side == Boundary::reflect || stops_flux(side); }

inline bool absorbs(const Axis& axis) {
  return axis.sides[0] == Boundary::absorb || axis.sides[1] == Boundary::absorb;
}

/// The two ends of a node's cell, which stops at the walls.
inline std::array<double, 2> cell_of(const Axis& axis, int node) {
  const bool walled = !axis.periodic();
  return {axis.coordinate(walled && node == 0 ? 0 : node - 0.5),
          axis.coordinate(walled && node == axis.cells ? node : node + 0.5)};
}

/// The distance from a node to the next, in mean cells.
inline double gap_after(const Axis& axis, int node) {
  if (axis.grid.is_uniform()) return 1;
  return (axis.coordinate(node + 1) - axis.coordinate(node)) / axis.spacing();
}

/// The node that stands for any index: wrapped on a periodic axis, else mirrored at the walls.
int fold(const Axis& axis, int index);

/// The same for a position in cells, which stops at a wall that does not reflect.
double fold_position(const Axis& axis, double position);

/// Throws `InputError` unless the box can carry a grid. `owner` names it in the message.
void validate(const Box& box, const Place& owner);

double node_count(const Box& box);
double smallest_spacing(const Axis& axis);
double smallest_spacing(const Box& box);
double longest_side(const Box& box);
int most_cells(const Box& box);

/// "x = 0.5, y = -1".
std::string describe(const Point& point, const Box& box);
/// "[-1, 1] x [0, 2], 100 x 50 cells, reflect".
std::string describe(const Box& box);

}  // namespace fpk
