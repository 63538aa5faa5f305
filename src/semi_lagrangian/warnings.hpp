#pragma once

#include <string>
#include <vector>

#include "evaluation/coefficients.hpp"

/// Reasons to doubt a semi-Lagrangian result. The couplings must be set to the densities.
/// Collective.
namespace fpk {

/// Of mass that sticks to a wall where its drift and noise vanish.
std::vector<std::string> trap_warnings(const Problem& problem, Coefficients& coefficients,
                                       const std::vector<Field>& densities);

/// Those, and the ones of `remap` alone. Ripples count only once the densities have `moved`.
std::vector<std::string> remap_warnings(const Problem& problem, Coefficients& coefficients,
                                        const std::vector<Field>& densities, bool moved);

}  // namespace fpk
