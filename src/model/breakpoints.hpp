#pragma once

#include <vector>

#include "model/analysis.hpp"

/// Times that steps must not pass over. An error estimate looks at a step's own few times, and so
/// cannot know of a pulse between them, or of a wave that comes round once a step.
namespace fpk {

/// The rising times, inside the horizon, at which a coefficient switches or jumps, between which it
/// is nearly straight, or at which an exit pays a short visit.
std::vector<double> breakpoints(const Problem& problem);

/// Adds times until the fourth differences of each coefficient show that the open rule of a step of
/// order 4 integrates it to the accuracy. Such a step never looks at its own ends, and its own
/// estimate holds only for what it resolves.
std::vector<double> for_fourth_order(const Problem& problem, std::vector<double> breakpoints,
                                     double accuracy);

/// The problem's own list, and the times at which a part of a formula that reads the time alone
/// switches. They rise, and lie inside the horizon.
std::vector<double> switch_times(const Problem& problem, const Coefficient& coefficient);

}  // namespace fpk
