#pragma once

#include <span>

#include "evaluation/sampler.hpp"
#include "grid/trajectory.hpp"
#include "scheme/stepper.hpp"

namespace fpk {

/// What one policy makes of a population. All of it is linear in the policy's flow of mass, so an
/// iteration can mix policies by mixing these.
struct Play {
  Trajectory density;
  Trajectory energy;  ///< The use of control at each node, if its price depends on the crowd.
  double* effort;     ///< Otherwise, its total cost.
};

/// The best response of one population to a guess of all, on fixed time levels. How the control is
/// priced and found is its own affair. Every call is collective.
class Player {
 public:
  struct Score {
    double cost;            ///< Of the best response, by its value.
    double exploitability;  ///< What the guess's own policy pays beyond that.
  };

  virtual ~Player() = default;

  /// Whether `Play::energy` is used.
  static bool congested(const Population& population) {
    return reads_populations(population.control_cost);
  }

  /// The value at the end, then over each step from the last to the first. The coupling values are
  /// those of the guess, at the scheme's time for coefficients.
  virtual void start_at_end(CouplingValues& coupling_values) = 0;
  virtual void step_back(std::size_t level, CouplingValues& coupling_values) = 0;

  /// The control for the step after a level.
  virtual Motion::Slope control(std::size_t level) = 0;

  /// Adds the cost of that control to `response`, which must hold the densities around the step.
  virtual void spend(std::size_t level, const Play& response) = 0;

  virtual Score score(const Play& guess) const = 0;

  /// The value at a level, and the control there by axis. They end the use of `control`.
  virtual std::span<const Field> value_at(std::size_t level) = 0;
  virtual std::span<const Field> control_at(std::size_t level) = 0;
};

}  // namespace fpk
