// How a PathSearch finds the offsets of the staggered scheme.

#include "equilibrium/path_search.hpp"
#include "scheme/stagger_fit.hpp"

namespace fpk {
namespace {

/// Offsets follow a solution so often, while they change by this many cells. After that they are
/// only dropped, where they would make a density negative.
constexpr int most_fits = 3;
constexpr double least_change = 0.01;
constexpr int most_rounds = 12;
/// The first solve of a grid serves only to fit them, or as a guess for the next grid.
constexpr Tolerance to_fit{.relative = 0.1};

}  // namespace

/// Returns whether any have changed.
bool PathSearch::fit_staggers(bool freely) {
  PathChains& chains = equations_->chains();
  chains.follow(path_->values);
  chains.show(0);
  std::map<int, StaggerFit> fits;
  bool changes = false;
  for (const auto& entry : chains.steerings()) {
    const StaggerFit& fit = fits.try_emplace(entry.first, chains, entry.first).first->second;
    changes = changes || fit.undershoots || (freely && fit.change > least_change);
  }
  for (auto& [p, fit] : fits) {
    if (changes) chains.set_stagger(p, std::move(freely ? fit.offsets : fit.sound));
  }
  return changes;
}

/// The offsets stay as they are while Newton's method runs, so that each node has one smooth cost.
bool PathSearch::solve_staggered(const Tolerance& tolerance) {
  PathChains& chains = equations_->chains();
  unstaggered_ = false;
  std::vector<double> before;
  for (int round = 0; round < most_rounds; ++round) {
    before = path_->values;
    if (!solve_game(round == 0 ? to_fit : tolerance)) break;
    if (!is_last_ && (round > 0 || warm_)) return true;
    if (!fit_staggers(round < most_fits) && round > 0) return true;
    move_on(true);
  }
  const auto is_on = [&](const auto& entry) { return chains.stagger(entry.first).is_on(); };
  if (is_spent() || std::ranges::none_of(chains.steerings(), is_on)) return false;
  unstaggered_ = true;
  for (const auto& entry : chains.steerings()) chains.set_stagger(entry.first, {});
  path_->values = before;
  move_on(warm_);
  return solve_game(tolerance);
}

void PathSearch::archive_staggers(Archive& archive, PathEquations& equations) {
  PathChains& chains = equations.chains();
  for (const auto& entry : chains.steerings()) {
    const PathLayout::Part& part = equations.layout().parts()[entry.first];
    std::vector<double> offsets = chains.stagger(entry.first).offsets();
    offsets.resize(part.nodes);
    archive.trajectory(equations.problem().populations[entry.first].name + ".offsets",
                       {*part.grid, offsets});
    if (archive.restoring()) chains.set_stagger(entry.first, std::move(offsets));
  }
}

}  // namespace fpk
