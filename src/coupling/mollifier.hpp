#pragma once

#include <array>
#include <vector>

#include "grid/field.hpp"

namespace fpk {

/// Convolution with a Gaussian of unit discrete mass, cut off at four deviations and mirrored at
/// walls. It keeps the integral of a field, and keeps a constant constant.
class Mollifier {
 public:
  Mollifier(const Grid& grid, double deviation);

  /// The ghosts that `apply` needs filled.
  const Index& halo() const { return radius_; }
  void apply(const Field& source, Field& target);

  /// The factor by which it damps a wave along an axis, at an angle per cell.
  double damping(int axis, double angle) const;

 private:
  const Grid& grid_;
  Index radius_{};
  std::array<std::vector<double>, 3> weights_;  ///< From the centre outwards.
  std::vector<double> row_;
  std::vector<double> plane_;
};

}  // namespace fpk
