#pragma once

#include "fpk/model/problem.hpp"
#include "fpk/parallel/error.hpp"
#include "fpk/solver/result.hpp"

namespace fpk {

/// Solves a problem in this process, and writes and prints nothing. All ranks of the settings'
/// communicator call it together, from one thread, as often as they like. It starts MPI if the
/// caller has not.
///
/// Throws `InputError` for a problem that it refuses and `Error` for a failure, on all ranks alike.
/// Missing the accuracy or running out of sweeps is no failure: look at the status and the
/// warnings.
Result solve(const Problem& problem, const Settings& settings = {});

}  // namespace fpk
