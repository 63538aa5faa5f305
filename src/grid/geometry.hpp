#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <string>
#include <utility>

#include "fpk/grid/box.hpp"
#include "parallel/error.hpp"

namespace fpk {

/// A node, or a count per axis. Axes past a grid's dimension have one node, numbered 0.
using Index = std::array<int, 3>;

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

  int extent(int axis) const { return std::max(0, end[axis] - begin[axis]); }
  std::size_t size() const { return std::size_t{1} * extent(0) * extent(1) * extent(2); }
  bool empty() const { return size() == 0; }
  bool contains(int axis, int index) const { return begin[axis] <= index && index < end[axis]; }
  bool contains(const Index& node) const {
    return contains(0, node[0]) && contains(1, node[1]) && contains(2, node[2]);
  }
  /// The place of a node in an array that holds just this block, with x running fastest.
  std::ptrdiff_t offset(const Index& node) const {
    return (std::ptrdiff_t{node[2] - begin[2]} * extent(1) + (node[1] - begin[1])) * extent(0) +
           (node[0] - begin[0]);
  }
  Index node_at(std::ptrdiff_t offset) const {
    const std::ptrdiff_t row = offset / extent(0);
    return {begin[0] + static_cast<int>(offset % extent(0)),
            begin[1] + static_cast<int>(row % extent(1)),
            begin[2] + static_cast<int>(row / extent(1))};
  }
  Block grown(const Index& width) const {
    Block result = *this;
    for (int a = 0; a < 3; ++a) {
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
    for (int a = 0; a < 3; ++a) result = result.slab(a, other.begin[a], other.end[a]);
    return result;
  }
  bool operator==(const Block&) const = default;
};

template <class Visitor>
void for_each_row(const Block& block, Visitor&& visit) {
  if (block.empty()) return;
  [[maybe_unused]] const RankLocal local;
  for (int k = block.begin[2]; k < block.end[2]; ++k) {
    for (int j = block.begin[1]; j < block.end[1]; ++j) {
      visit(Row{{block.begin[0], j, k}, block.extent(0)});
    }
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
