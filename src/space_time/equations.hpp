#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "linear/schur_complement.hpp"
#include "space_time/jacobian.hpp"

namespace fpk {

/// The residual of all densities m, values v and scalar unknowns p at all time levels, or of a
/// steady state, on one set of grids:
///
///      D m - Q(m, v, p)' m - source(m, p)               = 0,
///     -D v + discount v + H(v, m, p) - cost(m, p)       = 0,
///      clears(m, p), or p less its moment of controls   = 0.
///
/// D is given by the `TimeTerms`. H is the Hamiltonian of the `Flows`, and the generator Q under
/// the best control is minus its derivative by v.
///
/// Vectors are laid out by `layout()`. Every call that is not const is collective, and any may
/// throw an `Error` for a coefficient that leaves its range.
class SpaceTimeEquations {
 public:
  /// One time stands for a steady state.
  SpaceTimeEquations(Problem problem, std::vector<double> times);
  SpaceTimeEquations(const SpaceTimeEquations&) = delete;
  SpaceTimeEquations& operator=(const SpaceTimeEquations&) = delete;

  /// The memory that one takes without its derivative.
  static double bytes(const Problem& problem, Grids& grids);

  const Problem& problem() const { return problem_; }
  const SpaceTimeLayout& layout() const { return layout_; }
  bool is_steady() const { return layout_.levels() == 1; }
  void set_times(std::vector<double> times);
  /// From 1 for steps of second order, down to 0 for those of the implicit Euler method, which
  /// never overshoot.
  void set_bdf2_weight(double bdf2_weight);
  double bdf2_weight() const { return bdf2_weight_; }
  void set_unknowns(Unknowns unknowns);
  Unknowns unknowns() const { return unknowns_; }

  ScalarUnknowns& numbers() { return numbers_; }
  SpaceTimeGenerators& generators() { return generators_; }
  const TimeTerms& time_terms() const { return *time_; }
  /// A rate at which the game moves over its whole box.
  double slow_rate() const { return slow_rate_; }

  /// The initial densities at all times, no value, and the first guesses of the numbers.
  SpaceTimeVector at_rest() const;
  /// Sets the entries of a path that are given, and its residual. That is zero at those entries.
  void evaluate(std::span<double> path, std::span<double> residual);
  /// The same, but it calls `visit` whenever the generators show a level, and zeroes nothing.
  void evaluate(std::span<double> path, std::span<double> residual,
                const std::function<void(int)>& visit);

  /// At the path that was evaluated last, which must stay as it is. See `SpaceTimeJacobian`.
  void linearise(std::span<const double> path, const std::vector<double>& scales, bool directly);
  void multiply(std::span<const double> change, std::span<double> product);
  /// In a norm, the equation of a number counts as much as a field.
  double number_weight() const;
  /// For a residual whose parts are over their scales, and whose numbers have that weight.
  void precondition(std::span<const double> residual, std::span<double> change);
  /// Frees the derivative.
  void settle();

 private:
  double find_slow_rate();
  std::vector<double> find_calm_slopes();
  void hold(int level, std::span<double> path);
  void add_generators(int level, std::span<const double> path, std::span<double> residual);
  void drop_given(std::span<double> vector) const;
  void drop_held(std::span<double> vector) const;
  void follow_numbers(std::span<const double> numbers);
  std::span<double> answer_of_numbers(std::span<const double> change);
  void probe_schur_complement(bool directly);

  Problem problem_;
  std::shared_ptr<Grids> grids_;
  SpaceTimeLayout layout_;
  SpaceTimeGenerators generators_;
  ScalarUnknowns numbers_;
  Unknowns unknowns_ = Unknowns::all;
  std::vector<std::vector<double>> initial_;
  double slow_rate_ = 0;
  std::vector<double> calm_;
  double bdf2_weight_ = 1;
  std::unique_ptr<TimeTerms> time_;
  std::optional<SpaceTimeJacobian> jacobian_;
  std::optional<SchurComplement> schur_complement_;
  int schur_complement_age_ = 0;  ///< In linearisations.
  /// If the Schur complement is small, what `follow_numbers` makes of each of its unknowns.
  std::vector<std::vector<double>> responses_;
  std::vector<double> scales_;
  std::array<std::vector<double>, 2> scratch_;
  std::vector<char> active_;
  std::span<const double> linearised_;
  std::vector<std::vector<double>> inflows_;  ///< By population and place.
};

}  // namespace fpk
