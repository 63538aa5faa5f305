#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "model/quadratic_controls.hpp"
#include "space_time/accounts.hpp"
#include "time/equilibrium.hpp"
#include "time/space_time_search.hpp"
#include "time/time_levels.hpp"

namespace fpk {

/// Solves for all densities and values at once, in time or steady. It works its way up from coarse
/// grids, each of which gives the next its guess and its time levels. Every call that is not const
/// is collective.
class SpaceTimeSolver {
 public:
  struct Plan {
    SpaceTimeSearch::Options search;
    Tolerance tolerance;
    bool stationary = false;
    std::vector<double> snapshots;
    std::vector<double> breakpoints;
    std::vector<double> levels;  ///< If they are given.
    double accuracy = 0;
    int most_levels = 0;
    double scale = 1;  ///< Of the steps that the accuracy calls for.
    const Method* method = nullptr;
  };
  /// Where a solve has ended, for another to start from.
  struct Start {
    SpaceTimeVector path;
    double gap;  ///< The L1 change of the densities from the grid before, over their mass.
    bool corrects;
  };

  SpaceTimeSolver(const Problem& problem, Plan plan);

  /// Passes over the grids that are no finer than that. It has no effect after a restart.
  void start_from(const Start& start);
  /// The same for the coarse run of a solve on finer grids, with half of its levels unless they are
  /// given.
  void start_beside(const SpaceTimeSolver& finer);

  /// Returns whether it converged.
  bool solve(Monitor& monitor);
  /// Grows whenever a restart would find less to do.
  int progress() const { return search_.gains() + stages_; }

  /// These follow a solve that was not stopped.
  Start end() const { return {path_.value(), gap_, search_.corrects()}; }
  const SpaceTimeVector& path() const { return path_.value(); }
  const SpaceTimeAccounts& accounts() const { return accounts_.value(); }
  void load_density(int population, int level, Field& density);
  const Field& value(int population, int level);
  std::span<const Field> control(int population, int level);
  /// Why it may not have converged, as advice.
  std::string failure() const;
  /// Reasons to doubt a result that has converged. Collective.
  std::vector<std::string> warnings() const;

  bool is_solved() const { return accounts_.has_value(); }
  int levels() const { return path_ ? path_->layout.levels() : 0; }
  /// Whether an error of that size may be one of its steps, and not of its grid.
  bool lacks_levels(double error) const {
    return plan_.levels.empty() && (static_cast<double>(levels() - std::ssize(plan_.snapshots)) >
                                        0.75 * plan_.most_levels ||
                                    gap_ < error / 2);
  }
  bool is_first_order() const { return equations_->bdf2_weight() < 1; }
  const SweepReport& report() const { return report_; }
  const SpaceTimeSearch& search() const { return search_; }
  /// The work on the last grid and levels, as a count and in the units of `Stepper::work`.
  SpaceTimeSearch::Count last_count() const;
  double work() const;

  void archive(Archive& archive);

 private:
  Box halved(Box box, int depth) const;
  Problem problem_at(int depth) const;
  int deepest() const;
  std::vector<double> levels_at(int depth, const SpaceTimeVector* guess) const;
  void set_up(int depth, const std::vector<double>& levels);
  void name_controls(int population);
  void enter(int depth, const SpaceTimeVector* guess);
  bool search_here(Monitor& monitor);
  std::vector<double> stopping_rule() const;
  void go_on(bool converged);
  bool is_last() const { return depth_ == 0 && refits_ == 0; }

  ClosedProblem closed_;
  const Problem& problem_ = closed_.problem;
  Plan plan_;
  TimeLevels chooser_;
  SpaceTimeSearch search_;
  std::unique_ptr<SpaceTimeEquations> equations_;
  std::optional<SpaceTimeVector> path_;
  std::vector<double> coarser_;  ///< The densities of the grid before, on this one.
  int depth_ = 0;                ///< How often the present grids are halved.
  int refits_ = 0;               ///< How often their levels are still to be fitted anew.
  double gap_ = 0.3;
  SpaceTimeSearch::Count entered_;
  int stages_ = 0;  ///< The searches that this process has ended.
  SweepReport report_;
  bool converged_ = false;     ///< On the last grid.
  std::vector<double> found_;  ///< The path as the search left it, once the accounts change it.
  std::optional<SpaceTimeAccounts> accounts_;
  std::vector<Field> shown_;
};

}  // namespace fpk
