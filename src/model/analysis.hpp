#pragma once

#include <string>
#include <vector>

#include "grid/quadrature.hpp"
#include "model/terms.hpp"

/// What follows from a problem's statement, before anything is solved.
namespace fpk {

bool is_field(const Input& input);
/// Whether it follows from the populations: it is no coordinate, no control and not the time.
bool is_signal(const Input& input);
/// Whether a coefficient depends on any population.
bool reads_populations(const Coefficient& coefficient);
/// Whether the motion, or the gains and losses, of any population depend on a population.
bool is_coupled(const Problem& problem);
/// Whether its drift reads a density that the grid does not see as smoothed, so that it may form
/// shocks.
bool steepens(const Problem& problem, const Population& population);
bool has_absorbing_side(const Population& population);
/// Whether it is given, and is not the constant zero.
bool acts(const Coefficient& coefficient);
bool reads_position_alone(const Coefficient& coefficient);
bool reads(const Coefficient& coefficient, const Input& input);
bool has_several_components(const std::array<Coefficient, max_axes>& column);
/// Whether a noise column has several components.
bool is_correlated(const Population& population);
/// Whether such a column meets a side of that kind at an angle.
bool is_oblique_to(const Population& population, Boundary side);
std::string name_of(const Problem& problem, const Input& input);
/// The most axes that a population has.
int dimension_of(const Problem& problem);
const AxisNames& names_of_axes(const Problem& problem);

/// Its mass over the volume of its box.
double mean_density(const Population& population);

/// A value that an input of a population's coefficient might take, at a `part` of its usual range.
double typical_value(const Problem& problem, const Population& population, const Input& input,
                     double part);

/// A term at such values, or NaN if it fails.
double typical_result(const Problem& problem, const Term& term, double part, double part_of_fields);

/// Evaluates a coefficient that reads only coordinates, and the time as zero.
LineFunction along_lines(const Coefficient& coefficient);

/// When a moment or convolution is looked at, kept within the horizon.
class Timing {
 public:
  Timing(const Problem& problem, const Input& input);

  bool shifted() const { return static_cast<bool>(at_) || integrates_; }
  bool integrates() const { return integrates_; }
  bool looks_ahead() const { return looks_ahead_; }
  double operator()(double time) const;

  /// The earliest and latest times looked at from `time` on.
  std::array<double, 2> needed_from(double time) const;
  /// The longest stretch of the past that is needed at once.
  double longest_memory() const;

 private:
  Lookup at_;
  double end_;
  bool integrates_ = false;
  bool looks_ahead_ = false;
  std::vector<std::array<double, 2>> needed_;
};

/// All moments and convolutions.
std::vector<Input> derived_inputs(const Problem& problem);

/// Whether the solution is a fixed point, rather than the result of one march in time.
bool is_implicit(const Problem& problem);
bool is_game(const Problem& problem);
/// Whether nothing in it tells one place from another, so that all its fields stay constant in
/// space.
bool is_homogeneous(const Problem& problem);

}  // namespace fpk
