#pragma once

#include <cmath>

#include "time/step_control.hpp"

namespace fpk {

/// Takes a march to the steady state that its densities lead to. Calls that are not const are
/// collective.
///
/// Without couplings the path does not matter, and implicit Euler steps of ever greater length make
/// an inverse iteration. If mass only leaks, that finds the shape which decays slowest, and the
/// shape is scaled back to the initial mass. With couplings the path decides where it ends, so it
/// is followed under error control until the steps are very long and change nothing.
class SteadyState {
 public:
  enum class Progress { going, reached, given_up };

  /// Throws `InputError` unless the problem can have a steady state of that kind.
  static void validate(const Problem& problem, bool coupled);

  /// The march's scheme must have a `Relaxation`.
  SteadyState(March& march, double accuracy);

  /// Takes one step, unless it has ended.
  Progress iterate(Listener& listener);

  bool is_at_start() const { return steps_ == 0 && progress_ == Progress::going; }
  std::int64_t steps() const { return steps_; }
  /// The L1 change in the last step, over the mass.
  double change() const { return change_; }
  /// NaN unless the population leaks.
  double decay_rate(int population) const { return decay_rates_[population]; }
  /// A population that has died out, though a few of it would not, or -1.
  int doubtful() const { return doubtful_; }

  void archive(Archive& archive);

 private:
  /// The last steps of a path, which have together changed next to nothing.
  struct Rest {
    int steps = 0;
    double time = 0;
    double change = 0;
  };

  bool relax();
  bool rescale();
  bool is_trapped(int population) const;
  bool follow(Listener& listener);
  bool follow_or_return(Listener& listener);
  double share(const Field& density, int population) const;
  bool comes_back() const;
  int invader(Listener& listener);
  double measure_change();

  March& march_;
  Relaxation& relaxation_;
  bool coupled_;
  std::vector<std::vector<int>> switching_groups_;
  std::vector<bool> sustained_;
  StepControl control_;
  std::vector<Field> before_;
  std::vector<double> decay_rates_;
  std::vector<double> kept_;    ///< The part of the mass that would be left without rescaling.
  std::vector<int> breeders_;   ///< Those who may die out, and come back.
  std::vector<Field> initial_;  ///< Kept only if there are any.
  Rest rest_;
  Progress progress_ = Progress::going;
  bool follows_rare_ = false;
  int doubtful_ = -1;
  double rate_ = 0;     ///< The fastest of the jumps.
  double longest_ = 0;  ///< Of the steps.
  double change_ = HUGE_VAL;
  std::int64_t steps_ = 0;
  std::int64_t most_steps_;
};

}  // namespace fpk
