#pragma once

#include "fpk/model/problem.hpp"
#include "grid/field.hpp"

namespace fpk {

struct InitialData {
  double integral = 0;  ///< Before any scaling.
  double left_out = 0;  ///< The part of the data that lay in obstacles and exits.
};

/// Sets `density` to the `node_values` of a population's initial data outside obstacles and exits,
/// scaled to its mass unless that is as given. Throws `InputError` if the data are negative or not
/// finite, if they lie within obstacles and exits, or if they are zero and must be scaled.
/// `as_means` gives cell means on any grid. Collective.
InitialData set_initial_density(const Problem& problem, const Population& population,
                                Field& density, bool as_means = false);

}  // namespace fpk
