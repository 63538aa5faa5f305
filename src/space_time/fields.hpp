#pragma once

#include <span>

#include "space_time/equations.hpp"

namespace fpk {

/// A player's value and control at a level, as they are written. An ergodic value has the mean
/// zero. Collective.
void value_at(SpaceTimeEquations& equations, std::span<const double> path, int population,
              int level, Field& value);
void control_at(SpaceTimeEquations& equations, std::span<double> path, int population, int level,
                std::span<Field> control);

}  // namespace fpk
