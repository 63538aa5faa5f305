#pragma once

#include "fpk/grid/box.hpp"

namespace fpk {

/// A density in a few numbers. Mean and variance are those of the mass that is still there, and NaN
/// if there is none.
struct Statistics {
  double mass = 0;
  double absorbed = 0;  ///< The net mass that has left by absorbing sides and exits.
  Point mean{};
  double variance = 0;  ///< E |x - mean|^2.
  double minimum = 0;
  double maximum = 0;
};

}  // namespace fpk
