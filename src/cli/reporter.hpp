#pragma once

#include "cli/console.hpp"
#include "cli/job.hpp"
#include "io/folder_writer.hpp"

#include <set>

namespace fpk {

/// Makes USR1, TERM, HUP and INT ask for a checkpoint and a stop, and starts the wall clock.
void watch_signals();
void start_wall_clock();

/// Follows a job on the console as well as in its folder, and watches the wall clock.
class Reporter final : public FolderWriter {
 public:
  Reporter(Job& job, std::optional<Output> output, Console& console);

  /// Once it has concluded.
  const std::string& summary() const { return summary_text_; }
  const std::vector<SweepReport>& sweeps() const {
    return has_answered_ ? answer_sweeps_ : sweeps_;
  }

  /// Says what was understood of the job, and how it is to be solved.
  void announce(const Plan& plan);

  void prepared(const Plan& plan, const State& restore) override;
  void started(const Plan& plan) override;
  void replanned(const Plan& plan, double error) override;
  void notice(const std::string& text) override;
  void warning(const std::string& text) override;
  void sized(int levels, double bytes) override;
  void continued(const std::string& text) override;
  void waited() override;
  void stepped(double time, std::int64_t steps) override;
  void swept(const SweepReport& report) override;
  void answered(const Outcome& outcome, Solution& solution, const State& state) override;
  void concluded(Outcome& outcome) override;

 private:
  struct Mark {
    double clock;
    double time;
    double steps;
  };

  void tell_notice(const std::string& text);
  void add_remarks(Outcome& outcome) const;
  void begin_pass(const Plan& plan);
  std::string march_progress(double time, std::int64_t steps);
  std::string sweep_progress() const;
  void report_stop(const Outcome& outcome);
  void report_end(const Outcome& outcome);

  Job& job_;
  const Settings& settings_;
  Console& console_;
  std::string summary_text_;
  std::vector<SweepReport> sweeps_;
  std::vector<SweepReport> answer_sweeps_;
  std::set<std::string> said_;
  std::string unwritten_settings_;  ///< Those of a restart that has had nothing to do so far.
  bool by_newton_ = false;
  double wall_seconds_;
  const Method* method_ = nullptr;
  double pass_began_ = 0;
  double nodes_ = 0;
  std::optional<Mark> first_step_;
  Mark last_step_{0, NAN, 0};
  std::vector<std::pair<double, SweepReport>> recent_sweeps_;  ///< With the clock at each.
};

}  // namespace fpk
