#pragma once

#include <vector>

#include "model/analysis.hpp"

/// Times that steps must not pass over. An error estimate looks at a step's own few times, and so
/// cannot know of a pulse between them, or of a wave that comes round once a step.
namespace fpk {

/// The rising times, inside the horizon, at which a coefficient jumps or between which it is nearly
/// straight, or at which an exit pays a short visit. They come from the problem's own list and from
/// a scan at some thousands of times.
std::vector<double> landmarks(const Problem& problem);

/// The times in (0, end) at which a function of the time alone changes sign. It looks closely
/// wherever the function comes near zero, so two changes may be as close as rounding allows.
std::vector<double> sign_changes(const Coefficient& function, double end);

}  // namespace fpk
