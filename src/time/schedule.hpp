#pragma once

#include <vector>

#include "time/march.hpp"

namespace fpk {

/// Throws `InputError` unless the settings make sense for a horizon.
void validate(const Settings& settings, double end_time);

/// The times of the snapshots, rising from 0 to the end.
std::vector<double> snapshot_times(const Settings& settings, double end_time);

/// The time levels of an implicit problem: equal steps of at most `step` between the snapshots.
std::vector<double> time_levels(const std::vector<double>& snapshots, double step);

/// The largest step that the settings give, or 0 if they leave it open.
double given_step(const Problem& problem, const Settings& settings, const Method& method);

/// The accuracy that the settings give, or the default.
double accuracy_of(const Problem& problem, const Settings& settings);

/// For steps that cannot be controlled, one from the coefficients at time zero: a hundredth of the
/// horizon, or less if drift would cover more than 2 cells or noise more than 2.5, but with at most
/// 20 steps per cell of the longest axis. The march may be on other grids than the problem.
/// Collective.
double automatic_step(const Problem& problem, March& march);

/// A bound on that, without a look at the coefficients.
double longest_automatic_step(const Problem& problem);

}  // namespace fpk
