#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "control/policy.hpp"
#include "coupling/mollifier.hpp"
#include "evaluation/dynamics.hpp"
#include "fpk/solver/settings.hpp"
#include "march/observer.hpp"

namespace fpk {

/// The best response of one population to a guess of all: its value at every time level, the policy
/// that follows from it, and what that policy and the guess's own cost.
class Player {
 public:
  /// What one policy makes of the population: its density at each level, and its spending on
  /// control. Both are linear in the policy's flow, so iterations can mix them.
  struct Conduct {
    Trajectory density;
    Trajectory energy;  ///< m |alpha|^2 / 2, under congestion, where its price changes.
    double* effort;     ///< Otherwise, its total cost.
  };

  Player(const Population& population, const Grid& grid, Scheme scheme,
         const std::vector<double>& times);

  /// The trajectories that a player keeps for itself, and whether `Conduct::energy` is used.
  static int trajectories(const Population& population);
  static bool congested(const Population& population);

  /// The backward sweep: the end, then each step from the last to the first, with the signals of
  /// the guess at the start of the step, or for `remap` its middle. Collective.
  void finish(Signals& signals);
  void step_back(std::size_t level, Signals& signals);

  /// The policy for the step after a level. Collective.
  const Policy& policy(std::size_t level);

  /// Adds the spending of that step to `response`. Collective.
  void spend(std::size_t level, const Field& density, const Conduct& response);

  /// The expected cost of the best response, and how much more the guess's policy costs against
  /// the same crowd. Collective.
  std::array<double, 2> cost_and_exploitability(const Conduct& guess,
                                                const Conduct& response) const;

  /// Adds the value and control at a level. It replaces the policy. Collective.
  void portray(std::size_t level, Portrait& portrait);

 private:
  Trajectory view(std::vector<double>& values) const { return {grid_, values}; }
  void follow(std::size_t level, double fraction);
  double weight(std::size_t level) const;
  double integral(const double* one, const double* other) const;

  const Population& population_;
  const Grid& grid_;
  const std::vector<double>& times_;
  bool midpoint_;
  Dynamics dynamics_;
  std::optional<Sampler> running_;
  std::optional<Sampler> terminal_;
  std::optional<Sampler> price_;
  std::unique_ptr<Bellman> bellman_;
  std::optional<Mollifier> mollifier_;
  Policy policy_;

  Field value_;
  Field work_;
  Field price_field_;
  std::optional<Field> smoothed_;
  std::vector<Field> control_;
  std::vector<double> values_;
  std::vector<double> running_costs_;
  std::vector<double> prices_;
  double effort_ = 0;
  double regret_ = 0;
};

}  // namespace fpk
