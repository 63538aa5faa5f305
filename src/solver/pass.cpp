#include "solver/pass.hpp"

#include <fmt/format.h>

#include <cmath>

#include "march/schedule.hpp"
#include "parallel/log.hpp"
#include "parallel/options.hpp"
#include "parallel/reduction.hpp"
#include "solver/choice.hpp"
#include "solver/series.hpp"

namespace fpk {
namespace {

constexpr int diagnostic_rows = 500;

}  // namespace

Pass::Pass(const Problem& problem, const Settings& settings, const Resolution& resolution,
           const std::vector<double>& landmarks, Budget::Demand demand)
    : settings_(settings) {
  const Method& method = *resolution.method;
  settings_.solver = resolution.iteration;
  const bool by_path = choice::solves_path(problem, method, settings_.solver);
  const Budget budget(problem, method, settings_, demand);
  double step = given_step(problem, settings, method);
  const double bound = longest_automatic_step(problem) * resolution.step_scale;
  // What cannot fit is refused before anything is set up.
  fit_ = budget.fit(step > 0 ? step : bound);
  run_.emplace(problem, method, settings.fixed_step, fit_.balances);
  if (step == 0 && !by_path &&
      (is_implicit(problem) || method.control() == Method::Control::none)) {
    step = std::min(automatic_step(problem, run_->march()), bound * (1 + 1e-9));
    fit_ = budget.fit(step);
  }
  run_->schedule({step,
                  accuracy_of(problem, settings),
                  resolution.step_scale,
                  resolution.stride,
                  longest_automatic_step(problem) * std::sqrt(resolution.step_scale),
                  step == 0 ? landmarks : std::vector<double>(),
                  settings.stationary,
                  snapshot_times(settings, problem.end_time),
                  settings_.solver,
                  fit_.window,
                  by_path,
                  {settings.tolerance, settings.relative_tolerance},
                  settings.stop_on,
                  settings.max_sweeps,
                  fit_.levels});
  if (settings.estimate_error) estimator_.emplace(*run_, landmarks);
}

void Pass::describe(Plan& plan) const {
  const Run& run = run_.value();
  const Problem& problem = run.problem();
  plan.method = &run.method();
  plan.step = run.pacing().step;
  plan.implicit = is_implicit(problem);
  plan.iteration = settings_.solver;
  plan.by_path = run.pacing().by_path;
  plan.step_is_final =
      (plan.implicit && !plan.by_path) || given_step(problem, settings_, run.method()) > 0;
  plan.accuracy = run.pacing().accuracy;
  plan.stationary = settings_.stationary;
  plan.at_end = !plan.implicit && !plan.stationary && run.time() >= problem.end_time;
  plan.bytes = fit_.bytes;
  plan.memory = fit_.summary;
  plan.initial_data = run.initial_data();
}

void Pass::archive(Archive& archive) {
  run().archive(archive);
  watch_.archive(archive);
  if (estimator_) estimator_->archive(archive);
}

/// A row of the series at each step, a snapshot at each of its times, and diagnostics then and at
/// even intervals.
void Pass::record(double before, Observer& observer) {
  const std::vector<double>& snapshots = run().pacing().snapshots;
  const double time = run().time();
  const bool snapshot = std::ranges::binary_search(snapshots, time);
  if (estimator_) watch_.look_for_collapse(run(), snapshot);
  if (estimator_ && settings_.stationary) watch_.look_for_spikes(run());
  if (snapshot) watch_.ask_scheme(run());
  if (estimator_ && snapshot) watch_.look_for_traps(run());
  watch_.look_at_rooms(run());
  const auto row = [&](double at) {
    return std::floor(at / snapshots.back() * diagnostic_rows + 1e-6);
  };
  if (time == snapshots.back()) {
    watch_.look_at_exits(run());
    watch_.look_at_reactions(run());
  }
  if (!observer.records()) return;
  const PhaseScope scope(Phase::output);
  const auto sample = [&] {
    Series::sample(run().march(), row_);
    observer.sampled(row_);
  };
  if (!snapshot && row(time) == row(before)) return sample();
  observer.diagnosed(time, run().march().statistics(sample));
  if (snapshot) observer.reached_snapshot(run());
}

/// Returns whether it reached the end.
bool Pass::march(Observer& observer, Listener& listener, const Pauser& pause) {
  const std::vector<double>& snapshots = run().pacing().snapshots;
  const bool replays = run().replays();
  if (run().time() == 0) record(-1, observer);
  // A restart may have other snapshots, one of which is its own time but for rounding.
  auto next = std::upper_bound(snapshots.begin(), snapshots.end() - 1, run().time() * (1 + 1e-12));
  for (;;) {
    if (estimator_ && !estimator_->follow(run(), listener)) return false;
    const double before = run().time();
    if (before >= snapshots.back()) return true;
    if (before >= *next) ++next;
    if (const Pause asked = agreed_pause(); asked != Pause::none && !replays) {
      if (asked == Pause::stop) return false;
      pause();
    }
    if (!run().advance(*next, listener)) return false;
    if (!replays) listener.stepped(run().time(), run().march().steps());
    record(before, observer);
  }
}

/// A pause holds the guess before its sweep, so a restart repeats a sweep that was cut short, or
/// the last one.
Result::Status Pass::iterate(Observer& observer, Listener& listener, const Pauser& pause) {
  Equilibrium& equilibrium = *run().equilibrium();
  bool converged = false;
  for (;; progressed_ = true) {
    if (!equilibrium.sweep(listener)) return Result::Status::stopped;
    const SweepReport& report = last_sweep_.emplace(equilibrium.report());
    observer.swept(report);
    if (!std::isfinite(report.residual))
      throw Error("the iteration has diverged; try --solver picard");
    const double part = settings_.stop_on == StoppingRule::residual || report.residual == 0
                            ? 1
                            : report.increment / report.residual;
    converged =
        run().pacing().tolerance.excess({part * report.residual, part * report.relative}) <= 1;
    if (converged || report.sweep >= settings_.max_sweeps) break;
    equilibrium.update();
    if (agreed_pause() == Pause::save) pause();
  }
  const SweepReport& last = equilibrium.report();
  if (converged) equilibrium.settle();
  if (!converged) estimator_.reset();
  if (estimator_ && !estimator_->converge(run(), std::max(100, 2 * last.sweep), listener))
    return Result::Status::stopped;
  if (observer.records() || estimator_) {
    equilibrium.rewind();
    if (!march(observer, listener, pause)) return Result::Status::stopped;
  }
  if (converged) return Result::Status::finished;
  failure_ = fmt::format(
      "not converged after {} sweeps of {} steps: the residual is {:.2e}, so the results are not "
      "an "
      "equilibrium. Go on with --restart and a larger --max-sweeps, or try a shorter step, "
      "more noise or more smoothing",
      last.sweep, run().march().steps(), last.residual);
  return Result::Status::not_converged;
}

Result::Status Pass::solve_path(Observer& observer, Listener& listener, const Pauser& pause) {
  PathSolver& solver = *run().path_solver();
  using Status = PathSolver::Status;
  const Status status = solver.solve([&](const SweepReport* report) {
    if (report != nullptr) observer.swept(last_sweep_.emplace(*report));
    progressed_ = true;
    listener.stepped(NAN, 0);
    raise_deferred();
    if (agreed_pause() == Pause::save) pause();
    return agreed_pause() != Pause::stop;
  });
  if (status == Status::stopped) return Result::Status::stopped;
  if (status != Status::finished) estimator_.reset();
  if (estimator_ && !estimator_->converge(run(), 0, listener)) return Result::Status::stopped;
  run().rewind();
  if (!march(observer, listener, pause)) return Result::Status::stopped;
  if (status == Status::finished) return Result::Status::finished;
  failure_ = fmt::format(
      "not converged after {} Newton steps and {} sweeps, so the results are not an equilibrium. "
      "{}",
      solver.search().count().newton_steps, solver.search().count().sweeps, solver.failure());
  return Result::Status::not_converged;
}

Result::Status Pass::settle(Observer& observer, Listener& listener, const Pauser& pause) {
  SteadyState& steady = *run().steady_state();
  if (estimator_) watch_.look_for_collapse(run(), true);
  SteadyState::Progress progress{};
  while ((progress = steady.iterate(listener)) == SteadyState::Progress::going) {
    listener.stepped(NAN, steady.steps());
    watch_.look_at_rooms(run());
    if (agreed_pause() == Pause::stop) return Result::Status::stopped;
    if (agreed_pause() == Pause::save) pause();
  }
  const bool reached = progress == SteadyState::Progress::reached;
  if (!reached) estimator_.reset();
  if ((estimator_ && !estimator_->converge(run(), 0, listener)) ||
      !march(observer, listener, pause))
    return Result::Status::stopped;
  if (reached) return Result::Status::finished;
  const bool grows = std::ranges::any_of(
      families(run().problem()),
      [&](const std::vector<int>& family) { return gains_mass(run().problem(), family); });
  const char* cause = "Mass may cross a barrier too slowly for the linear solver";
  if (is_coupled(run().problem())) cause = "The model may oscillate for ever";
  if (grows) cause = "Its mass may grow without bound, or it may oscillate for ever";
  const bool tampered = has_option("-pc_type") || has_option("-ksp_type");
  failure_ = fmt::format(
      "not converged: after {} steps the density changes by {:.1e} of its mass in each, or its "
      "decay rate still moves. "
      "{}{}; solve it in time to see, or go on with --restart",
      steady.steps(), steady.change(),
      tampered ? "The linear solver that -pc_type or -ksp_type names may be too weak for such long "
                 "steps, so try without those. "
               : "",
      cause);
  return Result::Status::not_converged;
}

Result::Status Pass::solve(Observer& observer, Listener& listener, const Pauser& pause) {
  watch_.look_at_rooms(run());
  if (run().path_solver() != nullptr) return solve_path(observer, listener, pause);
  if (run().equilibrium() != nullptr) return iterate(observer, listener, pause);
  if (run().steady_state() != nullptr) return settle(observer, listener, pause);
  return march(observer, listener, pause) ? Result::Status::finished : Result::Status::stopped;
}

void Pass::conclude(Outcome& outcome) {
  const Equilibrium* equilibrium = run().equilibrium();
  const SteadyState* steady = run().steady_state();
  const bool stopped = outcome.status == Result::Status::stopped;
  const PathSolver* paths = run().path_solver();
  outcome.stalled = equilibrium != nullptr && stopped && !progressed_ &&
                    !(estimator_ && estimator_->progressed());
  outcome.scheme = run().method().scheme();
  outcome.time = run().time();
  outcome.steps = steady != nullptr ? steady->steps() : run().march().steps();
  if (steady != nullptr) outcome.residual = steady->change();
  if (last_sweep_) {
    outcome.sweeps = last_sweep_->sweep;
    outcome.residual = last_sweep_->residual;
    outcome.relative_residual = last_sweep_->relative;
    outcome.increment = last_sweep_->increment;
  }
  if (paths != nullptr) {
    outcome.sweeps = paths->search().count().sweeps;
    outcome.newton_steps = paths->search().count().newton_steps;
    outcome.finest_newton_steps = paths->last_count().newton_steps;
    outcome.finest_krylov_iterations = paths->last_count().krylov_iterations;
  }
  const std::vector<Moment>& moments = run().problem().moments;
  for (int i = 0; !stopped && i < std::ssize(moments); ++i)
    outcome.moments[moments[i].name] = run().march().couplings().number({Input::Kind::moment, i});
  for (const Price& price : run().problem().prices) {
    if (!stopped) outcome.prices[price.name] = run().march().couplings().number(price.value);
  }
  for (const Statistics& statistics : run().march().statistics()) {
    const int p = static_cast<int>(outcome.populations.size());
    for (const Moment& moment : moments) {
      if (!stopped && is_mean(moment) && moment.population.index == p && statistics.mass == 0)
        outcome.moments[moment.name] = Result::none;
    }
    const Grid& grid = run().density(p).grid();
    Result::Population& found =
        outcome.populations.emplace_back(Result::Population{run().problem().populations[p].name,
                                                            grid.box(),
                                                            grid.owned().begin,
                                                            grid.owned().end,
                                                            {},
                                                            statistics});
    const std::span<const double> lost =
        (settings_.stationary ? run().march().rates() : run().march().lost())[p];
    for (const WayOut& out : ways_out(run().problem(), run().problem().populations[p]))
      found.exits[out.name] = lost[out.way];
    found.born = 0.0 - run().march().lost()[p][way::source];
    found.died = run().march().lost()[p][way::death];
    found.switched = 0.0 - run().march().lost()[p][way::switching];
    if (estimator_ && !stopped) found.error_estimate = estimator_->errors()[p];
    found.decay_rate = run().decay_rate(p);
    if (paths != nullptr && paths->is_solved()) {
      found.cost = paths->accounts().scores[p].cost;
      found.exploitability = paths->accounts().scores[p].exploitability;
      found.ergodic_cost = paths->accounts().ergodic_costs[p];
    }
    if (equilibrium == nullptr) continue;
    found.cost = equilibrium->scores()[p].cost;
    found.exploitability = equilibrium->scores()[p].exploitability;
  }
}

}  // namespace fpk
