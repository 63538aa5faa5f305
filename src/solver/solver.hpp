#pragma once

#include <optional>
#include <vector>

#include "solver/pass.hpp"

namespace fpk {

/// Solves any problem: it chooses a scheme, and makes ever finer passes until one meets the
/// accuracy or nothing more can be done. Every call that is not const is collective.
class Solver {
 public:
  /// Checks the problem, sets up its initial state and tries every coefficient on it. Throws
  /// `InputError` for whatever is wrong or does not fit.
  Solver(Problem problem, Settings settings, Budget::Demand demand = {});
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;

  /// The checks of the constructor alone, made on a small grid if the real one is large.
  static Plan check(const Problem& problem, const Settings& settings, Budget::Demand demand);

  /// Runs until the end, or until the ranks agree to stop. It pauses then, and whenever they agree
  /// to save.
  Outcome run(Observer& observer);
  Outcome run();

  /// The run, and one population of it, at the time reached.
  Run& state() { return pass_.value().run(); }
  const Field& density(int population) { return state().density(population); }

 private:
  /// Whether the scheme may still change, and whether anything may.
  enum class Stage { first_scheme, second_scheme, scheme_settled, settled };

  void begin_pass(const Resolution& resolution);
  bool reconsider_scheme(double lasting);
  bool fits(const Resolution& resolution) const;
  std::optional<Resolution> next_resolution();
  Result::Status solve_in_passes(Observer& observer, Listener& listener);
  void warn(Result::Status status, Listener& listener);
  void archive(Archive& archive);
  void pause(Observer& observer);

  Problem problem_;  ///< With the grids of the present pass.
  Settings settings_;
  Budget::Demand demand_;
  std::vector<Box> given_boxes_;  ///< Those of a checkpoint that names none.
  std::vector<double> landmarks_;
  std::vector<std::string> hidden_features_;  ///< As warnings.
  Plan plan_;
  Resolution resolution_;
  Refinement refinement_;
  Stage stage_ = Stage::first_scheme;
  double first_scheme_error_ = 0;
  bool may_refine_ = true;  ///< Not after a restart of a finished run, or a pass that failed.
  std::optional<Pass> pass_;
};

}  // namespace fpk
