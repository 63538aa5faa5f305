#pragma once

#include <deque>
#include <map>
#include <optional>

#include "finite_volume/flows.hpp"
#include "finite_volume/policy_solver.hpp"
#include "space_time/couplings.hpp"

namespace fpk {

/// The generators of all populations along a path, one time level after another. Every call that is
/// not const is collective.
class SpaceTimeGenerators {
 public:
  /// `layout` must outlive it, and may change its times.
  SpaceTimeGenerators(const Problem& problem, const SpaceTimeLayout& layout);

  /// Costs read the densities of a belief in place of the path's, unless it is empty.
  void believe(std::span<const double> densities);
  bool believes() const { return belief_.has_value(); }
  /// This rate times the squared length of its box is added to the diffusion of each player.
  double viscosity = 0;

  void follow(std::span<const double> path);
  /// Brings the transitions and the flows to a level of that path. A steady state that has not
  /// changed keeps its flows.
  void show(int level);
  /// The flows of a population whose transitions have read nudged inputs.
  void try_flows(int population, Flows& flows);
  /// The rate at which terminal costs are paid at that level.
  double ending(int population) const {
    return !problem_.populations[population].myopic && level_ > 0 && level_ + 1 == layout_.levels()
               ? 1 / layout_.last_stretch()
               : 0;
  }

  const Problem& problem() const { return problem_; }
  const std::vector<Term>& terms() const { return terms_; }
  std::span<const double> path() const { return path_; }
  const Lattice& lattice(int population) const {
    return lattices_.at(layout_.parts()[population].grid);
  }
  CouplingValues& coupling_values() { return actual_.coupling_values(); }
  const SpaceTimeCouplings& reading() const { return actual_; }
  CouplingValues& cost_coupling_values() {
    return belief_ ? belief_->coupling_values() : coupling_values();
  }
  Transitions& transitions(int population) { return transitions_[population]; }
  const Flows& flows(int population) const { return flows_[population]; }
  /// By population, of those with named controls.
  std::map<int, PolicySolver>& policy_solvers() { return policy_solvers_; }
  /// By population. Setting none leaves the flows of first order where drift dominates.
  const std::vector<Corrections>& corrections() const { return corrections_; }
  void set_corrections(std::vector<Corrections> corrections);
  /// Those that change nothing.
  std::vector<Corrections> neutral_corrections() const;
  /// Those that suit a path, and the largest part of a population whose drift dominates its noise.
  std::pair<std::vector<Corrections>, double> find_corrections(std::span<const double> path);
  Flows::State state(int population) const;
  /// Whether a node has its equations: it is in no obstacle and in no exit.
  bool is_active(int population, std::size_t node) const { return active_[population][node] != 0; }
  const std::vector<char>& active(int population) const { return active_[population]; }

  /// The linear map from a player's value to the one that its mass follows, by node.
  void smooth(int population, std::span<const double> value, std::span<double> smoothed);

 private:
  struct Smoothing {
    std::optional<Mollifier> open;
    std::optional<HeatMollifier> confined;
    Field source;
    Field image;
    std::vector<double> nodes = {};
    std::vector<double> places = {};
  };

  bool keeps_flows();
  void spread(int population, std::span<const double> nodes, std::vector<double>& places) const;

  const Problem& problem_;
  std::vector<Term> terms_;
  const SpaceTimeLayout& layout_;
  std::map<const Grid*, Lattice> lattices_;
  std::vector<Corrections> corrections_;
  SpaceTimeCouplings actual_;
  std::optional<SpaceTimeCouplings> belief_;
  std::deque<Transitions> transitions_;
  std::vector<Flows> flows_;
  std::map<int, PolicySolver> policy_solvers_;
  std::map<int, Smoothing> smoothings_;
  std::vector<std::vector<double>> values_;
  std::vector<std::vector<char>> active_;
  std::span<const double> path_;
  int level_ = 0;
  /// The steady state that the flows belong to, and its viscosity.
  std::vector<double> shown_;
  double shown_viscosity_ = 0;
};

}  // namespace fpk
