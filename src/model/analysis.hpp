#pragma once

#include <string>
#include <vector>

#include "fpk/model/problem.hpp"
#include "grid/quadrature.hpp"
#include "parallel/error.hpp"

/// What follows from a problem's statement, before anything is solved.
namespace fpk {

/// A part of a problem, by the names that a case file has for it.
struct Place {
  std::string section;  ///< "population.prey", "moment.centre", or empty for the top level.
  std::string key;      ///< "drift.x", or empty for the whole section.

  /// "population prey: drift.x".
  std::string text() const;
};
Place place_of(const Population& population, std::string key);

/// A coefficient with its place, and the population on whose grid it is evaluated.
struct Term {
  Place place;
  const Coefficient* coefficient;
  const Population* population;
};

/// The coefficients that move a population without its control.
std::vector<Term> motion_terms(const Population& population);
/// All coefficients that a problem gives, but for initial data and kernels.
std::vector<Term> all_terms(const Problem& problem);

bool is_field(const Input& input);
/// Whether a coefficient depends on any population.
bool reads_populations(const Coefficient& coefficient);
std::string name_of(const Problem& problem, const Input& input);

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

}  // namespace fpk
