#pragma once

#include <optional>
#include <vector>

#include "equilibrium/path_solver.hpp"
#include "equilibrium/steady_state.hpp"
#include "evaluation/initial.hpp"
#include "evaluation/traps.hpp"
#include "march/balancer.hpp"
#include "solver/observer.hpp"

namespace fpk {

/// One problem on its grids, by one scheme: a march, with the iteration around it if the problem is
/// implicit. Every call that is not const is collective.
class Run {
 public:
  /// Sets up the initial state and tries every coefficient on it. Throws `InputError` for whatever
  /// is wrong. With `balances`, its blocks may follow the mass.
  Run(Problem problem, const Method& method, bool fixed_step, bool balances);

  /// How to go through time.
  struct Pacing {
    double step = 0;  ///< The largest, or 0 for error control.
    double accuracy = 0;
    double scale = 1;    ///< Of controlled steps.
    double stride = 1;   ///< Of their least length, where they have one.
    double longest = 0;  ///< Of controlled steps.
    std::vector<double> landmarks = {};
    bool stationary = false;
    /// For an implicit problem: the times between which its levels are even, and its iteration.
    std::vector<double> snapshots = {};
    Iteration iteration = Iteration::anderson;
    int window = 0;
    /// For a `PathSolver`. Its other options are those above.
    bool by_path = false;
    Tolerance tolerance = {};
    StoppingRule stop_on = StoppingRule::residual;
    int most_iterations = 0;
    int most_levels = 0;
  };
  void schedule(Pacing pacing);
  const Pacing& pacing() const { return pacing_; }

  /// Goes back to the start of an implicit problem's solution.
  void rewind();
  /// Takes one step towards `target`, or for an implicit problem repeats one of its solution.
  /// Returns false if it was asked to stop on the way.
  bool advance(double target, Listener& listener);

  /// The `mass` of a population is the scale of its errors: a guess, if it starts empty.
  const Problem& problem() const { return problem_; }
  March& march() { return *march_; }
  /// At most one of these three is not null.
  PathSolver* path_solver() { return paths_ ? &*paths_ : nullptr; }
  Equilibrium* equilibrium() { return equilibrium_ ? &*equilibrium_ : nullptr; }

  SteadyState* steady_state() { return steady_ ? &*steady_ : nullptr; }
  const Method& method() const { return method_; }
  const std::vector<InitialData>& initial_data() const { return initial_data_; }

  double time() const { return march_->time(); }
  const Field& density(int population) { return march_->densities()[population]; }
  /// Null unless the population is confined.
  const Obstacles* obstacles(int population) { return grids_.obstacles(population); }
  /// A density as coefficients read it.
  const Field& as_read(int population);
  /// One of its own outputs, or the volumes of its cells. Either is valid until the next call.
  const Field& output(int population, const std::string& name);
  const Field& volumes(int population);
  /// What a moment is made of now, whichever times it looks at.
  Weighing weigh(int index);
  /// The same, if a number that it reads were larger by so much.
  Weighing weigh(int index, const Input& nudged, double by);
  std::span<const Field> value(int population);
  std::span<const Field> control(int population);

  /// Whether its march repeats a solution that an iteration has found.
  bool replays() const { return equilibrium_ || paths_; }
  /// None is found for a player, whose control is not part of its motion.
  survey::Trap false_trap(int population);
  /// These are NaN where they do not apply.
  double decay_rate(int population) const;
  double work() const { return paths_ ? paths_->work() : march_->work(); }

  void archive(Archive& archive);

 private:
  void take_masses();
  void weigh_sources();
  void describe_tables();
  void try_coefficients();
  void sample(Sampler& sampler, Signals& plain);
  void show_level(int level);
  void repartition(const Partition& partition);

  Problem problem_;
  const Method& method_;
  bool fixed_step_;
  Pacing pacing_;
  std::vector<InitialData> initial_data_;
  std::map<std::string, std::vector<double>> table_marks_;  ///< By population.
  Grids grids_;
  std::optional<Couplings> guessed_;  ///< The signals of an iteration's guess.
  std::optional<March> march_;
  std::optional<Balancer> balancer_;
  std::optional<StepControl> control_;
  std::optional<Equilibrium> equilibrium_;
  std::optional<SteadyState> steady_;
  std::optional<PathSolver> paths_;
  int level_ = 0;  ///< Of that path, which the march has reached.
  std::optional<Field> shown_;
};

}  // namespace fpk
