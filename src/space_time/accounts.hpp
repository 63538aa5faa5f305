#pragma once

#include <vector>

#include "grid/ledger.hpp"
#include "scheme/player.hpp"
#include "space_time/equations.hpp"

namespace fpk {

/// What a path comes to. Figures that do not apply are NaN.
struct SpaceTimeAccounts {
  /// Each level of `path` loses its undershoots, and keeps its net mass. Collective.
  SpaceTimeAccounts(SpaceTimeEquations& equations, std::span<double> path);

  /// By level: the mass that has gone by each way, and the rate at which it goes.
  std::vector<Ledger> lost;
  std::vector<Ledger> rates;

  /// The most mass that this has moved, as a part of a switching group's.
  double correction = 0;
  /// In a steady state that gains mass, the net loss as a part of all gains and losses.
  double imbalance = 0;

  /// By population.
  std::vector<Player::Score> scores;
  std::vector<double> stakes;  ///< The sizes of all that it pays, added up.
  std::vector<double> decay_rates;
  std::vector<double> ergodic_costs;
  /// The most of its mass that pays to keep off a wall whose noise would do that for free.
  std::vector<double> pressed;
};

}  // namespace fpk
