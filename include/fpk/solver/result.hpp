#pragma once

#include <cstdint>
#include <limits>
#include <map>
#include <string>
#include <vector>

#include "fpk/coupling/statistics.hpp"
#include "fpk/solver/settings.hpp"

namespace fpk {

/// What a solve found. A figure that does not apply is NaN. All ranks hold the same, but for the
/// fields.
struct Result {
  static constexpr double none = std::numeric_limits<double>::quiet_NaN();

  /// `not_converged`: an iteration gave up, or the accuracy was missed or cannot be told.
  enum class Status { finished, not_converged, stopped };

  /// This rank's fields at one time, by the names that a snapshot file has for them. Each is laid
  /// out as [z][y][x], with the components of a vector last. Every rank has all of a marginal.
  struct Snapshot {
    double time = 0;
    std::map<std::string, std::vector<double>> fields;
  };

  struct Population {
    std::string name;
    Box box;  ///< With the cells that were used.
    /// This rank has the nodes from `begin` up to, but without, `end`.
    Index begin{};
    Index end{};
    std::vector<Snapshot> snapshots;

    Statistics statistics;  ///< At the end.
    double cost = none;     ///< The integral of the value against the initial density.
    double exploitability = none;
    /// The worst of the L1 error over the largest mass, and the relative errors of its numbers.
    double error_estimate = none;
    double decay_rate = none;  ///< Of a stationary shape whose mass leaks.

    /// The net mass that has left by each exit. Absorbing sides are "x.lower", "x.upper" and so on.
    /// For a steady state, it is the rate at which mass leaves.
    std::map<std::string, double> exits = {};
    double born = 0;      ///< The net mass that the source has added,
    double died = 0;      ///< what the death rate has taken,
    double switched = 0;  ///< and what has come from other populations, less what has gone to them.

    double ergodic_cost = none;  ///< Per time, of a stationary player without a discount.

    /// This rank's part of the last density.
    const std::vector<double>& density() const {
      return snapshots.at(snapshots.size() - 1).fields.at("density");
    }
  };

  Status status = Status::finished;
  Scheme scheme = Scheme::markov;
  double time = 0;
  std::int64_t steps = 0;  ///< Of one march.
  int sweeps = 0;
  double residual = none;
  std::vector<std::string> warnings;
  std::vector<Population> populations;

  std::map<std::string, double> moments;  ///< At the end.

  /// The columns of `series.csv`, with a row for each step: "time", "P.mass" and so on.
  std::map<std::string, std::vector<double>> series;
  /// Those of `diagnostics.csv`: "time", and for each population P such as "P.mean_x".
  std::map<std::string, std::vector<double>> diagnostics;

  /// On all grids of the last pass, and on just its last grid, with the Krylov iterations there.
  int newton_steps = 0;
  int finest_newton_steps = 0;
  int finest_krylov_iterations = 0;
  double relative_residual = none;       ///< Over the largest density.
  std::map<std::string, double> prices;  ///< At the end.

  std::vector<std::string> notices;  ///< What the user should know, short of a warning.

  int order = 0;  ///< Of the scheme, in space.

  /// Throws `std::out_of_range` if no population has that name.
  const Population& operator[](const std::string& name) const;
};

}  // namespace fpk
