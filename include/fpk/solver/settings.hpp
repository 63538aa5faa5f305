#pragma once

#include <functional>
#include <vector>

#include "fpk/parallel/communicator.hpp"

namespace fpk {

enum class Scheme {
  markov,         ///< The first-order scheme of Carlini and Silva.
  remap,          ///< The semi-Lagrangian scheme of order 2 or 9.
  finite_volume,  ///< The implicit scheme.
  automatic       ///< Whichever suits the problem, but never `markov`.
};

/// How a game, or any problem that looks ahead in time, finds its fixed point.
enum class Iteration {
  anderson,
  picard,
  fictitious_play,
  newton,    ///< For `finite_volume` alone.
  automatic  ///< Newton's method for a game in `finite_volume`, after learning if need be; else
             ///< Anderson's.
};

/// What the tolerance bounds.
enum class StoppingRule {
  residual,  ///< max |F(m) - m|, where F is one sweep or one whole Newton step.
  increment  ///< The change from one iterate to the next, as in the paper.
};

/// How to solve a problem, with the defaults of `fpk-run`. Under `App`, a flag of the same name
/// wins over a member.
struct Settings {
  Scheme scheme = Scheme::automatic;
  /// The largest time step. If it is 0, `step_for_spacing` gives it from the finest spacing, for
  /// the two explicit schemes. Otherwise the solver chooses.
  double step = 0;
  std::function<double(double)> step_for_spacing;
  /// Warn of an unstable step, in place of shortening it.
  bool fixed_step = false;

  Iteration solver = Iteration::automatic;
  StoppingRule stop_on = StoppingRule::residual;
  /// If not 0, this bounds the residual itself, in place of `relative_tolerance`.
  double tolerance = 0;
  int max_sweeps = 1000;

  /// The number of equal intervals between snapshots, unless their times are given.
  int snapshots = 10;
  std::vector<double> snapshot_times;

  /// The L1 error to aim for at the snapshots, as a part of the mass. A solve that misses one
  /// which is given here has not converged. If it is 0, `default_accuracy` is the aim.
  double accuracy = 0;
  /// Solve on a coarser grid too, to estimate that error. Only then are grids refined.
  bool estimate_error = true;
  /// Solve for the steady state that the initial data lead to, in place of the path in time.
  bool stationary = false;

  /// For `solve` alone: the ranks that take part, and whether the result holds the fields of all
  /// snapshots, or just those of the last.
  Communicator communicator;
  bool keep_snapshots = true;

  /// The bound on the residual over the largest density.
  double relative_tolerance = 1e-8;
  /// If it is 0, it is 1e-3 in 1D and 1e-2 otherwise. Missing it on a given grid, or with a given
  /// step, is only a warning.
  double default_accuracy = 0;
  /// The most work that refinement may take, in seconds of one core. It is counted, and not timed.
  double budget = 300;
  /// The order of `remap` in space: 2 or 9. If it is 0, the solver chooses.
  int order = 0;
};

}  // namespace fpk
