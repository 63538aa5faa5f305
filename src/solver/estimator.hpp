#pragma once

#include <string>
#include <vector>

#include "solver/mesh_monitor.hpp"
#include "solver/number_gaps.hpp"
#include "solver/run.hpp"

namespace fpk {

/// Estimates the error of a solution from a coarse run with half the cells and steps twice as long.
/// Calls that are not const are collective.
///
/// At order p the L1 gap between the two is 2^p - 1 times the error. Schemes of second order often
/// fall to first, so their gap is halved, which is right within a factor of two either way.
/// Where mass leaves, the gaps in how much did by each way, and in when it did, count too, or in a
/// steady state those in the rates. So do those in the cost of a player whose path is solved for,
/// in moments and in prices.
///
/// At high order the coarse run has two thirds of the cells. Its gap is trusted to be many times
/// the error only as far as the two densities show that order, by their roughness.
///
/// Point masses and filaments do not converge in L1. They are judged by their place and weight: the
/// distance of transport between the marginals takes the place of the L1 gap.
class Estimator {
 public:
  /// In a steady state, a population that can die out has done so below this part of its mass.
  static constexpr double least_steady_mass = 1e-4;

  /// The solution must be at its start.
  explicit Estimator(Solution& run);

  /// Those at which the densities are compared, so that the coarse run must land on them.
  const std::vector<double>& times() const { return times_; }
  /// Starts anew, from time zero.
  void forget();
  /// Call it at each time of the solution, with the work so far. If it returns true, bring the
  /// coarse run up to that time and call `compare`.
  bool wants_coarse_run(Solution& run, double work);
  void compare(Solution& run, Solution& coarse_run);

  /// Finds the populations whose L1 errors have not fallen as those of a function would, from those
  /// of a pass whose cells were wider by a factor.
  void find_singular(const std::vector<double>& earlier, double factor, double accuracy);
  bool is_singular(int population) const { return singular_[population] != 0; }
  /// What a later pass needs for that.
  const std::vector<double>& strong_errors() const { return errors_; }

  /// By population, at the worst time so far.
  std::vector<double> errors() const;
  /// Where its error is largest, as in "0.01 of its mass".
  std::string measure(int population) const;
  /// Whether all but its moments and the prices are within an accuracy.
  bool is_within_but_for_numbers(int population, double accuracy) const {
    return own_error(population) <= accuracy;
  }
  /// Whether a population has had too little mass for its error to be a part of that.
  bool is_negligible(int population) const {
    return masses_[population] <= least_masses_[population];
  }
  /// Whether it has had to allow for less than the second order.
  bool sees_low_order() const;
  /// Whether it has seen clearly more.
  bool sees_high_order() const;
  /// Whether a high order has met densities so smooth that more cells would gain nothing.
  bool has_cells_enough() const;
  /// What the steps add to the estimate. Their gap counts for more if the grid's order is low.
  double error_of_steps(const Run& run) const;
  const NumberGaps& numbers() const { return numbers_; }
  const MeshMonitor& monitor() const { return monitor_; }
  /// The largest mean cell Peclet number at a snapshot.
  double peclet() const { return peclet_; }

  void archive(Archive& archive);

 private:
  void look_at_order(Solution& run);
  double gap_in_densities(Solution& run, Solution& coarse_run, int population);
  bool is_at_snapshot(const Solution& run) const;
  std::vector<double> lasting_parts(Solution& run) const;
  void compare_all(Solution& run, Solution& coarse_run);
  void look_at_rates(Solution& run);
  bool knows_mass(Solution& run, int population) const;
  void note(int population, double gap, int measure);
  double own_error(int population) const {
    return (is_singular(population) ? weak_errors_ : errors_)[population];
  }
  double gap_in_places(Solution& run, Solution& coarse_run, int population) const;
  double error_in_numbers(int population) const;
  double gap_in_losses(Solution& run, Solution& coarse_run, int population) const;
  double gap_in_rates(Solution& run, Solution& coarse_run, int population) const;

  const Problem& problem_;
  bool stationary_;
  std::vector<double> times_;  ///< Of the comparisons.
  double compared_ = -1;
  double roughness_ = 0;        ///< The most that a density has had, over its mass.
  double gap_per_error_;        ///< What a gap between the two runs is divided by.
  std::vector<double> errors_;  ///< But for those in `numbers_`.
  std::vector<double> masses_;  ///< That they are parts of: the largest so far.
  std::vector<double> least_masses_;
  std::vector<int> worst_;           ///< The measure that has given each error.
  std::vector<double> weak_errors_;  ///< With the distance of transport for the L1 gap.
  std::vector<double> singular_;     ///< 1 or 0.
  MeshMonitor monitor_;
  NumberGaps numbers_;
  double peclet_ = 0;
  std::vector<double> lasting_;  ///< Of gaps at the present time; see `lasting_parts`.
};

}  // namespace fpk
