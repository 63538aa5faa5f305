#pragma once

#include <span>
#include <vector>

#include "evaluation/coefficients.hpp"
#include "model/openness.hpp"
#include "scheme/transport.hpp"

namespace fpk {

/// How fast a ripple can grow in an explicit step, and in which population.
struct Stiffness {
  double rate = 0;
  int population = 0;
  bool of_reactions = false;
};

/// Steps that head for a steady state, with no care for the path. Every call is collective.
class Relaxation {
 public:
  virtual ~Relaxation() = default;

  /// The fastest rate at which mass leaves a node, and the longest step that is worth taking.
  virtual std::array<double, 2> rate_and_longest_step(std::vector<Field>& densities) = 0;
  /// Lets steps pass over what is left of a population that dies out, though it might grow again.
  virtual void allow_extinction(bool allowed) = 0;
  /// Replaces the densities of those populations whose one steady state the scheme knows.
  virtual void recall(std::vector<Field>& densities) = 0;
  /// A step of the implicit Euler method, for a problem without couplings. Returns whether it
  /// could.
  virtual bool relax(double step, std::vector<Field>& densities) = 0;
  /// For each population, the rate at which its switching group loses mass, over that mass.
  virtual std::vector<double> decay_rates(const std::vector<Field>& densities) = 0;
};

/// How a step went.
struct StepReport {
  bool solved = true;  ///< If not, the densities are as they were, and a shorter step may do.
  /// The step's own estimate of its error, over what is allowed. It falls as the square of the
  /// step.
  double excess = 0;
  /// A guess at its true error, as a part of the initial mass, or of the present if that is more.
  double error = 0;
};

/// Moves all populations forward by one step of some scheme. It keeps nothing of their state, so
/// a step can be taken again from the same densities. Every call is collective.
class Stepper : public Coefficients {
 public:
  Stepper(const Problem& problem, Grids& grids, Couplings& couplings, MotionOf motion)
      : Coefficients(problem, grids, couplings, motion), problem_(problem) {}
  virtual ~Stepper() = default;

  /// Whether long steps can be unstable, and the rate that bounds them. The couplings must be set
  /// to the densities.
  virtual bool conditionally_stable() const { return false; }
  Stiffness stiffness(std::vector<Field>& densities) {
    ask_stiffness(densities);
    return asked_stiffness();
  }
  /// Its two halves. With a step between them, the ranks agree on it in a reduction of that step.
  virtual void ask_stiffness(std::vector<Field>& /*densities*/) {}
  virtual Stiffness asked_stiffness() { return {}; }

  /// Moves the densities from `time`, to which the couplings must be set, and leaves those set to
  /// anything. `lost` gets the mass that each has lost by each way. It joins at least one
  /// reduction, which carries errors and pauses. If it throws `Stopped`, the densities are as they
  /// were.
  virtual StepReport advance(double time, double step, std::vector<Field>& densities,
                             Ledger& lost) = 0;

  /// The error of a coefficient, if that has kept the last step from being solved.
  virtual std::optional<Error> last_error() const { return {}; }

  /// The rates of those losses at the end of the last step, or null if the scheme knows only
  /// totals.
  virtual const Ledger* rates() const { return nullptr; }
  /// Makes those the rates of the given state, and leaves the couplings set to anything.
  virtual void measure_rates(double /*time*/, const std::vector<Field>& /*densities*/) {}
  /// The rate at which inflows then bring mass, before what goes back to them. Collective.
  virtual double supply(int /*population*/) { return 0; }

  /// The L1 error, over the mass, that `StepReport::excess` is measured against.
  void allow(double error) {
    allowed_ = error;
    is_controlled_ = true;
  }
  /// Limits on the step that serve its accuracy, and not its stability, are in proportion to this.
  void scale_limits(double scale) { limit_scale_ = scale; }

  /// The work so far on all ranks, in units of about a nanosecond. It is counted and not timed, so
  /// decisions that rest on it are the same on any machine.
  virtual double work() const = 0;
  /// Those of a population's `Transport`, if it has one.
  virtual Runs runs(std::size_t /*population*/) const { return {}; }

  /// Reasons to doubt the result, from the steps so far and the present densities. The couplings
  /// must be set to those.
  virtual std::vector<std::string> warnings(const std::vector<Field>& /*densities*/) { return {}; }

  /// What a scheme that solves for steady states can do besides. Null if it does not.
  virtual Relaxation* relaxation() { return nullptr; }

  /// Forgets or archives whatever decides the order of sums, so that a march can be repeated or
  /// restarted bit for bit.
  virtual void reset() {}
  virtual void archive(Archive& archive) {
    for (Reactions& reactions : reactions_) reactions.archive(archive);
  }

  /// Adds a player's control to the drift of a population, for the steps that follow.
  void steer(int population, const Motion::Slope& control) { controls_[population] = control; }

 protected:
  const Problem& problem_;
  double allowed_ = 1e-4;
  bool is_controlled_ = false;  ///< Whether anything has allowed it an error.
  double limit_scale_ = 1;
  std::vector<std::optional<Motion::Slope>> controls_{problem_.populations.size()};
};

}  // namespace fpk
