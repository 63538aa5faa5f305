#pragma once

#include <map>
#include <memory>
#include <utility>

#include "grid/partition.hpp"
#include "parallel/exchange.hpp"

// PETSc's own declarations, so that its headers stay out of the kernels.
using DM = struct _p_DM*;    // NOLINT(bugprone-reserved-identifier,readability-identifier-naming)
using Vec = struct _p_Vec*;  // NOLINT(bugprone-reserved-identifier,readability-identifier-naming)

namespace fpk {

/// Where the nodes of a block and of a margin around it lie in an array: x runs fastest, and rows
/// have no gaps, as in the local vector of a DMDA.
struct Layout {
  Layout(const Block& owned, const Index& margin);

  std::ptrdiff_t offset(const Index& node) const {
    const std::ptrdiff_t offset = origin + node[0] + node[1] * stride[1] + node[2] * stride[2];
    if ((node[3] | node[4] | node[5]) == 0) [[likely]]
      return offset;
    return offset + node[3] * stride[3] + node[4] * stride[4] + node[5] * stride[5];
  }

  Index margin{};
  Strides stride{};
  std::ptrdiff_t origin = 0;
  std::size_t size = 0;
};

/// What the number at a node is: the mean over its cell, or the value at its point.
enum class NodeValues { means, points };

/// The nodes of a box, shared out among all ranks in blocks, which are the ownership ranges of its
/// DMDAs. It has one of those for each stencil width that its fields use.
/// Those spread the last three axes. Any before them make up the degrees of freedom of a DMDA's
/// point.
///
/// The cell of a node lies around it, and is cut off at the walls.
class Grid {
 public:
  /// Throws `InputError` if the ranks or PetscInt cannot take the grid. The blocks are even, unless
  /// `partition` gives other cuts between as many. PETSc's `-da_processors_x`, `_y` and `_z` fix
  /// their numbers.
  explicit Grid(const Box& box, const Partition* partition = nullptr,
                NodeValues values = NodeValues::means);
  Grid(const Grid&) = delete;
  Grid& operator=(const Grid&) = delete;

  /// The checks of the constructor alone.
  static void check_fits(const Box& box);

  const Box& box() const { return box_; }
  int dimension() const { return box_.dimension(); }
  const Axis& axis(int a) const { return box_.axes[a]; }
  bool holds_points() const { return values_ == NodeValues::points; }
  const Block& whole() const { return whole_; }
  const Block& owned() const { return owned_; }
  const Partition& partition() const { return starts_; }
  int ranks_along(int a) const { return static_cast<int>(starts_[a].size()) - 1; }

  /// The DMDA with a box stencil of that width, and ghosts past the walls too. Collective.
  DM dm(int stencil_width = 0) const;
  /// The same without `DMSetUp`, whose index maps take 16 bytes a node. Halos do not need them.
  DM bare_dm(int stencil_width) const;
  /// A DMDA refuses a stencil that is wider than a block, and has none along its degrees of
  /// freedom.
  int widest_stencil() const { return widest_stencil_; }
  /// The margin of a field with room for `width`. It is the same on all axes, as a DMDA's is,
  /// unless it is too wide for one.
  Index margin_for(const Index& width) const;
  ExchangeCache& halo_exchanges() const { return halo_exchanges_; }

  /// `width` along the axes that the grid has, and 0 along the others.
  Index on_all_axes(int width) const;
  Point position(const Index& node) const;
  /// Lengths and volumes are counted in these mean cells.
  double cells_per_length(int a) const { return cells_per_length_[a]; }
  double cell_volume() const { return cell_volume_; }
  bool on_wall(int a, int index) const {
    return walled_[a] && (index == 0 || index == whole_.end[a] - 1);
  }
  /// For owned nodes and two layers of ghosts: the distance to the next node along `a`, the mean of
  /// that and the one before, and the width of the cell, which is half of that mean at a wall.
  double gap(int a, int index) const { return gaps_[a].empty() ? 1 : gaps_[a][place(a, index)]; }
  double stretch(int a, int index) const { return gaps_[a].empty() ? 1 : *stretches(a, index); }
  double width(int a, int index) const { return (on_wall(a, index) ? 0.5 : 1) * stretch(a, index); }
  /// The stretches from an index on, or null if the cells of the axis are equal.
  const double* stretches(int a, int index) const {
    return stretches_[a].empty() ? nullptr : &stretches_[a][place(a, index)];
  }
  double volume(const Index& node) const {
    return cell_volume_ * width(0, node[0]) * cross_section(node);
  }
  /// The product of the widths along all axes but x.
  double cross_section(const Index& node) const {
    double area = width(1, node[1]) * width(2, node[2]);
    for (int a = spatial_axes; a < dimension(); ++a) area *= width(a, node[a]);
    return area;
  }
  /// The integral over a row's cells, given the plain sum of its values and the two at its ends.
  /// Those must have been multiplied by the stretches along x.
  double integrate(const Row& row, double sum, double first, double last) const;

  /// The owned nodes on a wall: side 0 is the lower one. Empty on a periodic axis.
  Block wall(int a, int side) const {
    const int index = side == 0 ? 0 : axis(a).cells;
    return walled_[a] ? owned_.slab(a, index, index + 1) : Block{};
  }

  /// The bytes of a field with that margin, and of a row along x, on this rank.
  double field_bytes(const Index& margin = {}) const;
  double row_bytes() const { return sizeof(double) * owned_.extent(0); }

  /// The rank that owns a node, and that rank's block.
  std::pair<int, Block> owner(const Index& node) const;

  /// `region` grown by `width` within the grid; the whole axis where it would wrap.
  Block spread(const Block& region, const Index& width) const;

  /// Ties `leaf` to a node, folded into the grid, in arrays that have the given margin.
  Exchange::Link link(std::ptrdiff_t leaf, Index node, const Index& margin) const;

 private:
  static constexpr int measured_ghosts = 2;

  int place(int a, int index) const { return index - owned_.begin[a] + measured_ghosts; }
  void measure_cells(int a);

  Box box_;
  NodeValues values_;
  Block whole_;
  Block owned_;
  double cell_volume_ = 1;
  Point cells_per_length_{};
  AxisSet walled_{};
  std::array<std::vector<double>, max_axes> gaps_;
  std::array<std::vector<double>, max_axes> stretches_;
  Partition starts_;
  int widest_stencil_ = 0;
  mutable std::map<int, std::shared_ptr<_p_DM>> dms_;
  mutable ExchangeCache halo_exchanges_;
};

}  // namespace fpk
