#pragma once

#include <optional>
#include <vector>

#include "solver/budget.hpp"
#include "solver/coarse_run.hpp"
#include "solver/diagnostics.hpp"
#include "solver/fingerprint.hpp"
#include "solver/observer.hpp"
#include "solver/refinement.hpp"

namespace fpk {

/// A solve at one resolution, from the start to the last snapshot, with the estimate of its error.
/// Every call that is not const is collective.
class Pass {
 public:
  /// The problem must be valid. Throws `InputError` if its coefficients are not, or if it does not
  /// fit into memory.
  Pass(const Problem& problem, const Settings& settings, const Resolution& resolution,
       const std::vector<double>& breakpoints, Budget::Demand demand);

  /// Fills in all but the problem and the reason.
  void describe(Plan& plan) const;

  /// Runs until the end, or throws `Stopped`. It calls `save` to serve a request for that, and
  /// throws an `Error` if it would take more than the `most_work`.
  void solve(Observer& observer, const std::function<void()>& save, double most_work);
  /// What it has found, once it is whole or has been stopped. The accuracy is not judged yet.
  Outcome outcome(bool whole);

  Run& run() { return *run_; }
  /// Null unless there is an estimate.
  const Estimator* estimator() const { return coarse_run_ ? coarse_run_->estimator() : nullptr; }
  Estimator* estimator() { return coarse_run_ ? coarse_run_->estimator() : nullptr; }
  /// Whether an estimate was asked for, and has failed.
  bool lacks_estimate() const { return coarse_run_ && estimator() == nullptr; }
  /// Whether its estimate leaves out the times before a restart.
  bool is_estimated_in_part() const {
    return estimator() != nullptr && coarse_run_.value().joined() > 0;
  }
  const Diagnostics& diagnostics() const { return diagnostics_; }
  /// It grows whenever a restart would find less to do.
  std::int64_t progress() const {
    return run_->effort().progress + (coarse_run_ ? coarse_run_->progress() : 0);
  }

  void archive(Archive& archive);

 private:
  class Relay;

  void record(Solution& solution, double before, Observer& observer);
  Remarks last_remarks();

  Settings settings_;  ///< With the solver that is in use.
  Budget::Fit fit_;
  std::unique_ptr<Run> run_;
  std::optional<Fingerprint> fingerprint_;
  std::optional<CoarseRun> coarse_run_;
  Diagnostics diagnostics_;
  Remarks remarks_;  ///< From on the way.
  std::vector<double> row_;
};

}  // namespace fpk
