#pragma once

namespace fpk {

/// The parts of a path that an iteration solves for. The others are held as they are.
enum class Unknowns {
  values,
  densities,  ///< With the moments that read controls.
  game,       ///< All but the prices.
  all
};

}  // namespace fpk
