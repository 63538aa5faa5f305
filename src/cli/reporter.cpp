#include "cli/reporter.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <csignal>
#include <fstream>
#include <sstream>

#include "cli/echo.hpp"
#include "nonlinear/tolerance.hpp"
#include "parallel/log.hpp"
#include "parallel/pause.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

double launched = 0;

/// Past the wall time, a step that is under way gets so many seconds to end before it is given up.
constexpr double grace = 2;

const std::string notice_label = "Notice: ";

/// The time left for an iteration is judged from this many sweeps.
constexpr std::size_t sweeps_remembered = 10;

}  // namespace

void start_wall_clock() { launched = now(); }

void watch_signals() {
  start_wall_clock();
  struct sigaction action {};
  action.sa_handler = [](int /*signal*/) { request_pause(Pause::stop); };
  action.sa_flags = SA_RESTART;
  for (const int signal : {SIGUSR1, SIGTERM}) sigaction(signal, &action, nullptr);
  // Under nohup, a closed terminal must not stop the run.
  if (std::signal(SIGHUP, SIG_IGN) != SIG_IGN) sigaction(SIGHUP, &action, nullptr);
  action.sa_flags |= static_cast<int>(SA_RESETHAND);  // A second Ctrl-C ends the run at once.
  sigaction(SIGINT, &action, nullptr);
  std::signal(SIGXFSZ, SIG_IGN);  // A limit on file size is then an error with a message.
}

Reporter::Reporter(Job& job, std::optional<Output> output, Console& console)
    : FolderWriter(job.problem, std::move(output)),
      job_(job),
      settings_(job.settings),
      console_(console),
      wall_seconds_(run_options::read_wall_seconds(job.document.top)) {}

void Reporter::prepared(const Plan& plan, const State& restore) {
  Document used = job_.document;
  Settings chosen = settings_;
  chosen.step = plan.step_is_final ? plan.step : 0;
  // With the step as given, the accuracy would bind no more.
  if (chosen.step > 0 && plan.accuracy_binds && used.top.find("accuracy") == nullptr)
    used.top.set({"accuracy", fmt::format("{}", plan.accuracy)});
  run_options::record(chosen, problem_.end_time, plan.implicit, used.top);
  summary_.command = job_.command;
  summary_.identity = run_options::identity(job_.program, used, problem_, plan.implicit);
  if (plan.stationary) summary_.identity["kind"] = "stationary";
  FolderWriter::prepared(plan, restore);
  const std::string settings =
      fmt::format("# The settings of a run of {}.\n{}", job_.program, used.text());
  if (restored_ && folder_.value().had_ended() && plan.time >= problem_.end_time) {
    unwritten_settings_ = settings;
  } else if (folder_) {
    folder_->write_settings(settings);
  }
}

void Reporter::notice(const std::string& text) {
  if (said_.insert(text).second) console_.line(text);
}

void Reporter::tell_notice(const std::string& text) {
  if (said_.insert(text).second) console_.line(notice_label + text);
}

void Reporter::warning(const std::string& text) {
  if (said_.insert(text).second) console_.warning(text);
}

void Reporter::announce(const Plan& plan) {
  for (const std::string& line : echo(plan, run_options::name_of(plan.iteration)))
    console_.line(line);
  for (const Entry* entry : run_options::iteration_entries(job_.document.top)) {
    if (!plan.implicit)
      job_.warnings.push_back(entry->key + " has no effect, since the problem is explicit");
  }
  for (const std::string& text : job_.notices) tell_notice(text);
  for (const std::string& text : plan.notices) tell_notice(text);
  for (const std::string& text : job_.warnings) warning(text);
}

void Reporter::started(const Plan& plan) {
  announce(plan);
  if (output_ && output_->mode == Output::Mode::restart) {
    console_.line(restored_ ? "Going on from the checkpoint."
                            : "There is no checkpoint yet, so the run starts afresh.");
  }
  FolderWriter::started(plan);
  begin_pass(plan);
}

void Reporter::begin_pass(const Plan& plan) {
  nodes_ = 0;
  for (const Population& population : plan.problem->populations)
    nodes_ += node_count(population.box);
  pass_began_ = now();
  first_step_.reset();
  method_ = plan.method;
  by_newton_ = plan.by_space_time && plan.iteration >= Iteration::newton;
  recent_sweeps_.clear();
  sweeps_.clear();
}

void Reporter::replanned(const Plan& plan, double error) {
  FolderWriter::replanned(plan, error);
  if (!unwritten_settings_.empty())
    folder_.value().write_settings(std::exchange(unwritten_settings_, {}));
  std::vector<std::string> grids;
  for (const Population& population : plan.problem->populations) {
    std::vector<int> cells;
    std::vector<std::string> reaches;
    bool placed = false;
    for (const Axis& axis : population.box.axes) {
      cells.push_back(axis.cells);
      placed = placed || (axis.grid.is_automatic() && !axis.grid.is_uniform());
      if (axis.endless[0] || axis.endless[1])
        reaches.push_back(fmt::format(", with {} from {:g} to {:g}",
                                      population.box.names[cells.size() - 1], axis.lower,
                                      axis.upper));
    }
    const std::string text = fmt::format("{} {}cells{}", fmt::join(cells, " x "),
                                         placed ? "placed " : "", fmt::join(reaches, ""));
    if (std::ranges::count(grids, text) == 0) grids.push_back(text);
  }
  const std::string scheme =
      plan.method != method_ ? fmt::format(", by {}, since {}", plan.method->title(), plan.reason)
                             : "";
  const char* steps =
      plan.step_is_final || plan.stationary || !scheme.empty() || plan.work_ratio <= 1
          ? ""
          : ", with shorter steps";
  console_.line(fmt::format("The estimated error is {:.2g}. Solving again on {}{}{}.", error,
                            fmt::join(grids, " and "), steps, scheme));
  const double seconds = plan.work_ratio * (now() - pass_began_);
  console_.line(plan.memory +
                (seconds >= 1 && std::isfinite(seconds)
                     ? fmt::format(" It should take about {}.", format_seconds(seconds))
                     : ""));
  said_.insert(plan.notices.begin(), plan.notices.end());  // They are as on the first grid.
  begin_pass(plan);
}

void Reporter::stepped(double time, std::int64_t steps) {
  FolderWriter::stepped(time, steps);
  last_step_ = {now(), time, static_cast<double>(steps)};
  if (last_step_.clock - launched >= wall_seconds_) request_pause(Pause::stop);
  if (!first_step_) first_step_ = last_step_;
  if (console_.due())
    console_.progress(std::isnan(time) ? sweep_progress() : march_progress(time, steps));
}

void Reporter::sized(int levels, double bytes) {
  FolderWriter::sized(levels, bytes);
  console_.line(
      fmt::format("With the {} time levels that it has chosen, the run needs about {} per rank.",
                  levels, format_bytes(bytes)));
}

void Reporter::continued(const std::string& text) {
  console_.line(fmt::format("Continuation has taken {}.", text));
}

void Reporter::waited() {
  if (now() - launched >= wall_seconds_ + grace) request_pause(Pause::stop);
  if (!console_.due()) return;
  const bool iterates = is_implicit(problem_) || settings_.stationary;
  console_.progress(
      iterates ? sweep_progress()
               : fmt::format("solving step {:.0f}", first_step_ ? last_step_.steps + 1 : 1));
}

std::string Reporter::march_progress(double time, std::int64_t steps) {
  const Mark& first = first_step_.value();
  const double elapsed = now() - first.clock;
  std::string text = fmt::format("t = {:.4g} of {:g}, step {}", time, problem_.end_time, steps);
  if (time == first.time) return text;
  return fmt::format("{}, {:.3g} updates/s, {} left", text,
                     nodes_ * (static_cast<double>(steps) - first.steps) / elapsed,
                     format_seconds(elapsed * (problem_.end_time - time) / (time - first.time)));
}

std::string Reporter::sweep_progress() const {
  if (by_newton_) {
    return recent_sweeps_.empty()
               ? "starting"
               : fmt::format("iteration {}: residual {:.2e}", recent_sweeps_.back().second.sweep,
                             recent_sweeps_.back().second.residual);
  }
  if (recent_sweeps_.empty()) return settings_.stationary ? "relaxing" : "sweeping";
  const auto& [then, oldest] = recent_sweeps_.front();
  const auto& [clock, latest] = recent_sweeps_.back();
  std::string text = fmt::format("sweep {}: residual {:.2e}", latest.sweep, latest.residual);
  if (!std::isnan(latest.exploitability))
    text += fmt::format(", exploitability {:.2e}", latest.exploitability);
  const double sweeps = latest.sweep - oldest.sweep;
  if (sweeps == 0) return text;
  double left = settings_.max_sweeps - latest.sweep;
  if (settings_.stop_on == StoppingRule::residual && latest.residual < oldest.residual) {
    const double needed =
        sweeps * -std::log(Tolerance::of(settings_).excess({latest.residual, latest.relative})) /
        std::log(latest.residual / oldest.residual);
    left = std::clamp(needed, 0.0, left);
  }
  return fmt::format("{}, about {} left", text, format_seconds(left * (clock - then) / sweeps));
}

void Reporter::swept(const SweepReport& report) {
  if (recent_sweeps_.size() == sweeps_remembered) recent_sweeps_.erase(recent_sweeps_.begin());
  recent_sweeps_.emplace_back(now(), report);
  sweeps_.push_back(report);
  FolderWriter::swept(report);
}

void Reporter::add_remarks(Outcome& outcome) const {
  outcome.warnings.insert(outcome.warnings.begin(), job_.warnings.begin(), job_.warnings.end());
  outcome.notices.insert(outcome.notices.begin(), job_.notices.begin(), job_.notices.end());
}

void Reporter::answered(const Outcome& outcome, Solution& solution, const State& state) {
  Outcome whole = outcome;
  add_remarks(whole);
  FolderWriter::answered(whole, solution, state);
  answer_sweeps_ = sweeps_;
}

void Reporter::concluded(Outcome& outcome) {
  const bool stopped = outcome.status == Result::Status::stopped;
  if (!unwritten_settings_.empty() && !stopped) {
    tell_notice(
        "the run has reached its end-time already, so its results and settings stay as they are; "
        "pass --overwrite to run it again.");
  }
  add_remarks(outcome);
  for (const std::string& text : outcome.notices) notice(text);
  for (const std::string& text : outcome.warnings) warning(text);
  std::vector<std::string> report;
  std::istringstream lines(job_.report && !stopped && !outcome.gave_up ? job_.report(outcome) : "");
  for (std::string line; std::getline(lines, line); report.push_back(line)) {
    if (line.starts_with(notice_label)) outcome.notices.push_back(line.substr(notice_label.size()));
  }
  FolderWriter::concluded(outcome);
  summary_text_ = summary_.of(outcome);
  if (stopped) return report_stop(outcome);
  report_end(outcome);
  for (const std::string& line : report) console_.line(line);
  if (!output_) return;
  console_.line(fmt::format(
      "Results are in {}: open solution.xdmf in ParaView, or run fpk-plot on the folder.",
      output_->folder.string()));
}

void Reporter::report_stop(const Outcome& outcome) {
  std::string where = is_implicit(problem_) || settings_.stationary
                          ? "during the iteration"
                          : fmt::format("at t = {:g}", outcome.time);
  if (has_answered_ || (folder_ && folder_->is_drafting()))
    where = "with the result of an earlier solve";
  console_.line(
      fmt::format("Stopped {} after {}. {}", where, format_seconds(summary_.solve_seconds),
                  folder_ ? "Repeat the command with --restart to go on." : "Nothing was saved."));
  if (!outcome.stalled || !folder_) return;
  console_.warning(
      "nothing was gained: a restart needs the time for one whole step or sweep, and the last one "
      "for two sweeps and all output");
  // Exit codes are fixed, so this is how a job script learns not to requeue.
  const char* mark = std::getenv("FPK_STALL_FILE");
  if (mark != nullptr && is_root()) std::ofstream(mark) << "stalled\n";
}

void Reporter::report_end(const Outcome& outcome) {
  const std::string seconds = format_seconds(summary_.solve_seconds);
  std::string figures = fmt::format("{} sweeps", outcome.sweeps);
  if (by_newton_)
    figures = fmt::format("{} Newton steps{}", outcome.newton_steps,
                          outcome.sweeps > 0 ? ", with " + figures + " of learning" : "");
  if (!settings_.stationary)
    figures += by_newton_ ? fmt::format(", on {} time levels", outcome.steps + 1)
                          : fmt::format(" of {} steps", outcome.steps);
  figures += ", in " + seconds;
  const bool iterated = outcome.sweeps > 0 || by_newton_;
  if (settings_.stationary && !iterated) {
    console_.line(fmt::format("{} after {} steps, in {}.", outcome.gave_up ? "Gave up" : "Steady",
                              outcome.steps, seconds));
  } else if (!iterated) {
    console_.line(fmt::format("Finished {} step{} in {}.", outcome.steps,
                              outcome.steps == 1 ? "" : "s", seconds));
  } else if (outcome.gave_up) {
    console_.line(fmt::format("Gave up after {}.", figures));
  } else if (settings_.stop_on == StoppingRule::increment && !by_newton_) {
    console_.line(
        fmt::format("Stopped after {}: the increment is {:.2e}, but the true residual is {:.2e}.",
                    figures, outcome.increment, outcome.residual));
  } else {
    console_.line(
        fmt::format("Converged after {}: the residual is {:.2e}.", figures, outcome.residual));
  }
  for (const Result::Population& result : outcome.populations) {
    std::string text = fmt::format("  {}: mass {:.12g}", result.name, result.statistics.mass);
    if (result.statistics.absorbed != 0)
      text += fmt::format(", absorbed {:.6g}", result.statistics.absorbed);
    text += fmt::format(", maximum {:.4g}", result.statistics.maximum);
    if (!std::isnan(result.cost)) text += fmt::format(", cost {:.6g}", result.cost);
    if (!std::isnan(result.ergodic_cost))
      text += fmt::format(", ergodic cost {:.7g}", result.ergodic_cost);
    if (!std::isnan(result.exploitability))
      text += fmt::format(", exploitability {:.2e}", result.exploitability);
    if (!std::isnan(result.decay_rate))
      text += fmt::format(", decay rate {:.6g}", result.decay_rate);
    if (!std::isnan(result.error_estimate))
      text += fmt::format(", estimated error {:.2g}", result.error_estimate);
    console_.line(text);
    std::vector<std::string> ways;
    for (const auto& [name, mass] : result.exits)
      ways.push_back(fmt::format("{} {} {:.6g}", settings_.stationary ? "rate out by" : "left by",
                                 name, mass));
    for (const auto& [name, mass] : {std::pair("born", result.born),
                                     {"died", result.died},
                                     {"switched in", result.switched}}) {
      if (mass != 0) ways.push_back(fmt::format("{} {:.6g}", name, mass));
    }
    if (!ways.empty()) console_.line(fmt::format("    {}", fmt::join(ways, ", ")));
  }
  for (const auto& [name, value] : outcome.moments)
    console_.line(fmt::format("  {} = {:.6g}", name, value));
  for (const auto& [name, value] : outcome.prices)
    console_.line(fmt::format("  price {} = {:.8g}", name, value));
}

}  // namespace fpk
