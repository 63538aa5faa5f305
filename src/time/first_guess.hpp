#pragma once

#include <optional>

#include "scheme/method.hpp"
#include "space_time/equations.hpp"

namespace fpk {

/// The path on which nobody steers, by the scheme's own march. From densities at rest, Newton's
/// method would miss the growth of a small population, or a slow flow between two wells. Empty if
/// the problem needs none, or the march fails. Collective.
std::optional<SpaceTimeVector> uncontrolled_path(SpaceTimeEquations& equations,
                                                 const Method& method);

}  // namespace fpk
