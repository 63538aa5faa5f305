#pragma once

#include <map>
#include <optional>
#include <vector>

#include "equilibrium/equilibrium.hpp"
#include "march/balancer.hpp"

namespace fpk {

struct Outcome {
  enum class Status { finished, not_converged, stopped };

  struct Result {
    Statistics statistics;
    double cost;  ///< The integral of the value against the initial density; NaN unless it plays.
    double exploitability;
  };

  Status status = Status::finished;
  bool stalled = false;  ///< An iteration stopped with the very guess that it began with.
  double time = 0;
  std::int64_t steps = 0;  ///< Of one march.
  std::optional<SweepReport> last_sweep;
  std::vector<Result> populations;
};

/// Solves any problem: by one march in time if it is explicit, and by sweeps if it is implicit.
class Solver {
 public:
  /// Checks the problem, sets up its initial state and tries every coefficient on it. Throws
  /// `InputError` for whatever is wrong or does not fit. The problem must outlive it. Collective.
  Solver(const Problem& problem, const Settings& settings);

  /// The largest step, whether given or chosen.
  double step() const { return step_; }
  bool implicit() const { return foresight_.has_value(); }
  /// Whether a march has no step left to take.
  bool at_end() const { return !implicit() && march_->time() >= problem_.end_time; }
  /// What the trajectories of an implicit problem will take.
  const std::string& memory_summary() const { return memory_summary_; }

  /// Goes on from where an earlier solver paused, in place of the start. Collective.
  void restore(Archive& archive);

  /// Runs until the end, or until the ranks agree to stop. It pauses then, and whenever they agree
  /// to save. Collective.
  Outcome run(Observer& observer);
  Outcome run();

  /// A population at the time reached.
  const Field& density(int population) { return march_->densities()[population]; }

 private:
  void describe_tables();
  void try_coefficients();
  void archive(Archive& archive);
  void repartition(const Partition& partition);
  void pause(Observer& observer);
  Outcome::Status march(Observer& observer);
  Outcome::Status iterate(Observer& observer, std::optional<SweepReport>& last);

  const Problem& problem_;
  Settings settings_;
  double step_ = 0;
  bool restored_ = false;
  bool progressed_ = false;
  std::map<std::string, std::vector<double>> table_marks_;  ///< By population.
  std::string memory_summary_;
  Grids grids_;
  std::optional<Recorder> recorder_;
  std::optional<Couplings> foresight_;
  std::optional<March> march_;
  std::optional<Balancer> balancer_;
  std::optional<Equilibrium> equilibrium_;
};

}  // namespace fpk
