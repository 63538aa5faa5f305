#pragma once

#include <optional>
#include <vector>

#include "control/control_search.hpp"
#include "finite_volume/control_survey.hpp"
#include "finite_volume/flows.hpp"
#include "finite_volume/regularisation.hpp"
#include "fpk/parallel/error.hpp"

namespace fpk {

/// The flows of a population with named controls. It keeps the policy of each level, from which the
/// next search there starts.
class PolicySolver {
 public:
  /// `horizon` is infinite for a steady state.
  PolicySolver(const Transitions& transitions, const Grid& grid, const Lattice& lattice,
               double horizon);

  /// The memory for each level.
  static double bytes(const Population& population, const Grid& grid) {
    return 2 * static_cast<double>(population.controls.size()) * grid.field_bytes();
  }

  Regularisation regularisation;
  /// While this is set, searches tell it what they find.
  ControlSurvey* survey = nullptr;
  /// If not 0, one node in so many looks for other minima, even if none is known.
  int explored = 0;
  /// One node in so many is searched. The others have no flows.
  int sampled = 1;

  /// For the transitions as they stand. A trial leaves the policies as they were. Collective.
  void compute(const Flows::State& state, int level, bool is_trial, Flows& flows);
  /// Whether the last state would give nothing new: neither flows, nor findings, nor failures.
  bool is_settled() const { return survey == nullptr && settled_for_ == regularisation; }
  /// Drops the policies, since the levels have changed.
  void forget() { policies_.clear(); }

 private:
  void find_sizes();
  void add_ways(const Index& index, int axis, const Flows::State& state, const Flows& flows,
                ControlSearch::Node& node) const;
  void pose(const Index& index, const Flows::State& state, ControlSearch::Node& node,
            Flows& flows) const;
  void book(ControlSearch::Node& node, const Flows::State& state, Flows& flows);
  void complain(const Error& error);
  void check_ranges(const ControlSearch::Node& node);
  void solve_batch(std::size_t count, const Flows::State& state, std::span<double> kept,
                   Flows& flows);

  const Transitions& transitions_;
  const ControlTerms& terms_;
  const Grid& grid_;
  const Lattice& lattice_;
  double horizon_;
  bool has_exits_;
  ControlSearch search_;
  std::optional<Regularisation> settled_for_;
  /// By level, then by node: controls and differences.
  std::vector<std::vector<double>> policies_;
  std::vector<ControlSearch::Node> batch_;
  std::vector<NodeCost::Motion> motions_;
};

}  // namespace fpk
