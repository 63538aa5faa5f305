#pragma once

#include "fpk/solver/solve.hpp"
#include "solver/solver.hpp"

namespace fpk {

/// The one way in: the public `solve` and the programs differ only in their observers. It runs on
/// the ranks of the present `CommunicatorScope`. Collective.
Result solve(const Problem& problem, const Settings& settings, Observer& observer,
             Budget::Demand demand);

/// What a caller that reads its results from memory asks for.
Budget::Demand in_memory(const Settings& settings);

}  // namespace fpk
