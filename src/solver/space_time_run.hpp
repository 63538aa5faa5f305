#pragma once

#include "solver/run.hpp"

namespace fpk {

/// Solves for all times at once. The solution reads the levels of that path.
std::unique_ptr<Run> space_time_run(std::unique_ptr<Setup> setup, Pacing pacing);

}  // namespace fpk
