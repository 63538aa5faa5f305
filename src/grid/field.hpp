#pragma once

#include <memory>
#include <span>

#include "grid/grid.hpp"

namespace fpk {

/// Minus the beginning of a block, and then its end.
using Bounds = std::array<double, std::size_t{2} * max_axes>;

/// A number per owned node of a grid, with a margin for ghosts that widens on demand. It is a local
/// vector of the grid's DMDA with that stencil width.
/// All ranks keep the same margin, so whatever may widen it is collective.
class Field {
 public:
  /// All zeros. Collective.
  explicit Field(const Grid& grid, const Index& margin = {});

  /// A field in 2D that holds just so many rows and their margin. Only those may be touched.
  /// It is no vector.
  static Field band(const Grid& grid, int rows, const Index& margin);
  /// Moves such a field on to start at `row`. If that `follows` its last, it keeps the values that
  /// it still has room for.
  void slide_to(int row, bool follows);

  const Grid& grid() const { return *grid_; }
  const Layout& layout() const { return layout_; }
  std::ptrdiff_t stride(int axis) const { return layout_.stride[axis]; }
  /// The vector, which shares `data`, with its DMDA ready for use. It has none if the margin is
  /// wider than a block. Collective.
  Vec vec();
  double* data() { return data_; }
  const double* data() const { return data_; }
  double* at(const Index& node) { return data() + layout_.offset(node); }
  const double* at(const Index& node) const { return data() + layout_.offset(node); }
  double& operator[](const Index& node) { return *at(node); }
  double operator[](const Index& node) const { return *at(node); }

  /// A block of the whole grid, the same on all ranks, outside which the field is zero.
  /// Those who rely on it assert `support_holds`.
  const Block& support() const { return support_; }
  void set_support(const Block& support) { support_ = support; }
  bool support_holds() const;
  /// The bounds of the least block that holds this rank's values in `region` of a size above
  /// `negligible`. Their maxima over the ranks give `bounded_block` that of all.
  Bounds local_bounds(const Block& region, double negligible) const;
  Block owned_support() const { return support_.intersection(grid_->owned()); }

  /// The open part of each cell, by which integrals are weighed. Null stands for ones.
  const Field* fractions() const { return fractions_; }
  void confine(const Field* fractions) { fractions_ = fractions; }
  double volume(const Index& node) const {
    return grid_->volume(node) * (fractions_ != nullptr ? (*fractions_)[node] : 1);
  }
  /// The factors that the values of a row need for `Grid::integrate`, or null for ones. They last
  /// until the next call.
  const double* weights(const Row& row) const;
  /// Sets `averages` to those over whole cells, with zero in the obstacles.
  void spread_into(Field& averages) const;

  /// Makes room for `width` ghosts. Owned values stay; pointers and ghosts may not. Collective.
  void reserve(const Index& width);

  /// `fill_halos` and `add_halos` for this field alone. Collective.
  void fill_halo(const Index& width);
  void add_halo(const Index& width);

  /// Continues the field in a straight line to the first ghost past each wall node in `region`. It
  /// needs the other ghosts filled.
  void extrapolate_past_walls(const Block& region);
  void extrapolate_past_walls() { extrapolate_past_walls(grid_->whole()); }

  void fill(const Block& block, double value);
  void scale(const Block& block, double factor);
  /// Wall nodes have half cells, so 1/2 turns densities into masses, in units of a cell.
  void scale_walls(double factor, const Block& region);
  void scale_walls(double factor) { scale_walls(factor, support_); }
  /// The same for cells that may be unequal, and the way back.
  void to_masses() { scale_by_widths(false); }
  void to_densities() { scale_by_widths(true); }
  /// Zeroes the nodes of `block` that are not in `keep`.
  void clear_around(const Block& block, const Block& keep);

  /// Copies the owned values and the support. It touches only the two supports, so both must be
  /// true.
  void assign(const Field& other);
  /// Copy the owned values from or to an array without a margin.
  void load(std::span<const double> values);
  void store(std::span<double> values) const;

  /// This rank's part of the integral over the box, or over the cells of a block.
  double local_integral() const { return local_integral(support_); }
  double local_integral(const Block& block) const;
  double row_integral(const Row& row) const;
  /// The same for the size of the difference from a field on the same grid.
  double local_distance(const Field& other) const;

 private:
  struct Free {
    std::size_t count;
    void operator()(double* values) const;
  };
  struct Destroy {
    void operator()(Vec vector) const;
  };

  Field(const Grid& grid, const Layout& layout);
  void scale_by_widths(bool divides);

  const Grid* grid_;
  const Field* fractions_ = nullptr;
  Layout layout_;
  Block support_;
  std::unique_ptr<double, Free> memory_;
  double* data_;
  std::unique_ptr<_p_Vec, Destroy> vector_;
};

Block bounded_block(const double* bounds);

}  // namespace fpk
