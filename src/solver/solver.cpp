#include "solver/solver.hpp"

#include <fmt/core.h>

#include <cmath>

#include "march/schedule.hpp"
#include "model/validation.hpp"
#include "parallel/denormals.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

constexpr int diagnostic_rows = 500;

/// A check tries the coefficients on at most this many nodes.
constexpr double most_checked_nodes = 1 << 18;

/// Passes everything on, and keeps the warnings.
class WarningLog final : public Listener {
 public:
  WarningLog(Listener& next, std::vector<std::string>& warnings)
      : next_(next), warnings_(warnings) {}

  void notice(const std::string& text) override { next_.notice(text); }
  void warning(const std::string& text) override { next_.warning(warnings_.emplace_back(text)); }
  void stepped(double time, std::int64_t steps) override { next_.stepped(time, steps); }

 private:
  Listener& next_;
  std::vector<std::string>& warnings_;
};

/// The step if it is given, or else a bound on it, so that what cannot fit is refused at once.
double validated_step(const Problem& problem, const Settings& settings) {
  validate(problem);
  validate(settings, problem.end_time);
  const double given = given_step(problem, settings);
  return given > 0 ? given : longest_automatic_step(problem);
}

Plan plan_of(const Problem& problem, const Method& method, double step, const Budget::Fit& fit) {
  return {&method, step, is_implicit(problem), false, fit.bytes, fit.summary};
}

}  // namespace

Solver::Solver(const Problem& problem, const Settings& settings, Budget::Demand demand)
    : settings_(settings) {
  const FlushDenormals flush;
  double step = validated_step(problem, settings);
  const Method& method = method_of(settings.scheme);
  snapshots_ = snapshot_times(settings, problem.end_time);
  const Budget budget(problem, method, settings.solver, demand);
  run_.emplace(problem, method, settings.fixed_step, budget.fit(step).balances);
  if (given_step(problem, settings) == 0) step = automatic_step(problem, run_->march());
  const Budget::Fit fit = budget.fit(step);
  run_->schedule(step, snapshots_, settings.solver, fit.window);
  plan_ = plan_of(problem, method, step, fit);
}

Plan Solver::check(const Problem& problem, const Settings& settings, Budget::Demand demand) {
  const FlushDenormals flush;
  const double bound = validated_step(problem, settings);
  const Method& method = method_of(settings.scheme);
  const Budget budget(problem, method, settings.solver, demand);
  budget.fit(bound);
  Problem small = problem;
  for (Population& population : small.populations) {
    const double excess = node_count(population.box) / (most_checked_nodes * rank_count());
    const double factor = std::max(1.0, std::pow(excess, 1.0 / population.box.dimension()));
    for (Axis& axis : population.box.axes)
      axis.cells = std::max(2, static_cast<int>(axis.cells / factor));
  }
  std::optional<Run> run;
  try {
    run.emplace(small, method, settings.fixed_step, false);
  } catch (const InputError&) {
    run.emplace(problem, method, settings.fixed_step, false);  // The small grid may be at fault.
  }
  const double step =
      given_step(problem, settings) > 0 ? bound : automatic_step(problem, run->march());
  return plan_of(problem, method, step, budget.fit(step));
}

void Solver::restore(Archive& archive) {
  run_->archive(archive);
  restored_ = true;
  const double end = run_->problem().end_time;
  plan_.at_end = !plan_.implicit && run_->time() >= end;
  if (run_->time() <= end) return;
  throw InputError(
      fmt::format("the checkpoint is at t = {:g}, past end-time {:g}; use a later end-time",
                  run_->time(), end));
}

void Solver::pause(Observer& observer) {
  clear_pause(agreed_pause());
  observer.paused([this](Archive& archive) { run_->archive(archive); });
}

/// A snapshot at each of its times, and diagnostics then and at even intervals.
void Solver::record(double before, Observer& observer) {
  if (!observer.records()) return;
  const double time = run_->time();
  const auto row = [&](double at) {
    return std::floor(at / snapshots_.back() * diagnostic_rows + 1e-6);
  };
  const bool snapshot = std::binary_search(snapshots_.begin(), snapshots_.end(), time);
  if (!snapshot && row(time) == row(before)) return;
  const PhaseScope scope(Phase::output);
  observer.diagnosed(time, run_->march().statistics());
  if (snapshot) observer.reached_snapshot(*run_);
}

/// Returns whether it reached the end.
bool Solver::march(Observer& observer, Listener& listener) {
  if (!restored_ || plan_.implicit) record(-1, observer);
  while (run_->time() < snapshots_.back()) {
    if (const Pause asked = agreed_pause(); asked != Pause::none && !plan_.implicit) {
      if (asked == Pause::stop) return false;
      pause(observer);
    }
    const double before = run_->time();
    const double next = *std::upper_bound(snapshots_.begin(), snapshots_.end() - 1,
                                          before + 1e-12 * snapshots_.back());
    if (!run_->advance(next, listener)) return false;
    record(before, observer);
    if (!plan_.implicit) listener.stepped(run_->time(), run_->march().steps());
  }
  return true;
}

/// A pause holds the guess before its sweep, so a restart repeats a sweep that was cut short, or
/// the last one.
Result::Status Solver::iterate(Observer& observer, Listener& listener, Outcome& outcome) {
  Equilibrium& equilibrium = *run_->equilibrium();
  for (;;) {
    if (!equilibrium.sweep(listener)) return Result::Status::stopped;
    const SweepReport& report = equilibrium.report();
    outcome.sweeps = report.sweep;
    outcome.residual = report.residual;
    outcome.increment = report.increment;
    observer.swept(report);
    if (!std::isfinite(report.residual))
      throw Error("the iteration has diverged; try --solver picard");
    const bool converged =
        (settings_.stop_on == StoppingRule::residual ? report.residual : report.increment) <=
        settings_.tolerance;
    if (converged || report.sweep >= settings_.max_sweeps) {
      if (converged) equilibrium.settle();
      if (observer.records()) {
        equilibrium.rewind();
        if (!march(observer, listener)) return Result::Status::stopped;
      }
      if (converged) return Result::Status::finished;
      listener.warning(fmt::format(
          "not converged after {} sweeps of {} steps: the residual is {:.2e}, so the results are "
          "not an "
          "equilibrium. Go on with --restart and a larger --max-sweeps, or try a shorter step, "
          "more noise or more smoothing",
          report.sweep, run_->march().steps(), report.residual));
      return Result::Status::not_converged;
    }
    equilibrium.update();
    progressed_ = true;
    if (agreed_pause() == Pause::save) pause(observer);
  }
}

void Solver::conclude(Outcome& outcome) {
  outcome.stalled = plan_.implicit && outcome.status == Result::Status::stopped && !progressed_;
  outcome.scheme = plan_.method->scheme();
  outcome.time = run_->time();
  outcome.steps = run_->march().steps();
  for (const Statistics& statistics : run_->march().statistics()) {
    const int p = static_cast<int>(outcome.populations.size());
    const Grid& grid = density(p).grid();
    Result::Population& found =
        outcome.populations.emplace_back(Result::Population{run_->problem().populations[p].name,
                                                            grid.box(),
                                                            grid.owned().begin,
                                                            grid.owned().end,
                                                            {},
                                                            statistics});
    if (!plan_.implicit) continue;
    found.cost = run_->equilibrium()->scores()[p].cost;
    found.exploitability = run_->equilibrium()->scores()[p].exploitability;
  }
}

Outcome Solver::run(Observer& observer) {
  const FlushDenormals flush;
  observer.prepared(plan_, [this](Archive& archive) { restore(archive); });
  observer.started(plan_);
  Outcome outcome;
  WarningLog listener(observer, outcome.warnings);
  try {
    if (plan_.implicit) {
      outcome.status = iterate(observer, listener, outcome);
    } else if (!march(observer, listener)) {
      outcome.status = Result::Status::stopped;
    }
    pause(observer);
    conclude(outcome);
    observer.concluded(outcome);
  } catch (const Error& error) {
    observer.failed(error);
    throw;
  }
  return outcome;
}

Outcome Solver::run() {
  Observer nobody;
  return run(nobody);
}

}  // namespace fpk
