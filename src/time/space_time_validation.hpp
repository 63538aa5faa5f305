#pragma once

#include "fpk/model/problem.hpp"

namespace fpk {

/// Throws `InputError` for what a `SpaceTimeSolver` cannot solve.
void validate_space_time(const Problem& problem, bool stationary);

}  // namespace fpk
