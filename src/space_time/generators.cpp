#include "space_time/generators.hpp"

#include <cmath>

#include "finite_volume/defects.hpp"
#include "grid/rows.hpp"
#include "model/analysis.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// How far apart two nodes of one equation can be.
int margin_for(const Problem& problem, const Grid& grid) {
  int margin = 1;
  for (const Population& population : problem.populations) {
    if (population.box != grid.box()) continue;
    if (std::isnormal(population.max_speed) || !population.controls.empty())
      margin = std::max(margin, 2);
    if (is_correlated(population)) margin = std::max(margin, RateBuilder::reach_for(grid));
  }
  return margin;
}

}  // namespace

SpaceTimeGenerators::SpaceTimeGenerators(const Problem& problem, const SpaceTimeLayout& layout)
    : problem_(problem),
      terms_(all_terms(problem)),
      layout_(layout),
      corrections_(layout.populations()),
      actual_(problem, layout),
      flows_(layout.populations()),
      values_(flows_.size()),
      active_(flows_.size()) {
  for (int p = 0; p < layout.populations(); ++p) {
    const Grid& grid = *layout.parts()[p].grid;
    lattices_.try_emplace(&grid, grid, margin_for(problem, grid));
    transitions_.emplace_back(problem, p, layout.grids(), lattice(p));
    if (!problem.populations[p].controls.empty())
      policy_solvers_.try_emplace(p, transitions_.back(), grid, lattice(p),
                                  layout.levels() > 1 ? problem.end_time : HUGE_VAL);
    const double deviation = problem.populations[p].value_smoothing;
    if (deviation == 0) continue;
    Smoothing& smoothing =
        smoothings_.emplace(p, Smoothing{{}, {}, Field(grid), Field(grid)}).first->second;
    if (const Obstacles* obstacles = layout.grids().obstacles(p);
        HeatMollifier::is_needed(grid.box(), obstacles)) {
      smoothing.confined.emplace(grid, obstacles, deviation);
    } else {
      smoothing.open.emplace(grid, deviation);
    }
  }
}

void SpaceTimeGenerators::believe(std::span<const double> densities) {
  shown_.clear();
  if (densities.empty()) return belief_.reset();
  if (!belief_) belief_.emplace(problem_, layout_);
  belief_->follow(densities, {});
}

void SpaceTimeGenerators::set_corrections(std::vector<Corrections> corrections) {
  corrections.resize(corrections_.size());
  std::ranges::move(corrections, corrections_.begin());
  shown_.clear();
}

std::vector<Corrections> SpaceTimeGenerators::neutral_corrections() const {
  std::vector<Corrections> all;
  for (const Population& population : problem_.populations) {
    const std::size_t size = layout_.levels() * layout_.parts()[all.size()].nodes;
    Corrections& own = all.emplace_back();
    own.fluxes.assign(2 * population.box.axes.size(), std::vector<double>(size, 1));
    if (!population.controls.empty()) {
      own.differences = own.fluxes;
    } else if (population.plays()) {
      own.hamiltonian.resize(size);
    }
  }
  return all;
}

std::pair<std::vector<Corrections>, double> SpaceTimeGenerators::find_corrections(
    std::span<const double> path) {
  std::vector<Corrections> found = neutral_corrections();
  std::deque<Defects> defects;
  for (int p = 0; p < layout_.populations(); ++p)
    defects.emplace_back(transitions_[p], *layout_.parts()[p].grid, layout_.grids().obstacles(p));
  // By population: the sums along its axes, and its mass.
  std::vector<double> sums(4 * found.size());
  follow(path);
  for (int n = 0; n < layout_.levels(); ++n) {
    show(n);
    for (int p = 0; p < layout_.populations(); ++p) {
      const Point own =
          defects[p].find(flows_[p], state(p), n * layout_.parts()[p].nodes, found[p]);
      for (int a = 0; a < 3; ++a) sums[4 * p + a] += own[a];
      sums[4 * p + 3] += layout_.weighed(p, state(p).density);
    }
  }
  reduce(sums, {});
  double most = 0;
  for (auto own = sums.begin(); own != sums.end(); own += 4) {
    if (own[3] > 0) most = std::max(most, *std::max_element(own, own + 3) / own[3]);
  }
  return {std::move(found), most};
}

void SpaceTimeGenerators::follow(std::span<const double> path) {
  path_ = path;
  actual_.follow(path, layout_.numbers_of(path));
}

void SpaceTimeGenerators::smooth(int population, std::span<const double> value,
                                 std::span<double> smoothed) {
  Smoothing& smoothing = smoothings_.at(population);
  // Among obstacles, a mollifier takes nothing negative.
  const double lift =
      smoothing.confined
          ? 2 * global_max(rows::max_abs(value.data(), static_cast<int>(value.size())))
          : 0;
  std::ranges::transform(value, smoothed.begin(), [&](double each) { return each + lift; });
  smoothing.source.load(smoothed);
  if (smoothing.open) {
    smoothing.source.fill_halo(smoothing.open->halo());
    smoothing.open->apply(smoothing.source, smoothing.image);
  } else {
    smoothing.confined.value().apply(smoothing.source, smoothing.image);
  }
  smoothing.image.store(smoothed);
  for (double& each : smoothed) each -= lift;
}

void SpaceTimeGenerators::spread(int population, std::span<const double> nodes,
                                 std::vector<double>& places) const {
  const Lattice& own = lattice(population);
  places.resize(own.places());
  for (std::size_t i = 0; i < nodes.size(); ++i) places[own.owned()[i]] = nodes[i];
  own.fetch(places);
}

Flows::State SpaceTimeGenerators::state(int population) const {
  const auto smoothing = smoothings_.find(population);
  return {layout_.of(path_, population, level_), layout_.weights(population), values_,
          smoothing != smoothings_.end() ? std::span<const double>(smoothing->second.places)
                                         : std::span<const double>(),
          viscosity * std::pow(longest_side(problem_.populations[population].box), 2)};
}

void SpaceTimeGenerators::try_flows(int population, Flows& flows) {
  if (policy_solvers_.contains(population))
    return policy_solvers_.at(population).compute(state(population), level_, true, flows);
  flows.compute(transitions_[population], lattice(population), state(population));
}

bool SpaceTimeGenerators::keeps_flows() {
  if (layout_.levels() > 1) return false;
  const bool same = viscosity == shown_viscosity_ && std::ranges::equal(path_, shown_) &&
                    std::ranges::all_of(policy_solvers_, [](const auto& entry) {
                      return entry.second.is_settled();
                    });
  if (global_max(same ? 0 : 1) == 0) return true;
  shown_.clear();
  return false;
}

void SpaceTimeGenerators::show(int level) {
  const bool kept = keeps_flows();
  level_ = level;
  actual_.show(level);
  if (belief_) belief_->show(level);
  for (int p = 0; p < layout_.populations(); ++p) {
    if (layout_.value_of(p) >= 0)
      spread(p, layout_.of(path_, layout_.value_of(p), level), values_[p]);
  }
  for (auto& [p, smoothing] : smoothings_) {
    smoothing.nodes.resize(layout_.parts()[p].nodes);
    smooth(p, layout_.of(path_, layout_.value_of(p), level), smoothing.nodes);
    spread(p, smoothing.nodes, smoothing.places);
  }
  for (int p = 0; p < layout_.populations(); ++p) {
    transitions_[p].correct(corrections_[p], level * layout_.parts()[p].nodes);
    transitions_[p].update(coupling_values(), cost_coupling_values(), ending(p));
    if (kept) continue;
    if (policy_solvers_.contains(p)) {
      policy_solvers_.at(p).compute(state(p), level, false, flows_[p]);
    } else {
      flows_[p].compute(transitions_[p], lattice(p), state(p));
    }
    active_[p].resize(layout_.parts()[p].nodes);
    std::ranges::transform(layout_.weights(p), active_[p].begin(),
                           [](double weight) { return weight > 0 ? 1 : 0; });
    for (const Transitions::Held& held : transitions_[p].held()) active_[p][held.node] = 0;
  }
  if (layout_.levels() > 1 || kept) return;
  shown_.assign(path_.begin(), path_.end());
  shown_viscosity_ = viscosity;
}

}  // namespace fpk
