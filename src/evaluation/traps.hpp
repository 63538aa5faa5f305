#pragma once

#include "evaluation/dynamics.hpp"

namespace fpk::indicators {

/// Where a drift r x and a volatility s x vanish on a wall, no path reaches it, and all return from
/// near it if r > s^2 / 2. But an explicit scheme lets mass onto the wall's nodes, and never off
/// them. Given time, it loses all in that way, on any grid.
struct Trap {
  double part = 0;  ///< Of the mass, on the fullest such wall. A slight one counts as none.
  int axis = 0;
  int side = 0;
};

/// Whether any wall holds enough mass to be one. Collective.
bool crowds_a_wall(const Field& density);

/// The motion must have been sampled everywhere. Collective.
Trap false_trap(const Dynamics& dynamics, const Field& density);

}  // namespace fpk::indicators
