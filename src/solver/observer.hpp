#pragma once

#include <functional>
#include <span>
#include <string>

#include "equilibrium/equilibrium.hpp"
#include "evaluation/initial.hpp"
#include "solver/outputs.hpp"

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
  bool stationary = false;
  bool implicit = false;
  Iteration iteration = Iteration::anderson;
  bool by_path = false;  ///< Whether it solves for all times at once.
  bool at_end = false;   ///< A march has no step left to take.
  double bytes = 0;      ///< The estimate of the peak memory of a rank.
  std::string memory;    ///< The same in words.
  std::vector<InitialData> initial_data;
};

/// What a solve returns, and what only its observers need.
struct Outcome : Result {
  bool stalled = false;  ///< An iteration stopped with the very guess that it began with.
  double increment = none;
};

/// Follows a solve, in the order of these calls. All ranks get the same calls.
class Observer : public Listener {
 public:
  /// The problem has been accepted. Calling `restore` goes on from where an earlier solve paused.
  virtual void prepared(const Plan& /*plan*/, const State& /*restore*/) {}
  virtual void started(const Plan& /*plan*/) {}

  /// After an error of that size, the solve begins again: more finely, or by another scheme.
  virtual void replanned(const Plan& /*plan*/, double /*error*/) {}

  virtual void swept(const SweepReport& /*report*/) {}

  /// Whether `sampled`, `diagnosed` and `reached_snapshot` are wanted, since they cost time.
  virtual bool records() const { return false; }
  /// A record at time zero replaces all earlier ones.
  virtual void sampled(std::span<const double> /*row of the series*/) {}
  virtual void diagnosed(double /*time*/, std::span<const Statistics> /*populations*/) {}
  virtual void reached_snapshot(Run& /*run*/) {}

  /// A chance to save: `state` writes all that the solver needs to go on from here.
  virtual void paused(const State& /*state*/) {}

  virtual void concluded(const Outcome& /*outcome*/) {}
  virtual void failed(const Error& /*error*/) {}
};

}  // namespace fpk
