#pragma once

#include "fpk/model/problem.hpp"
#include "grid/field.hpp"

namespace fpk {

/// Sets `density` to the cell averages of a population's initial data, scaled to its mass, and
/// returns the integral that they had.
/// Throws `InputError` if the data are negative, not finite, or zero in the whole box. Collective.
double set_initial_density(const Population& population, Field& density);

}  // namespace fpk
