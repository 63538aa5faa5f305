#pragma once

#include <optional>
#include <vector>

#include "solver/pass.hpp"

namespace fpk {

/// Solves any problem: it chooses a scheme, and makes ever finer passes until one meets the
/// accuracy or nothing more can be done. The answer is the best of them. Every call that is not
/// const is collective.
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

  /// The run of the last pass, and one population of it, at the time reached.
  Run& state() { return pass_.value().run(); }
  const Field& density(int population) { return state().cell_means(population); }

 private:
  /// Whether the scheme may still change.
  enum class Stage { first_scheme, second_scheme, scheme_settled };

  struct Answer {
    Outcome outcome;
    bool is_unsure = false;  ///< It has missed the accuracy, or cannot tell.
    std::string miss;        ///< In words, if it has.

    /// For as long as a better one may follow.
    Outcome so_far() const {
      Outcome found = outcome;
      if (!miss.empty()) found.warnings.push_back(miss);
      return found;
    }
  };

  void begin_pass(const Resolution& resolution);
  bool reconsider_scheme(double lasting);
  bool fits(const Resolution& resolution) const;
  std::optional<Resolution> repeat_of_restart();
  Resolution with_nodes(std::vector<Box> boxes) const;
  std::optional<Resolution> widened(const MeshMonitor& monitor);
  std::optional<Resolution> next_resolution();
  std::optional<Resolution> finer_resolution(const Estimator& estimator,
                                             const Placement::Proposal& placed);
  void begin_finer_pass(const Resolution& resolution, Observer& observer);
  double solve_pass(Observer& observer);
  void take_answer(Observer& observer);
  std::string advice();
  Outcome solve_in_passes(Observer& observer);
  Outcome stop(Observer& observer, bool progressed);
  State archivable();
  void archive(Archive& archive);

  Problem problem_;  ///< With the grids of the present pass.
  Settings settings_;
  Budget::Demand demand_;
  std::vector<Box> given_boxes_;  ///< Those of a checkpoint that names none.
  std::vector<Box> least_boxes_;  ///< On which no coefficient hides a feature.
  std::vector<double> breakpoints_;
  std::vector<std::string> hidden_features_;  ///< As warnings.
  Plan plan_;
  Resolution resolution_;
  Refinement refinement_;
  std::optional<Placement> placement_;
  bool is_restored_ = false;  ///< Whether the present pass is.
  int widenings_ = 0;
  bool has_left_high_order_ = false;
  int placings_ = 0;                    ///< That were passes of their own.
  std::vector<double> earlier_errors_;  ///< In L1, of the pass before.
  Stage stage_ = Stage::first_scheme;
  double first_scheme_error_ = 0;
  std::optional<Pass> pass_;
  int passes_ = 0;                 ///< That this process has ended.
  std::optional<double> to_beat_;  ///< The error of the answer, if that is an earlier pass.
  std::optional<Answer> answer_;   ///< Unless there is none yet, or it is from before a restart.
};

}  // namespace fpk
