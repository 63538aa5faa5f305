#pragma once

#include <optional>
#include <vector>

#include "solver/budget.hpp"
#include "solver/refinement.hpp"
#include "solver/watch.hpp"

namespace fpk {

/// A solve at one resolution, from the start to the last snapshot, with the estimate of its error.
/// Every call that is not const is collective.
class Pass {
 public:
  /// Lets the caller serve a request to save.
  using Pauser = std::function<void()>;

  /// The problem must be valid. Throws `InputError` if its coefficients are not, or if it does not
  /// fit into memory.
  Pass(const Problem& problem, const Settings& settings, const Resolution& resolution,
       const std::vector<double>& landmarks, Budget::Demand demand);

  /// Fills in all but the problem and the reason.
  void describe(Plan& plan) const;

  /// Runs until the end, or until the ranks agree to stop.
  Result::Status solve(Observer& observer, Listener& listener, const Pauser& pause);
  /// Fills in all but the status and the warnings.
  void conclude(Outcome& outcome);

  Run& run() { return *run_; }
  /// Null unless the settings ask for an estimate.
  const Estimator* estimator() const { return estimator_ ? &*estimator_ : nullptr; }
  const Watch& watch() const { return watch_; }
  /// What to tell the user, if it has not converged.
  const std::string& failure() const { return failure_; }

  void archive(Archive& archive);

 private:
  void record(double before, Observer& observer);
  bool march(Observer& observer, Listener& listener, const Pauser& pause);
  Result::Status iterate(Observer& observer, Listener& listener, const Pauser& pause);
  Result::Status solve_path(Observer& observer, Listener& listener, const Pauser& pause);
  Result::Status settle(Observer& observer, Listener& listener, const Pauser& pause);

  Settings settings_;  ///< With the solver that is in use.
  Budget::Fit fit_;
  std::optional<Run> run_;
  std::optional<Estimator> estimator_;
  Watch watch_;
  std::string failure_;
  std::vector<double> row_;
  std::optional<SweepReport> last_sweep_;
  bool progressed_ = false;
};

}  // namespace fpk
