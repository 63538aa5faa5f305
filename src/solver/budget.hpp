#pragma once

#include <string>

#include "fpk/model/problem.hpp"
#include "fpk/solver/settings.hpp"

/// Estimates of the memory that a run needs, in bytes per rank, made before it is taken.
namespace fpk::budget {

/// Throws `InputError` unless the fields of one time, and the history of delays, fit. Returns how
/// many times over they do. Collective.
double check_fields(const Problem& problem, const Settings& settings, double step);

struct Trajectories {
  int window;  ///< The number of past steps that Anderson's method may keep.
  std::string summary;
};

/// Shrinks the window until the trajectories fit, and throws `InputError` if they cannot.
Trajectories fit_trajectories(const Problem& problem, Iteration method, double levels,
                              double available);

}  // namespace fpk::budget
