// How a SpaceTimeSearch finds the offsets of the staggered scheme.

#include "parallel/pause.hpp"
#include "space_time/stagger_fit.hpp"
#include "time/space_time_search.hpp"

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
bool SpaceTimeSearch::fit_staggers(bool freely) {
  SpaceTimeGenerators& generators = equations_->generators();
  generators.follow(path_->values);
  generators.show(0);
  std::map<int, StaggerFit> fits;
  bool changes = false;
  for (const auto& entry : generators.policy_solvers()) {
    const StaggerFit& fit = fits.try_emplace(entry.first, generators, entry.first).first->second;
    changes = changes || fit.undershoots || (freely && fit.change > least_change);
  }
  for (auto& [p, fit] : fits) {
    if (changes) generators.set_stagger(p, std::move(freely ? fit.offsets : fit.sound));
  }
  return changes;
}

/// From a path that is near, by Newton's method alone. Anything dearer would leave no budget for
/// doing without offsets.
bool SpaceTimeSearch::settle_staggers(const Tolerance& tolerance, bool from_guess) {
  for (int round = from_guess ? 0 : 1; round < most_rounds; ++round) {
    if (!attempt_or_return(round == 0 ? to_fit : tolerance)) return false;
    if (!is_last_ || (!fit_staggers(round < most_fits) && round > 0)) return true;
  }
  return false;
}

/// The offsets stay as they are while Newton's method runs, so that each node has one smooth cost.
/// Those of a guess are tried first, and then those of the solution without any.
bool SpaceTimeSearch::solve_staggered(const Tolerance& tolerance) {
  SpaceTimeGenerators& generators = equations_->generators();
  const auto is_on = [&](const auto& entry) { return generators.stagger(entry.first).is_on(); };
  unstaggered_ = false;
  std::vector<double> start = path_->values;
  for (const bool from_guess : {true, false}) {
    if (!from_guess) {
      if (!solve_game(to_fit)) return false;
      start = path_->values;
      if (!fit_staggers(true)) break;
    }
    if (std::ranges::none_of(generators.policy_solvers(), is_on)) continue;
    if (settle_staggers(tolerance, from_guess)) return true;
    if (is_spent()) return false;
    for (const auto& entry : generators.policy_solvers()) generators.set_stagger(entry.first, {});
    path_->values = start;
    unstaggered_ = !from_guess;
  }
  move_on(true);
  return solve_game(tolerance);
}

/// The offsets follow from iterates that are far from converged, so a search that was taken up
/// again half way would end elsewhere. It goes back to its start instead.
bool SpaceTimeSearch::solve_staggered_or_return(const Tolerance& tolerance) {
  const SpaceTimeVector start = *path_;
  const bool was_warm = warm_;
  const int gains = gains_;
  try {
    return solve_with_controls(tolerance);
  } catch (const Stopped&) {
    SpaceTimeGenerators& generators = equations_->generators();
    for (const auto& entry : generators.policy_solvers()) generators.set_stagger(entry.first, {});
    generators.viscosity = 0;
    *path_ = start;
    warm_ = was_warm;
    gains_ = gains;
    throw;
  }
}

void SpaceTimeSearch::archive_staggers(Archive& archive, SpaceTimeEquations& equations) {
  archive.number("unstaggered", unstaggered_);
  SpaceTimeGenerators& generators = equations.generators();
  for (const auto& entry : generators.policy_solvers()) {
    const SpaceTimeLayout::Part& part = equations.layout().parts()[entry.first];
    std::vector<double> offsets = generators.stagger(entry.first).offsets();
    offsets.resize(part.nodes);
    archive.trajectory(equations.problem().populations[entry.first].name + ".offsets",
                       {*part.grid, offsets});
    if (archive.restoring()) generators.set_stagger(entry.first, std::move(offsets));
  }
}

}  // namespace fpk
