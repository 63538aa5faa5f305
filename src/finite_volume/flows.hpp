#pragma once

#include <span>
#include <vector>

#include "finite_volume/transitions.hpp"

namespace fpk {

/// What the best control makes of the transitions of one population at one time. The value v then
/// obeys
///
///     -dv/dt = cost - refund - discount v - the sum of the gains of a node's transitions.
///
/// A speed limit M acts through the price: it is raised from c to where the control just keeps the
/// limit, and (price - c) M^2 / 2 is paid back. That keeps the Hamiltonian convex and monotone.
struct Flows {
  /// The densities by node, and by population the values at all places; empty for non-players.
  struct State {
    std::span<const double> density;
    std::span<const double> weights;
    std::span<const std::vector<double>> values;
    /// The value that the mass follows, if that is not the player's own.
    std::span<const double> followed;
    double viscosity = 0;  ///< Added to a player's diffusion.
  };

  /// One transition, as a value steers it.
  struct Choice {
    double difference;  ///< Of the value along it.
    double rate;
    double slope;  ///< Of the rate by the difference.
    double gain;   ///< The rate times the difference, less the cost of the control.
  };

  /// The choices of all transitions, and the price and refund at each node.
  struct Policy {
    std::vector<Choice> choices;
    std::vector<double> prices;
    std::vector<double> refunds;
  };

  /// What named controls add. A rate answers the difference of any transition of its node by the
  /// product of their levers, and the difference of either way of its axis by its `slope`.
  /// `refunds` are minus the running cost, as far as that reads them.
  struct Steered {
    std::vector<Controls> controls;  ///< By node.
    std::vector<Controls> levers;    ///< By transition,
    std::vector<Controls> flux_levers;
    std::vector<double> noises;  ///< and the part of its rate that diffusion alone would give.
    /// By node, and then for each moment that reads them.
    std::vector<double> integrands;
    std::vector<Controls> integrand_levers;
    /// The nodes at which they pay to keep off a wall whose noise would do that for free.
    std::vector<int> pressed;
  };

  /// The difference of a value along a transition from a place.
  static double difference(const Transition& transition, int own, int place,
                           std::span<const double> value, const State& state) {
    if (transition.population == own)
      return transition.value_factor * (value[place] - value[transition.target]);
    const bool goes_on =
        transition.population != Transition::out && !state.values[transition.population].empty();
    return value[place] -
           (goes_on ? state.values[transition.population][transition.target] : transition.cost);
  }

  void compute(const Transitions& transitions, const Lattice& lattice, const State& state);

  const Policy& of_mass() const { return followed.prices.empty() ? best : followed; }

  Policy best;
  Policy followed;
  Steered steered;
  std::vector<double> fluxes;  ///< The net mass that each transition carries, in cells per time,
  std::vector<double> flux_slopes;  ///< and its derivative by the difference.
  std::vector<double> costs;
  std::vector<double> source;
};

}  // namespace fpk
