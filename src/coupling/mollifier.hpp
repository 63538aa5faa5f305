#pragma once

#include <array>
#include <vector>

#include "grid/row_source.hpp"

namespace fpk {

/// Convolution with a Gaussian of unit discrete mass, cut off at four to six deviations and
/// mirrored at walls. It keeps the integral of a field, and keeps a constant constant.
class Mollifier {
 public:
  Mollifier(const Grid& grid, double deviation);

  /// The ghosts that a source needs fetched. Those past a wall are not read.
  Index halo() const { return grid_.dimension() <= spatial_axes ? radius_ : Index{}; }
  /// Where the result can differ from zero. Only ghosts near it are read.
  Block support(const Field& source) const { return grid_.spread(source.support(), radius_); }

  void apply(const Field& source, Field& target);
  /// Sets `block` in `target` to a function of the mollified source, which is never stored whole.
  /// Rows come in any order. The block lies within the support. It may have a layer of ghosts, if
  /// the source has one more too. The grid has three axes at most.
  void apply(const Field& source, const RowMap& map, const Block& block, Field& target);

  /// The factor by which it damps a wave along an axis, at an angle per cell.
  double damping(int axis, double angle) const;

 private:
  class Sweep;

  const Grid& grid_;
  Index radius_{};
  std::array<std::vector<double>, max_axes> weights_;  ///< From the centre outwards.
  std::vector<double> row_;
  std::vector<double> rows_;    ///< A batch, mollified along all axes but x.
  std::vector<double> strips_;  ///< Parts of the planes in reach, mollified along y.
  std::vector<const double*> inputs_;
};

}  // namespace fpk
