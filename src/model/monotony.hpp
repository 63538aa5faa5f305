#pragma once

#include "fpk/model/problem.hpp"

namespace fpk {

/// Whether a game is of the kind that has one equilibrium, after Lasry and Lions: nothing but the
/// costs of a player reads any population, and those read its own density alone, and do not fall as
/// that grows. Intervals prove the last for most formulas, and otherwise it is tried at some
/// thousands of points.
bool looks_monotone(const Problem& problem);

/// Whether a coefficient that holds at a usual value of a density or a convolution leaves its range
/// at zero.
bool has_pole_at_zero(const Problem& problem, const Input& field);

}  // namespace fpk
