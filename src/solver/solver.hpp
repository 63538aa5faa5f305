#pragma once

#include <optional>
#include <vector>

#include "solver/budget.hpp"
#include "solver/run.hpp"

namespace fpk {

/// Solves any problem: by one march in time if it is explicit, and by sweeps if it is implicit.
/// Every call that is not const is collective.
class Solver {
 public:
  /// Checks the problem, sets up its initial state and tries every coefficient on it. Throws
  /// `InputError` for whatever is wrong or does not fit.
  Solver(const Problem& problem, const Settings& settings, Budget::Demand demand = {});

  /// The checks of the constructor alone, made on a small grid if the real one is large.
  static Plan check(const Problem& problem, const Settings& settings, Budget::Demand demand);

  /// Runs until the end, or until the ranks agree to stop. It pauses then, and whenever they agree
  /// to save.
  Outcome run(Observer& observer);
  Outcome run();

  /// The run, and one population of it, at the time reached.
  Run& state() { return *run_; }
  const Field& density(int population) { return run_->density(population); }

 private:
  void restore(Archive& archive);
  void pause(Observer& observer);
  void record(double before, Observer& observer);
  bool march(Observer& observer, Listener& listener);
  Result::Status iterate(Observer& observer, Listener& listener, Outcome& outcome);
  void conclude(Outcome& outcome);

  Settings settings_;
  Plan plan_;
  std::vector<double> snapshots_;
  std::optional<Run> run_;
  bool restored_ = false;
  bool progressed_ = false;
};

}  // namespace fpk
