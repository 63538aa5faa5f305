#pragma once

#include <string>
#include <vector>

#include "scheme/method.hpp"

namespace fpk {

/// The memory that a run will take on its fullest rank, worked out before any is taken.
class Budget {
 public:
  /// What the caller does with the fields of snapshots.
  struct Demand {
    bool writes = false;
    double snapshots_kept = 0;
  };

  /// What fits.
  struct Fit {
    double bytes = 0;  ///< At most, with what the process holds already.
    int window = 0;    ///< The number of past steps that Anderson's method may keep.
    bool balances = false;
    std::string summary;
    int levels = 0;  ///< The most that a path may choose, besides snapshots and breakpoints.
    /// If it does choose: the bytes without any level, and those of each.
    double base_bytes = 0;
    double level_bytes = 0;
  };

  /// Throws `InputError` if the ranks cannot take a grid. Collective.
  Budget(const Problem& problem, const Method& method, const Settings& settings, Demand demand);

  /// Shrinks the window until a run with steps of that length fits into `available`, and throws
  /// `InputError` if it cannot, or if PETSc cannot number its unknowns. Not collective.
  Fit fit(double step, double available) const;
  /// The same for what was free when the budget was made.
  Fit fit(double step) const { return fit(step, available_); }

 private:
  Fit fit_march(double fields, double available) const;
  double fewest_levels(double step) const;

  bool implicit_;
  bool by_path_;
  bool stationary_;
  bool levels_are_free_;
  double usual_levels_;
  double usual_step_;  ///< Shorter steps allow more levels than those.
  std::vector<double> snapshots_;
  double marks_;     ///< The levels that a path has, whichever others it chooses.
  double unknowns_;  ///< Of the longest vector of PETSc's, at one time level.
  Iteration iteration_;
  bool may_balance_;
  double held_;
  double available_;
  double libraries_;
  double fields_ = 0;     ///< The peak without other times.
  double per_level_ = 0;  ///< Of an iteration, besides its iterates.
  double iterate_per_level_ = 0;
  double delayed_ = 0;  ///< The fields that delays keep, times the step.
};

}  // namespace fpk
