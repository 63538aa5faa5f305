#pragma once

#include <span>

#include "scheme/path_equations.hpp"

namespace fpk {

/// A player's value and control at a level, as they are written. An ergodic value has the mean
/// zero. Collective.
void value_at(PathEquations& equations, std::span<const double> path, int population, int level,
              Field& value);
void control_at(PathEquations& equations, std::span<double> path, int population, int level,
                std::span<Field> control);

}  // namespace fpk
