#pragma once

#include <optional>
#include <string>

#include "solver/run.hpp"

/// Which scheme solves a problem. `remap` is the more accurate wherever a step can resolve drift
/// and noise, so `finite-volume` needs a reason.
namespace fpk::choice {

struct Choice {
  const Method* method;
  std::string reason;  ///< Empty if the user named the scheme.
};

/// Whether the settings leave `remap` of order 9 open, and the statement speaks for it.
bool suits_high_order(const Problem& problem, const Settings& settings);

/// By the statement alone. Throws `InputError` if the scheme that is named, or any, refuses it.
Choice by_statement(const Problem& problem, const Settings& settings);

/// For a game whose scheme and solver are both left open, a scheme that sweeps it; or null.
const Method* for_sweeps(const Problem& problem, const Settings& settings);

/// Whether a scheme solves a problem by a `SpaceTimeSolver`.
bool solves_space_time(const Problem& problem, const Method& method, Iteration iteration);

/// About the part of its horizon for which a run that has ended had any mass. Collective.
double lasting_part(Run& run);

/// Another scheme, if the coefficients of a run at its start call for one. Its mass is expected to
/// last for that part of the horizon. Collective.
std::optional<Choice> by_coefficients(Run& run, const Settings& settings, double lasting);

/// Another scheme for a run whose own has doubts.
std::optional<Choice> after_warnings(Run& run);

/// Another scheme to try for a run that has missed its accuracy, given the largest mean cell
/// Peclet number of its densities. Collective.
std::optional<Choice> after_a_miss(Run& run, const Settings& settings, double peclet,
                                   bool converges_slowly);

}  // namespace fpk::choice
