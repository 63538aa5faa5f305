// How a SpaceTimeSearch deals with named controls.

#include <algorithm>

#include "model/controls.hpp"
#include "time/space_time_search.hpp"

namespace fpk {
namespace {

/// The reach of controls grows by this factor, until a cost is taken to be unbounded.
constexpr double widening = 16;
constexpr double furthest = 1e6;
constexpr int most_rounds = 20;
/// The part of a horizon in which a control may grow without bound.
constexpr double last_part = 1e-3;
/// Other minima are looked for at all nodes and levels of a path with up to so many. The grids
/// before a larger one have had that, so it gets just one node in so many.
constexpr double explored_nodes = 3000;
constexpr int explored_stride = 17;

}  // namespace

void SpaceTimeSearch::impose_regularisations() {
  for (auto& [p, policy_solver] : equations_->generators().policy_solvers())
    policy_solver.regularisation = path_->regularisations[p];
}

/// By population. Empty if a coefficient fails on the path.
std::map<int, ControlSurvey> SpaceTimeSearch::survey(bool explores) {
  SpaceTimeGenerators& generators = equations_->generators();
  const SpaceTimeLayout& layout = equations_->layout();
  std::map<int, ControlSurvey> found;
  for (auto& [p, policy_solver] : generators.policy_solvers())
    policy_solver.survey =
        &found.try_emplace(p, equations_->problem().populations[p], *layout.parts()[p].grid)
             .first->second;
  bool failed = false;
  try {
    generators.follow(path_->values);
    const bool small =
        node_count(layout.parts()[0].grid->box()) * layout.levels() <= explored_nodes;
    for (auto& entry : generators.policy_solvers())
      entry.second.explored = explores ? (small ? 1 : explored_stride) : 0;
    for (int n = 0; n < layout.levels(); ++n) {
      using Stage = ControlSurvey::Stage;
      for (auto& [p, each] : found) {
        if (layout.times()[n] > (1 - last_part) * layout.times().back())
          each.enter(path_->regularisations[p].reach * widening < furthest ? Stage::near_end
                                                                           : Stage::end);
      }
      generators.show(n);
    }
    raise_deferred();
  } catch (const Error&) {
    failed = true;  // Newton's method has met the same error, or will.
  }
  for (auto& entry : generators.policy_solvers()) {
    entry.second.survey = nullptr;
    entry.second.explored = 0;
  }
  if (failed) return {};
  for (auto& entry : found) entry.second.close();
  return found;
}

/// Looks whether each control is at its true minimum, and returns whether to solve again. Throws
/// `InputError` if it has none.
bool SpaceTimeSearch::review(bool converged, int round) {
  bool again = false;
  for (const auto& [p, found] : survey(true)) {
    Regularisation& regularisation = path_->regularisations[p];
    const bool was_widened = regularisation.reach > Regularisation().reach;
    if (found.unbounded() &&
        (converged ? regularisation.reach >= furthest : was_widened && in_turn_))
      throw InputError(found.unbounded()->what(), found.unbounded()->place());
    if (found.is_pinned() && (converged || (!was_widened && !found.trespass()))) {
      regularisation.reach *= widening;
      again = true;
    } else if (found.trespass()) {
      if (converged || in_turn_)
        throw InputError(found.trespass()->what(), found.trespass()->place());
      last_error_ = found.trespass();
    } else if (found.unbounded()) {
      last_error_ = found.unbounded();
    }
    again = again || found.rugged() > regularisation.rugged;
    regularisation.rugged = std::max(regularisation.rugged, found.rugged());
  }
  impose_regularisations();
  return again && round < most_rounds && !is_spent();
}

/// A cold start is the best answer to the first guess, which policy iteration finds from anywhere.
bool SpaceTimeSearch::solve_with_controls(const Tolerance& tolerance) {
  impose_regularisations();
  if (!path_->regularisations[equations_->generators().policy_solvers().begin()->first].measured) {
    if (!warm_) {
      unknowns_ = Unknowns::values;
      if (!equations_->is_steady()) equations_->set_bdf2_weight(0);
      // A first policy that never leads out would have no value.
      const auto is_patient = [&](const Population& each) {
        return each.plays() && each.discount == 0 && (each.myopic || equations_->is_steady());
      };
      if (std::ranges::any_of(equations_->problem().populations, is_patient))
        equations_->generators().viscosity = equations_->slow_rate();
      through_viscosity(on_the_way);
    }
    for (const auto& [p, found] : survey(false))
      found.measure(!in_turn_, path_->regularisations[p]);
    impose_regularisations();
    unknowns_ = Unknowns::densities;
    if (!warm_ && !in_turn_) attempt_or_return(on_the_way);
    unknowns_ = Unknowns::all;
  }
  for (int round = 0;; ++round) {
    const bool converged = solve_game(tolerance);
    if (!review(converged, round)) return converged && round < most_rounds;
  }
}

}  // namespace fpk
