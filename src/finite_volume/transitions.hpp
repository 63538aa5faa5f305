#pragma once

#include <map>
#include <optional>
#include <span>
#include <vector>

#include "control/control_terms.hpp"
#include "evaluation/point_sampler.hpp"
#include "finite_volume/generator.hpp"
#include "linear/lattice.hpp"

namespace fpk {

/// One way in which a member can leave its cell: by a jump, a switch, an outlet or its death.
struct Transition {
  static constexpr int out = -1;

  JumpLaw law;
  int population;   ///< That it leads to, or `out`,
  int target;       ///< and the place there.
  int partner;      ///< The other place whose coefficients it depends on, or its own.
  int way = -1;     ///< In a ledger, if it leads out.
  int side = -1;    ///< Its direction, as `loss::side` numbers them, if that is along an axis.
  double cost = 0;  ///< Of leading out.
  double outside =
      0;  ///< The density that comes back in; for a fixed law, the rate at which it does.
  int channel = -1;        ///< That has its rate over `law.width`, if named controls set that.
  double flux_factor = 1;  ///< See `Corrections`.
  double value_factor = 1;
};

/// What takes the flows of a population to second order, by time level and node. They are empty
/// where they do not apply.
struct Corrections {
  /// By direction: factors on the flux of a jump, and on the difference of the value along it.
  std::vector<std::vector<double>> fluxes;
  std::vector<std::vector<double>> differences;
  std::vector<double> hamiltonian;  ///< Added to the gains of a node.
};

/// The chain of one population at one time as a list of transitions, with what a player pays for
/// them. Arrays of nodes are laid out as `Field::store` does.
class Transitions {
 public:
  /// A diffusion below this part of a speed, both in cells, is what rounding leaves of none.
  static constexpr double no_noise = 1e-9;

  /// A cell within an exit, where the density and the value are given.
  struct Held {
    int node;
    int way;
    double density;
    double value;
  };

  /// Collective.
  Transitions(const Problem& problem, int population, Grids& grids, const Lattice& lattice);
  static double bytes(const Problem& problem, const Population& population, const Grid& grid);

  /// Takes up the coupling values. `costs()` are the running ones plus `ending` times the terminal
  /// ones. Collective.
  void update(CouplingValues& for_motion, CouplingValues& for_costs, double ending);
  /// From the next update on, jumps have the corrections that start at `first`. Those must last.
  void correct(const Corrections& corrections, std::size_t first) {
    corrections_ = &corrections;
    first_correction_ = first;
  }
  /// The same for `costs()` alone.
  void update_costs(CouplingValues& coupling_values, double ending);

  /// Keeps the built-in control along an axis within two speeds, which have zero between them.
  void bound(int axis, double one, double other);
  /// The nearest gradient to the given one that keeps those bounds.
  double allowed(const Transition& transition, double gradient) const {
    if (transition.side < 0 || fastest_.empty()) return gradient;
    return std::clamp(gradient, -fastest_[transition.side ^ 1] * transition.law.length,
                      fastest_[transition.side] * transition.law.length);
  }

  const std::vector<Transition>& all() const { return transitions_; }
  /// The transitions of a node are those from its `first` up to the next node's.
  int first(std::size_t node) const { return firsts_[node]; }
  const std::vector<Held>& held() const { return held_; }
  /// In cells of mass per time; empty if there is none.
  const std::vector<double>& source() const { return generator_.now().source; }
  const std::vector<double>& costs() const { return costs_; }
  /// As of the last update with an ending.
  const std::vector<double>& terminal_costs() const { return terminal_costs_; }
  const std::vector<double>& prices() const { return prices_; }
  const Population& population() const { return population_; }
  bool has_exits() const { return generator_.exits() != nullptr; }
  /// Null without named controls.
  const ControlTerms* control_terms() const { return control_terms_ ? &*control_terms_ : nullptr; }
  /// The drift that a member at a node has out of a side that constrains it, if it does not steer:
  /// in cells, and as far as the chain knows it. NaN if there is no such side, or a door in it.
  double drift_out(const Index& node, int axis, int side) const;
  /// The diffusion at a node, in cells, beside any that named controls set.
  double diffusion(const Index& node, int axis) const;
  /// By node, what the built-in control pays to keep off walls from which noise would turn it back
  /// for free.
  const std::map<int, double>& tolls() const { return tolls_; }

 private:
  bool steers() const { return population_.plays() && population_.max_speed > 0; }
  double drift_of(const JumpLaw& law, int axis) const;
  void list();
  void list_jumps(const Index& node);
  void list_chosen_rates(const Index& node);
  void apply_corrections();
  void pay_for_staying_in();
  void settle_ways_out();
  void store(std::optional<Sampler>& sampler, CouplingValues& coupling_values,
             std::vector<double>& values) const;
  const PointSampler& cost_of(int number) const {
    return exit_costs_[number < loss::exit(0) ? 0 : number - loss::exit(0) + 1];
  }

  const Population& population_;
  int number_;
  const Grid& grid_;
  const Lattice& lattice_;
  const Problem& problem_;
  const Grids& grids_;
  std::vector<int> switching_group_;
  Dynamics dynamics_;
  Reactions reactions_;
  Generator generator_;
  std::optional<Sampler> running_;
  std::optional<Sampler> terminal_;
  std::optional<Sampler> price_;
  std::optional<ControlTerms> control_terms_;
  std::vector<PointSampler> exit_costs_;  ///< Of the sides, and then of each exit.
  std::int64_t listed_ = -1;              ///< The revision of the generator.
  const Corrections* corrections_ = nullptr;
  std::size_t first_correction_ = 0;
  bool is_corrected_ = false;
  std::vector<Transition> transitions_;
  std::vector<double> fastest_;  ///< By direction, the largest gradient along a whole jump.
  std::vector<int> firsts_;
  std::vector<int> outlets_;  ///< The transition of each of the chain's.
  std::vector<Held> held_;
  std::map<int, double> tolls_;
  std::vector<double> costs_;
  std::vector<double> terminal_costs_;
  std::vector<double> prices_;
};

}  // namespace fpk
