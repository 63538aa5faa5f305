#pragma once

#include <functional>
#include <span>
#include <string>

#include "solver/outputs.hpp"
#include "solver/solution.hpp"
#include "time/monitor.hpp"

namespace fpk {

/// Lists some state to an archive.
using State = std::function<void(Archive&)>;

/// How a problem is going to be solved.
struct Plan {
  const Problem* problem = nullptr;  ///< With the grids in use, for as long as the solve lasts.
  const Method* method = nullptr;
  std::string reason;          ///< For the scheme, if the solver chose it.
  double step = 0;             ///< The largest, or 0 for error control.
  bool step_is_final = false;  ///< No refinement will change it.
  double accuracy = 0;
  bool accuracy_binds = false;  ///< Whether a solve that misses it has not converged.
  bool stationary = false;
  bool implicit = false;
  Iteration iteration = Iteration::anderson;
  bool by_space_time = false;  ///< Whether it solves for all times at once.
  double time = 0;             ///< From which its solution will be recorded.
  double bytes = 0;            ///< The estimate of the peak memory of a rank.
  std::string memory;          ///< The same in words.
  double work_ratio = 0;       ///< That is expected, beside the pass before.
  std::vector<InitialData> initial_data;
  std::vector<std::string> notices;  ///< About the problem as it is set up.
};

/// What a solve returns, and what only its observers need.
struct Outcome : Result {
  bool stalled = false;  ///< It stopped where a restart would have as much to do as it had.
  bool gave_up = false;  ///< Its iteration did.
  double increment = none;
};

/// Follows a solve, in the order of these calls. All ranks get the same calls.
///
/// A solve is a series of passes. The answer is the best pass that is whole, and what an observer
/// records of a later pass must not take its place before `answered`.
class Observer : public Monitor {
 public:
  /// The problem has been accepted. Calling `restore` goes on from where an earlier solve paused.
  virtual void prepared(const Plan& /*plan*/, const State& /*restore*/) {}
  virtual void started(const Plan& /*plan*/) {}

  /// The pass has chosen its time levels, so its memory is known better than its plan had it.
  virtual void sized(int /*levels*/, double /*bytes*/) {}

  /// Called now and then during long work that takes no step. It must not be collective.
  virtual void waited() {}

  /// Whether `sampled`, `diagnosed` and `reached_snapshot` are wanted, since they cost time.
  virtual bool records() const { return false; }
  virtual void sampled(std::span<const double> /*row of the series*/) {}
  virtual void diagnosed(double /*time*/, std::span<const Statistics> /*populations*/) {}
  virtual void reached_snapshot(Solution& /*solution*/) {}

  /// A chance to save: `state` writes all that the solver needs to go on from here.
  virtual void paused(const State& /*state*/) {}

  /// The pass is whole, and is the answer from now on.
  virtual void answered(const Outcome& /*outcome*/, Solution& /*solution*/,
                        const State& /*state*/) {}
  /// After an error of that size, another pass begins: more finely, or by another scheme.
  virtual void replanned(const Plan& /*plan*/, double /*error*/) {}
  /// The passes since the answer have come to nothing. If the answer is from before a restart,
  /// `restore` is given, and must be called with the state that `answered` had then.
  virtual void reverted(const State& /*restore*/) {}

  /// A march or a relaxation has been stopped in that state, before there was an answer.
  virtual void stopped(Solution& /*solution*/) {}

  /// It may add to the outcome.
  virtual void concluded(Outcome& /*outcome*/) {}
  /// Called on one rank only, so it must not be collective.
  virtual void failed(const Error& /*error*/) {}
};

}  // namespace fpk
