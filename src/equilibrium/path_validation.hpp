#pragma once

#include "fpk/model/problem.hpp"

namespace fpk {

/// Throws `InputError` for what a `PathSolver` cannot solve.
void validate_path(const Problem& problem, bool stationary);

}  // namespace fpk
