#pragma once

#include <optional>
#include <string>
#include <vector>

#include "solver/number_gaps.hpp"
#include "solver/run.hpp"

namespace fpk {

/// Estimates the error of a run from a twin with half the cells and steps twice as long, which
/// follows it from snapshot to snapshot. Calls that are not const are collective.
///
/// At order p the L1 gap between the two is 2^p - 1 times the error. Schemes of second order often
/// fall to first, so their gap is halved, which is right within a factor of two either way.
/// Where mass leaves, the gaps in how much did by each way, and in when it did, count too, or in a
/// steady state those in the rates. So do those in the cost of a player whose path is solved for,
/// in moments and in prices.
class Estimator {
 public:
  /// In a steady state, a population that can die out has done so below this part of its mass.
  static constexpr double least_steady_mass = 1e-4;
  /// The twin iterates by Anderson's method, in the memory that the run's own has freed. If the run
  /// has another method, it keeps just this many steps.
  static constexpr int narrow_window = 5;

  /// The run must be scheduled, and at its start. The twin lands on the `landmarks` in any case.
  Estimator(Run& run, const std::vector<double>& landmarks);

  /// The problem of the twin.
  static Problem coarsened(Problem problem);

  /// Solves the twin of an implicit or stationary problem, within so many sweeps. These return
  /// false if they were asked to stop.
  bool converge(Run& run, int most_sweeps, Listener& listener);
  /// Compares the two, if the run is at a time for that.
  bool follow(Run& run, Listener& listener);

  /// By population, at the worst time so far; NaN if the twin has failed.
  std::vector<double> errors() const;
  /// Where its error is largest, as in "0.01 of its mass".
  std::string measure(int population) const;
  /// Whether all but its moments and the prices are within an accuracy.
  bool is_within_but_for_numbers(int population, double accuracy) const {
    return errors_[population] <= accuracy;
  }
  /// Whether a population has had too little mass for its error to be a part of that.
  bool is_negligible(int population) const {
    return masses_[population] <= least_masses_[population];
  }
  const NumberGaps& numbers() const { return numbers_; }
  /// How much each axis's spacing may be to blame, from the second differences of the density.
  const std::vector<Point>& bending() const { return bending_; }
  /// The largest mean cell Peclet number at a snapshot.
  double peclet() const { return peclet_; }
  /// Why there is no estimate, or empty.
  const std::string& failure() const { return failure_; }
  /// Whether the twin's iteration has moved on since it was made or restored.
  bool progressed() const { return progressed_; }

  void archive(Archive& archive);

 private:
  void start_elsewhere();
  void look_at_order(Run& run);
  bool sweep_until_close(int most_sweeps, Listener& listener);
  bool looks_at_series(Run& run) const;
  std::vector<double> lasting_parts(Run& run) const;
  void compare(Run& run);
  void compare_losses(Run& run);
  void look_at_rates(Run& run);
  bool knows_mass(Run& run, int population) const;
  void note(Run& run, int population, double gap, int measure);
  double error_in_numbers(int population) const;
  double gap_in_losses(Run& run, int population);
  double rounding_in_rates(Run& run, int population);
  double gap_in_rates(Run& run, int population);
  double gap_in_costs(Run& run, int population);
  bool solve_path(Run& run, Listener& listener);
  void fail(const std::string& why);

  std::optional<Run> twin_;
  std::vector<double> times_;  ///< Of the comparisons.
  double compared_ = -1;
  double gap_per_error_;        ///< What a gap between the two runs is divided by.
  std::vector<double> errors_;  ///< But for those in `numbers_`.
  std::vector<double> masses_;  ///< That they are parts of: the largest so far.
  std::vector<double> least_masses_;
  std::vector<int> worst_;  ///< The measure that has given each error.
  std::vector<Point> bending_;
  NumberGaps numbers_;
  double peclet_ = 0;
  std::string failure_;
  bool progressed_ = false;
};

}  // namespace fpk
