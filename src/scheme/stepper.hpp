#pragma once

#include <deque>
#include <span>
#include <vector>

#include "evaluation/couplings.hpp"
#include "evaluation/dynamics.hpp"

namespace fpk {

/// How fast a ripple can grow in an explicit step, and in which population.
struct Stiffness {
  double rate = 0;
  int population = 0;
};

/// Moves all populations forward by one step of some scheme. It keeps nothing of their state, so
/// a step can be taken again from the same densities. Every call is collective.
class Stepper {
 public:
  Stepper(const Problem& problem, Grids& grids, Couplings& couplings)
      : problem_(problem), couplings_(couplings) {
    for (const Population& population : problem.populations) {
      dynamics_.emplace_back(population, grids.of(population.box));
    }
  }
  virtual ~Stepper() = default;

  /// Evaluates `dynamics` everywhere, with what the couplings were last set to.
  void sample() {
    for (Dynamics& each : dynamics_) each.update(couplings_, each.grid().whole());
    for (Dynamics& each : dynamics_) each.fill_halo();
  }
  const std::deque<Dynamics>& dynamics() const { return dynamics_; }

  /// Whether long steps can be unstable, and the rate that bounds them. The couplings must be set
  /// to the densities.
  virtual bool conditionally_stable() const { return false; }
  virtual Stiffness stiffness(std::vector<Field>& /*densities*/) { return {}; }

  /// Moves the densities from `time`, to which the couplings must be set, and leaves those set to
  /// anything. `lost` gets the mass that the walls took from each. It joins at least one
  /// reduction, which carries errors and pauses.
  virtual void advance(double time, double step, std::vector<Field>& densities,
                       std::span<double> lost) = 0;

  /// Forgets or archives whatever decides the order of sums, so that a march can be repeated or
  /// restarted bit for bit.
  virtual void reset() {}
  virtual void archive(Archive& /*archive*/) {}

  /// Adds a player's control to the drift of a population, for the steps that follow.
  void steer(int population, const Motion::Slope& control) { controls_[population] = control; }

 protected:
  const Problem& problem_;
  Couplings& couplings_;
  std::deque<Dynamics> dynamics_;
  std::vector<std::optional<Motion::Slope>> controls_{problem_.populations.size()};
};

}  // namespace fpk
