#pragma once

#include "scheme/stepper.hpp"
#include "time/listener.hpp"

namespace fpk {

/// Keeps the steps of an explicit scheme stable. The stiffness is measured at each step while it
/// changes, and ever more rarely while it does not.
class StableStep {
 public:
  /// If `only_warns`, an unstable step is reported and kept.
  StableStep(const Problem& problem, bool only_warns)
      : problem_(problem), only_warns_(only_warns) {}

  void rewind() { next_check_ = 0; }

  /// Whether to call `measured` before the step after so many.
  bool due(std::int64_t steps) const { return steps >= next_check_; }
  /// Whether the stiffness has been steady, so that a step need not wait for its next measure.
  bool rests() const { return check_interval_ > 1 && next_check_ > 0; }
  /// Unless `may_rest`, it stays due at every step.
  void measured(const Stiffness& stiffness, std::int64_t steps, bool may_rest);

  /// `step`, or a shorter one. Throws if no step would do.
  double limit(double step, double time, Listener& listener);

  /// Whether the user has heard that the step is too long, which is said once.
  bool& told() { return told_; }
  void archive(Archive& archive);

 private:
  const Problem& problem_;
  bool only_warns_;
  bool told_ = false;
  Stiffness stiffness_;
  std::int64_t next_check_ = 0;
  int check_interval_ = 1;
};

}  // namespace fpk
