#pragma once

#include <string>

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
    double bytes = 0;  ///< With what the process holds already.
    int window = 0;    ///< The number of past steps that Anderson's method may keep.
    bool balances = false;
    std::string summary;
    int levels = 0;  ///< The most that a path may have.
  };

  /// Throws `InputError` if the ranks cannot take a grid. Collective.
  Budget(const Problem& problem, const Method& method, const Settings& settings, Demand demand);

  /// Shrinks the window until a run with steps of that length fits into `available`, and throws
  /// `InputError` if it cannot. Not collective.
  Fit fit(double step, double available) const;
  /// The same for what was free when the budget was made.
  Fit fit(double step) const { return fit(step, available_); }

 private:
  bool implicit_;
  bool by_path_;
  bool stationary_;
  bool levels_are_free_;
  double usual_levels_;
  double usual_step_;  ///< Shorter steps allow more levels than those.
  double end_time_;
  Iteration iteration_;
  bool may_balance_;
  double held_;
  double available_;
  double fields_ = 0;     ///< The peak without other times.
  double per_level_ = 0;  ///< Of an iteration, besides its iterates.
  double iterate_per_level_ = 0;
  double delayed_ = 0;  ///< The fields that delays keep, times the step.
};

}  // namespace fpk
