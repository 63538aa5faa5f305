#pragma once

#include <memory>
#include <string>
#include <vector>

#include "solver/estimator.hpp"
#include "solver/run.hpp"

namespace fpk {

/// The same problem on half the cells with steps twice as long, and the estimate that it gives of a
/// run's error. Calls that are not const are collective.
///
/// If its numerics fail, the error is unknown. Any other failure is one of the whole solve.
class CoarseRun {
 public:
  /// It iterates by Anderson's method, in the memory that the run's own has freed. If the run has
  /// another method, it keeps just this many steps.
  static constexpr int narrow_window = 5;

  /// The run must be at its start. The coarse run lands on the `breakpoints` in any case.
  CoarseRun(Solution& run, const std::vector<double>& breakpoints);

  /// Call this once the run is solved, and then `follow` at each of its times.
  void solve(const Run& run, Listener& listener);
  void follow(Run& run, Listener& listener);

  /// Null if it has failed.
  const Estimator* estimator() const { return run_ ? &estimator_ : nullptr; }
  Estimator* estimator() { return run_ ? &estimator_ : nullptr; }
  const std::string& failure() const { return failure_; }
  /// The time from which it has compared: 0, unless a march has restarted without one.
  double joined() const { return joined_; }
  std::int64_t progress() const { return run_ ? run_->effort().progress : 0; }

  void archive(Archive& archive);

 private:
  template <class Action>
  void attempt(Action&& action);

  Estimator estimator_;
  std::unique_ptr<Run> run_;
  std::string failure_;
  double joined_ = NAN;
};

}  // namespace fpk
