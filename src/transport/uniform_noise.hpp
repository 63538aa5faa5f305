#pragma once

#include <vector>

#include "grid/field.hpp"
#include "grid/rows.hpp"

namespace fpk {

/// The noise step of `remap` for a constant volatility along one mirrored or periodic axis.
///
/// All faces are then cut at the same place in their cells, so the four shifts add up to one
/// stencil on the cells' means and limited edge values. It gives what `Shift` would, in one pass.
class UniformNoise {
 public:
  explicit UniformNoise(const Grid& grid) : grid_(grid), left_(grid), right_(grid) {}

  /// `deviation` is sigma sqrt(h), in cells. Collective.
  void apply(Field& density, int axis, double deviation, Field& target);

 private:
  const Grid& grid_;
  Field left_;
  Field right_;
  std::vector<rows::Tap> taps_;
};

}  // namespace fpk
