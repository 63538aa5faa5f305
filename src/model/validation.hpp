#pragma once

#include <string>

#include "model/analysis.hpp"

namespace fpk {

/// Whether `name` can stand in a formula, a file name and a column: letters, digits and '_'.
bool is_identifier(const std::string& name);

/// Throws `InputError`, with the place at fault, unless the problem makes
/// sense as stated. It evaluates no coefficient.
void validate(const Problem& problem);

}  // namespace fpk
