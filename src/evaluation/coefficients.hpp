#pragma once

#include <deque>
#include <functional>

#include "evaluation/couplings.hpp"
#include "evaluation/dynamics.hpp"
#include "evaluation/reactions.hpp"

namespace fpk {

/// The motions and reactions of all populations on their grids. Every call that is not an accessor
/// is collective.
class Coefficients {
 public:
  Coefficients(const Problem& problem, Grids& grids, Couplings& couplings, MotionOf motion)
      : couplings_(couplings) {
    for (int p = 0; p < std::ssize(problem.populations); ++p) {
      const Grid& grid = grids.of(problem.populations[p].box);
      dynamics_.emplace_back(problem.populations[p], grid, grids.obstacles(p), motion);
      reactions_.emplace_back(problem, p, grid, grids.obstacles(p));
    }
  }

  /// Evaluates `dynamics` everywhere, with what the couplings were last set to.
  void sample() {
    for (Dynamics& each : dynamics_) each.update(couplings_, each.grid().whole());
    Dynamics::fill_halos(dynamics_);
  }
  /// The same for a look that no step needs, such as at the end of the horizon, where a coefficient
  /// may have a pole. Returns whether `look` could be done.
  bool try_sampling(const std::function<void()>& look) {
    try {
      sample();
      look();
      raise_deferred();
      return true;
    } catch (const Error&) {
      return false;
    }
  }
  const std::deque<Dynamics>& dynamics() const { return dynamics_; }
  std::deque<Reactions>& reactions() { return reactions_; }

 protected:
  Couplings& couplings_;
  std::deque<Dynamics> dynamics_;
  std::deque<Reactions> reactions_;
};

}  // namespace fpk
