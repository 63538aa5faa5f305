#pragma once

#include <optional>
#include <string>
#include <vector>

#include "solver/estimator.hpp"
#include "solver/run.hpp"

namespace fpk {

/// How finely a problem is solved.
struct Resolution {
  const Method* method = nullptr;
  std::vector<Box> boxes;  ///< By population.
  double step_scale = 1;   ///< Of the steps that the solver chooses.
  double stride = 1;       ///< The part of that scale which the grids do not account for.
  Iteration iteration = Iteration::anderson;

  void archive(Archive& archive);
  bool operator==(const Resolution&) const = default;
};

/// Doubles the cells of the boxes that may be refined, until their coefficients hide nothing
/// between the nodes or the grids are large. Returns a warning for each that still does.
std::vector<std::string> reveal_features(const Problem& problem, std::vector<Box>& boxes);

/// Decides what to try after a run that has missed its accuracy, and what to tell the user when
/// nothing is left. It keeps the errors so far, from which it takes the order of convergence.
class Refinement {
 public:
  /// `fits` says whether a resolution fits into memory. Collective.
  using Fits = std::function<bool(const Resolution&)>;

  /// Finer grids, where the problem allows that, and shorter steps, unless they are given. Empty if
  /// that would not help, or would pass the budget of work.
  std::optional<Resolution> next(Run& run, const Resolution& present, const Estimator& estimator,
                                 bool steps_are_free, const Fits& fits);

  /// Whether the last refinement gained less than a second-order scheme should.
  bool converges_slowly(double error) const { return last_factor_ > 1 && order(error) < 1.3; }

  /// Starts the record of errors anew, for another scheme.
  void forget() { last_factor_ = 1; }

  /// What to do about a run that has missed.
  std::string advice(Run& run, const Estimator& estimator, bool could_refine) const;

  void archive(Archive& archive);

 private:
  double order(double error) const;

  double last_error_ = 0;
  double last_factor_ = 1;  ///< By which the last refinement was to shrink spacing and step.
  double first_error_ = 0;
  double total_factor_ = 1;
};

}  // namespace fpk
