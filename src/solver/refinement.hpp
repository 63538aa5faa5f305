#pragma once

#include <optional>
#include <string>
#include <vector>

#include "solver/estimator.hpp"
#include "solver/placement.hpp"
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

/// Decides how many cells and steps to try after a run that has missed its accuracy, and what to
/// tell the user when nothing is left. It keeps the errors so far, from which it takes the order of
/// convergence, and the work.
class Refinement {
 public:
  /// Above this error, the grid does not resolve the solution, and the error says nothing of an
  /// order.
  static constexpr double unresolved = 0.1;

  /// `fits` says whether a resolution fits into memory. Collective.
  using Fits = std::function<bool(const Resolution&)>;

  /// The budget is in seconds.
  explicit Refinement(double budget) : budget_(budget * work_per_second) {}

  /// The proposed grids with more cells, where the problem allows that, and shorter steps, unless
  /// they are given. Empty if that would not help, or would pass the budget.
  std::optional<Resolution> next(Run& run, Resolution present, const Placement::Proposal& proposal,
                                 double error, double error_of_steps, bool steps_are_free,
                                 const Fits& fits);
  /// Takes note of a pass that is no finer than the run, but has other nodes or another scheme.
  void repeat(const Run& run, const Resolution& next, bool is_finer_somewhere);
  /// Counts the work of a pass, unless it is the first.
  void spend(const Run& run) { spent_ += expected_ > 0 ? run.effort().work : 0; }

  /// The work that the last pass which it chose should take, and the most that it may.
  double expected_work() const { return expected_; }
  double most_work() const;
  /// By how much that pass shrinks the cells, where they matter most.
  double shrinking() const { return shrinking_; }

  /// Whether the last refinement gained far less than the scheme should, or than one of second
  /// order.
  bool converges_slowly(const Run& run, double error) const {
    return last_factor_ > 1 && order(error) < 0.65 * std::max(2, run.method().order());
  }

  /// What to do about a run that has missed.
  std::string advice(Run& run, const Estimator& estimator, bool could_refine) const;

  void archive(Archive& archive);

 private:
  static constexpr double work_per_second = 1e9;

  double order(double error) const;

  double budget_;
  double spent_ = 0;
  double expected_ = 0;
  double last_error_ = 0;
  /// By which the last refinement was to shrink spacing and step, or 1 if it says nothing of an
  /// order.
  double last_factor_ = 1;
  double last_gain_ = 1;  ///< That placing the nodes promised then.
  double shrinking_ = 1;
  double first_error_ = 0;
  double total_factor_ = 1;
};

}  // namespace fpk
