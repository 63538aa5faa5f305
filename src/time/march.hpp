#pragma once

#include <memory>
#include <vector>

#include "scheme/method.hpp"
#include "time/losses.hpp"
#include "time/stable_step.hpp"

namespace fpk {

/// The error for a step that fails however short it is.
Error unsolvable_step(const Stepper& stepper, double step, double time);

/// All populations, moving forward in time together. Every call that is not const is collective.
class March {
 public:
  /// How steps are fitted to the time that they must land on.
  enum class Pace {
    even,       ///< All alike.
    continuous  ///< As long as is stable, then the rest: the result is continuous in the data.
  };

  /// The densities start as zeros. `future` answers the coupling values that look ahead.
  March(const Problem& problem, const Method& method, bool fixed_step, Grids& grids,
        const Couplings* future);

  /// Goes back to time zero, with whatever `densities()` hold now.
  void rewind();

  /// Takes one step of at most `longest` towards `target`, and a shorter one if the scheme cannot
  /// solve for that.
  void step(double target, double longest, Pace pace, Listener& listener);

  /// `longest`, or less if that would be unstable.
  double limit(double longest, Pace pace, Listener& listener);

  /// Moves the densities on by `step`, on trial. Attempts add up, until they are all accepted as
  /// one step that ends at `time`, or all discarded.
  StepReport attempt(double step);
  void accept(double time);
  void discard();

  const Problem& problem() const { return problem_; }
  double time() const { return time_; }
  std::int64_t steps() const { return steps_; }
  std::vector<Field>& densities() { return densities_; }
  Couplings& couplings() { return couplings_; }
  Stepper& stepper() { return *stepper_; }
  StableStep& stable_step() { return stable_; }

  /// That of the stepper, with what was done before a restart.
  double work() const { return earlier_work_ + stepper_->work(); }

  const Losses& losses() const { return losses_; }
  /// If the scheme knows only totals: the last step, times how far its rate is from its mean.
  double extrapolated(int population) const;

  void archive(Archive& archive);

 private:
  StepReport advance(double step);
  void take_rates(double step);

  const Problem& problem_;
  std::vector<Field> densities_;
  Couplings couplings_;
  std::unique_ptr<Stepper> stepper_;
  StableStep stable_;

  double time_ = 0;
  double last_step_ = 0;
  std::int64_t steps_ = 0;
  Losses losses_;
  Ledger mean_rates_;      ///< Over the last step,
  double rated_step_ = 0;  ///< which was this long.
  double earlier_work_ = 0;
  bool has_halved_ = false;

  double attempted_ = 0;       ///< How far the densities are past `time_`.
  std::vector<Field> before_;  ///< The densities at `time_`, during an attempt.
  Ledger lost_in_attempts_;
  Ledger lost_in_step_;
};

}  // namespace fpk
