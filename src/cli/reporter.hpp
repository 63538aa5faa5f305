#pragma once

#include "cli/console.hpp"
#include "cli/run_options.hpp"
#include "solver/solver.hpp"

namespace fpk {

/// Makes USR1, TERM and INT ask for a checkpoint and a stop, and starts the wall clock.
void watch_signals();

/// Passes what a solver reports on to the console and the result folder, and watches the clock.
class Reporter final : public Observer {
 public:
  /// `folder` may be null.
  Reporter(const Problem& problem, const Settings& settings, const run_options::Output& output,
           Console& console, ResultFolder* folder);

  void notice(const std::string& text) override { console_.line(text); }
  void warning(const std::string& text) override { console_.warning(text); }
  void stepped(double time, std::int64_t steps) override;
  void swept(const SweepReport& report) override;
  bool records() const override { return folder_ != nullptr; }
  void diagnosed(double time, std::span<const Statistics> populations) override;
  void portrayed(double time, std::span<const Portrait> populations) override;
  void paused(const State& state) override;

  /// The time spent solving, without output, and with that of the runs before a restart.
  double solve_seconds() const;

  /// Prints how the run ended.
  void conclude(const Outcome& outcome);

 private:
  struct Mark {
    double clock;
    double time;
    double steps;
  };

  std::string march_progress(double time, std::int64_t steps);
  std::string sweep_progress() const;

  const Problem& problem_;
  const Settings& settings_;
  const run_options::Output& output_;
  Console& console_;
  ResultFolder* folder_;
  double origin_;  ///< What `solve_seconds` counts from.
  double next_checkpoint_;
  double nodes_ = 0;
  std::optional<Mark> first_step_;
  std::vector<std::pair<double, SweepReport>> recent_sweeps_;  ///< With the clock at each.
};

}  // namespace fpk
