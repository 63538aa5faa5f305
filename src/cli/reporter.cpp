#include "cli/reporter.hpp"

#include <fmt/core.h>

#include <cmath>
#include <csignal>

#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

double launched = 0;

/// The time left for an iteration is judged from this many sweeps.
constexpr std::size_t sweeps_remembered = 10;

}  // namespace

void watch_signals() {
  launched = now();
  struct sigaction action {};
  action.sa_handler = [](int /*signal*/) { request_pause(Pause::stop); };
  action.sa_flags = SA_RESTART;
  for (const int signal : {SIGUSR1, SIGTERM}) sigaction(signal, &action, nullptr);
  action.sa_flags |= static_cast<int>(SA_RESETHAND);  // A second Ctrl-C ends the run at once.
  sigaction(SIGINT, &action, nullptr);
  std::signal(SIGXFSZ, SIG_IGN);  // A limit on file size is then an error with a message.
}

Reporter::Reporter(const Problem& problem, const Settings& settings,
                   const run_options::Output& output, Console& console, ResultFolder* folder)
    : problem_(problem),
      settings_(settings),
      output_(output),
      console_(console),
      folder_(folder),
      origin_(now_without_output() - (folder != nullptr ? folder->solve_seconds() : 0)),
      next_checkpoint_(now() + output.checkpoint_seconds) {
  for (const Population& population : problem.populations) nodes_ += node_count(population.box);
}

double Reporter::solve_seconds() const { return now_without_output() - origin_; }

void Reporter::stepped(double time, std::int64_t steps) {
  const double clock = now();
  if (clock - launched >= output_.wall_seconds) request_pause(Pause::stop);
  if (clock >= next_checkpoint_ && folder_ != nullptr) request_pause(Pause::save);
  if (!first_step_) first_step_ = {clock, time, static_cast<double>(steps)};
  if (console_.due())
    console_.progress(std::isnan(time) ? sweep_progress() : march_progress(time, steps));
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
  if (recent_sweeps_.empty()) return "sweeping";
  const auto& [then, oldest] = recent_sweeps_.front();
  const auto& [clock, latest] = recent_sweeps_.back();
  std::string text = fmt::format("sweep {}: residual {:.2e}", latest.sweep, latest.residual);
  if (!std::isnan(latest.exploitability))
    text += fmt::format(", exploitability {:.2e}", latest.exploitability);
  const double sweeps = latest.sweep - oldest.sweep;
  if (sweeps == 0) return text;
  double left = settings_.max_sweeps - latest.sweep;
  if (settings_.stop_on == StoppingRule::residual && latest.residual < oldest.residual) {
    const double needed = sweeps * std::log(settings_.tolerance / latest.residual) /
                          std::log(latest.residual / oldest.residual);
    left = std::clamp(needed, 0.0, left);
  }
  return fmt::format("{}, about {} left", text, format_seconds(left * (clock - then) / sweeps));
}

void Reporter::swept(const SweepReport& report) {
  if (recent_sweeps_.size() == sweeps_remembered) recent_sweeps_.erase(recent_sweeps_.begin());
  recent_sweeps_.emplace_back(now(), report);
  if (folder_ != nullptr) folder_->add_sweep(report);
}

void Reporter::diagnosed(double time, std::span<const Statistics> populations) {
  folder_->add_diagnostics(time, populations);
}

void Reporter::portrayed(double time, std::span<const Portrait> populations) {
  folder_->add_snapshot(time, populations);
}

void Reporter::paused(const State& state) {
  if (folder_ == nullptr) return;
  folder_->solve_seconds() = global_max(solve_seconds());
  folder_->save(state);
  next_checkpoint_ = now() + output_.checkpoint_seconds;
}

void Reporter::conclude(const Outcome& outcome) {
  const std::string seconds = format_seconds(solve_seconds());
  if (outcome.status == Outcome::Status::stopped) {
    const std::string where =
        is_implicit(problem_) ? "during the iteration" : fmt::format("at t = {:g}", outcome.time);
    console_.line(fmt::format(
        "Stopped {} after {}. {}", where, seconds,
        folder_ != nullptr ? "Repeat the command with --restart to go on." : "Nothing was saved."));
    if (outcome.stalled && folder_ != nullptr) {
      // jobs/slurm/batch looks for these first words.
      console_.warning(
          "no sweep was gained: a restart needs the time for one whole sweep, and the last for "
          "two");
    }
    return;
  }
  if (!outcome.last_sweep) {
    console_.line(fmt::format("Finished {} steps in {}.", outcome.steps, seconds));
  } else {
    const SweepReport& last = *outcome.last_sweep;
    const std::string figures =
        fmt::format("{} sweeps of {} steps, in {}", last.sweep, outcome.steps, seconds);
    if (outcome.status == Outcome::Status::not_converged) {
      console_.warning(fmt::format(
          "not converged after {}: the residual is {:.2e}, so the results are not an equilibrium. "
          "Go on with --restart and a larger --max-sweeps, or try a shorter step, more noise or "
          "more smoothing",
          figures, last.residual));
    } else if (settings_.stop_on == StoppingRule::increment) {
      console_.line(
          fmt::format("Stopped after {}: the increment is {:.2e}, but the true residual is {:.2e}.",
                      figures, last.increment, last.residual));
    } else {
      console_.line(
          fmt::format("Converged after {}: the residual is {:.2e}.", figures, last.residual));
    }
  }
  for (std::size_t p = 0; p < outcome.populations.size(); ++p) {
    const Outcome::Result& result = outcome.populations[p];
    std::string text =
        fmt::format("  {}: mass {:.12g}", problem_.populations[p].name, result.statistics.mass);
    if (result.statistics.absorbed != 0)
      text += fmt::format(", absorbed {:.6g}", result.statistics.absorbed);
    text += fmt::format(", maximum {:.4g}", result.statistics.maximum);
    if (!std::isnan(result.cost)) text += fmt::format(", cost {:.6g}", result.cost);
    if (!std::isnan(result.exploitability))
      text += fmt::format(", exploitability {:.2e}", result.exploitability);
    console_.line(text);
  }
}

}  // namespace fpk
