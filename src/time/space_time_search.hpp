#pragma once

#include <functional>
#include <optional>

#include "nonlinear/anderson.hpp"
#include "nonlinear/continuation.hpp"
#include "space_time/system.hpp"

namespace fpk {

/// Finds the solution of a path's equations from a guess, on fixed grids and levels. Every call
/// that is not const is collective.
///
/// Where Newton's method fails, viscosity is added until it succeeds, and taken away in stages.
/// Learning repeats a sweep: all players answer a belief about the densities, and the belief moves
/// towards what comes of that.
class SpaceTimeSearch {
 public:
  /// A stage on the way ends with a step this small.
  static constexpr Tolerance on_the_way{.relative = 0.03};
  /// A population has died out below this part of its mass.
  static constexpr double extinct = 1e-6;

  /// The work so far.
  struct Count {
    int newton_steps = 0;  ///< Those within sweeps among them.
    int krylov_iterations = 0;
    int sweeps = 0;
    int iterations = 0;  ///< Sweeps, and Newton steps on the whole game.
  };
  struct Options {
    Iteration iteration = Iteration::automatic;
    StoppingRule stop_on = StoppingRule::residual;
    int most_iterations = 0;
    int window = 0;
    double accuracy = 0;

    bool sweeps_only() const { return iteration < Iteration::newton; }
  };
  /// Called after each iteration with its residual and increment, and with null after a step within
  /// a sweep. If it is `resumable`, a search that is archived there goes on as this one does.
  using Monitor = std::function<void(const Distance* residual, double increment, bool resumable)>;

  SpaceTimeSearch(const Problem& problem, const Options& options);

  /// Returns whether it converged. If not, `path` is the best that it has. Unless it
  /// `is_last`, it is only a guess for other grids or levels.
  bool solve(SpaceTimeEquations& equations, SpaceTimeVector& path, const Tolerance& tolerance,
             bool is_last, const Monitor& monitor);
  /// Says that the next guess is on other grids or levels, and whether it is near the equilibrium.
  void move_on(bool warm);

  /// Each continuation since the last call, in words.
  std::vector<std::string> take_way_in() { return std::exchange(way_in_, {}); }

  const Count& count() const { return count_; }
  /// The iterations of this process that did more than to confirm their iterate.
  int gains() const { return gains_; }
  bool is_warm() const { return warm_; }
  bool is_spent() const { return count_.iterations >= options_.most_iterations; }
  /// Whether learning picks among equilibria, and whether it has failed to.
  bool learns() const { return learns_; }
  bool unlearnt() const { return unlearnt_; }
  /// Whether drift dominates, so that the flows need their `Corrections`. The last solve decides,
  /// unless this has been set.
  std::optional<bool>& corrects() { return corrects_; }
  bool corrects() const { return corrects_.value_or(false); }
  /// Whether they are needed, and no solve with them has converged.
  bool lacks_corrections() const { return corrects() && rounds_ == 0; }
  const std::optional<Error>& last_error() const { return last_error_ ? last_error_ : step_error_; }
  /// What is wrong with a market, if the last solve failed for that.
  const std::string& market_failure() const { return market_failure_; }

  void archive(Archive& archive, SpaceTimeEquations& equations, SpaceTimeVector& path);

 private:
  int window() const;
  bool is_out_of_work() const { return is_spent() && !equations_->generators().believes(); }
  bool attempt(const Tolerance& tolerance, int most_steps);
  bool attempt_for(Unknowns unknowns, const Tolerance& tolerance, int most_steps);
  std::vector<double> regrowing_masses() const;
  double follow(const Homotopy& homotopy, const std::function<void(double)>& set,
                const Tolerance& tolerance, const Tolerance& of_stages = on_the_way);
  bool continuation(const Tolerance& tolerance);
  bool attempt_or_return(const Tolerance& tolerance);
  bool through_viscosity(const Tolerance& tolerance);
  bool learn(const Tolerance& tolerance, int most_idle);
  bool learn_then_attempt(const Tolerance& tolerance);
  bool solve_game(const Tolerance& tolerance);

  bool clear_markets(const Tolerance& tolerance);
  std::vector<double> excesses();
  std::string describe_markets(const std::vector<double>& first_excesses);

  bool solve_with_controls(const Tolerance& tolerance);
  void impose_regularisations();
  std::map<int, ControlSurvey> survey(bool explores);
  bool review(bool converged, int round);

  bool correct_defects(const Tolerance& tolerance);
  void archive_corrections(Archive& archive);

  Options options_;
  bool learns_;
  bool in_turn_;                ///< Whether values are solved for first, and then densities.
  std::vector<int> regrowing_;  ///< The populations that may die out and grow again.
  Unknowns unknowns_ = Unknowns::all;
  bool warm_ = false;
  bool unlearnt_ = false;
  std::optional<bool> corrects_;
  int rounds_ = 0;  ///< Of defect correction.
  bool rounds_are_over_ = false;
  bool in_round_ = false;
  int collapses_ = 0;
  int gains_ = 0;
  Count count_;
  std::vector<std::string> way_in_;
  Newton newton_;
  std::optional<Error> last_error_;
  std::optional<Error> step_error_;  ///< The latest that Newton's method took for a step too long.
  std::string market_failure_;
  SpaceTimeEquations* equations_ = nullptr;
  SpaceTimeVector* path_ = nullptr;
  const Monitor* monitor_ = nullptr;
  std::vector<double> belief_;
  std::optional<Anderson> anderson_;
  double residual_ = 1;  ///< Of the last sweep, relative.
  double increment_ = HUGE_VAL;
};

}  // namespace fpk
