#pragma once

#include "fpk/model/problem.hpp"

namespace fpk {

/// Puts a first wall on each side that is infinite, and marks it as `endless`. The wall lies beyond
/// the initial data, the sources, each place that a formula compares a coordinate with, and the
/// wells, bumps and steps of the coefficients. Throws `InputError` if the initial data do not die
/// away there.
void bound_endless_sides(Problem& problem);

}  // namespace fpk
