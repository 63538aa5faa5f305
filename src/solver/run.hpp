#pragma once

#include <memory>
#include <optional>
#include <string>

#include "solver/solution.hpp"
#include "time/space_time_solver.hpp"

namespace fpk {

/// What finding a solution has taken. Counts that do not apply are zero.
struct Effort {
  std::int64_t steps = 0;
  int sweeps = 0;
  int newton_steps = 0;
  SpaceTimeSearch::Count finest = {};  ///< On the last grid of Newton's method.
  SweepReport last = {};
  double work = 0;  ///< In the units of `Stepper::work`.
  /// It grows whenever a restart would find less to do.
  std::int64_t progress = 0;
};

/// One problem on its grids, with the solver that its kind calls for: a march, a relaxation to a
/// steady state, sweeps, or Newton's method on all times at once. Every call that is not const is
/// collective.
class Run : public Solution {
 public:
  static std::unique_ptr<Run> of(std::unique_ptr<Setup> setup, Pacing pacing);

  /// Does any iteration that must come before the solution can be read, and returns that at its
  /// start, or for a march at the time reached. It may throw `Stopped`.
  virtual Solution& solve(Monitor& /*monitor*/) { return *this; }
  /// What to tell the user, if the iteration gave up.
  const std::string& failure() const { return failure_; }
  virtual Effort effort() const = 0;

  /// What a solve on finer grids can start from, if anything.
  virtual std::optional<SpaceTimeSolver::Start> end() const { return {}; }
  virtual void start_from(const SpaceTimeSolver::Start& /*start*/) {}
  /// Makes it the coarse coarse run of a run that has been solved. It has no effect after a
  /// restart.
  virtual void start_beside(const Run& /*finer*/) {}
  /// Whether shorter steps on the same grids may lessen an error of that size.
  virtual bool lacks_steps(double /*error*/) const { return true; }

  /// There is none once Newton's method has taken over.
  March& march() { return setup_->march.value(); }

  virtual void archive(Archive& archive) = 0;

 protected:
  using Solution::Solution;

  /// The snapshots and the breakpoints, with steps of at most the largest between them.
  std::vector<double> even_levels() const;

  std::string failure_;
};

}  // namespace fpk
