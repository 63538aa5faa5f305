#pragma once

#include <optional>

#include "scheme/method.hpp"
#include "scheme/path_equations.hpp"

namespace fpk {

/// The path on which nobody steers, by the scheme's own march. From densities at rest, Newton's
/// method would miss the growth of a small population, or a slow flow between two wells. Empty if
/// the problem needs none, or the march fails. Collective.
std::optional<Path> uncontrolled_path(PathEquations& equations, const Method& method);

}  // namespace fpk
