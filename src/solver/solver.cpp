#include "solver/solver.hpp"

#include <fmt/core.h>

#include <cmath>

#include "evaluation/initial.hpp"
#include "grid/handover.hpp"
#include "model/validation.hpp"
#include "parallel/denormals.hpp"
#include "parallel/log.hpp"
#include "parallel/memory.hpp"
#include "parallel/reduction.hpp"
#include "solver/budget.hpp"

namespace fpk {

Solver::Solver(const Problem& problem, const Settings& settings)
    : problem_(problem), settings_(settings) {
  const FlushDenormals flush;
  validate(problem);
  validate(settings, problem.end_time);
  step_ = given_step(problem, settings);
  const double room = budget::check_fields(problem, settings, step_);
  recorder_.emplace(snapshot_times(settings, problem.end_time));
  const auto fit_trajectories = [&] {
    const double levels = std::ceil(problem.end_time / step_ - 1e-9) + 1;
    return budget::fit_trajectories(problem, settings.solver, levels, available_bytes_per_rank());
  };
  if (is_implicit(problem)) {
    if (step_ > 0) fit_trajectories();
    foresight_.emplace(problem, grids_);
  }
  march_.emplace(problem, settings, grids_, foresight_ ? &*foresight_ : nullptr);
  for (std::size_t p = 0; p < problem.populations.size(); ++p) {
    set_initial_density(problem.populations[p], march_->densities()[p]);
  }
  describe_tables();
  try_coefficients();
  // While the cuts move, a rank holds its largest block, a copy, and a link for each node.
  if (Balancer::suits(problem, settings) && room > 5 * largest_stretch) {
    balancer_.emplace(problem, density(0).grid());
  }
  if (step_ == 0) step_ = automatic_step(problem, *march_);
  if (!foresight_) return;
  const budget::Trajectories trajectories = fit_trajectories();
  memory_summary_ = trajectories.summary;
  equilibrium_.emplace(problem, settings, *march_, *foresight_,
                       time_levels(recorder_->snapshots(), step_), trajectories.window);
}

/// A file's name does not tell its data apart, but their mean and variance do.
void Solver::describe_tables() {
  for (int p = 0; p < std::ssize(problem_.populations); ++p) {
    if (!problem_.populations[p].initial_table) continue;
    const Statistics found = statistics(density(p));
    const std::vector<Axis>& axes = problem_.populations[p].box.axes;
    std::vector<double>& marks = table_marks_[problem_.populations[p].name];
    double diagonal = 0;
    for (std::size_t a = 0; a < axes.size(); ++a) {
      const double length = axes[a].upper - axes[a].lower;
      marks.push_back((found.mean[a] - axes[a].lower) / length);
      diagonal += length * length;
    }
    marks.push_back(found.variance / diagonal);
  }
}

/// A coefficient that fails on the initial state is bad input, not a failure while running.
void Solver::try_coefficients() {
  std::vector<Field>& densities = march_->densities();
  try {
    if (foresight_) {
      foresight_->survey(2, [&](std::size_t end) {
        foresight_->set(end == 0 ? 0 : problem_.end_time, densities);
      });
    }
    march_->rewind();
    march_->sample();
    for (int p = 0; p < std::ssize(densities); ++p) {
      const Population& population = problem_.populations[p];
      const Grid& grid = densities[p].grid();
      const auto read_all = [&](const RowSource* source) {
        if (source != nullptr)
          for_each_row(grid.owned(), [&](const Row& row) { source->row(row); });
      };
      for (const RowSource* entry : march_->motion(p).drift) read_all(entry);
      for (const Motion::Vector& column : march_->motion(p).volatility) {
        std::for_each(column.begin(), column.end(), read_all);
      }
      const auto try_cost = [&](const Coefficient& cost, const char* key, double time,
                                Sampler::Range range) {
        if (!cost) return;
        Sampler sampler(cost, grid, place_of(population, key), range);
        foresight_->set(time, densities);
        sampler.update(*foresight_);
        read_all(&sampler);
      };
      try_cost(population.running_cost, "running-cost", 0, Sampler::Range::finite);
      try_cost(population.control_cost, "control-cost", 0, Sampler::Range::positive);
      try_cost(population.terminal_cost, "terminal-cost", problem_.end_time,
               Sampler::Range::finite);
    }
    raise_deferred();
  } catch (const Error& error) {
    throw InputError(error.what());
  }
}

void Solver::archive(Archive& archive) {
  for (const auto& [name, marks] : table_marks_) {
    std::vector<double> saved = marks;
    if (archive.holds(name + ".initial")) archive.numbers(name + ".initial", saved);
    const auto close = [](double one, double other) { return std::abs(one - other) < 1e-8; };
    if (std::ranges::equal(saved, marks, close)) continue;
    throw InputError(fmt::format(
        "cannot restart: the checkpoint began with other initial data of population {}; "
        "use the same data, or choose another --output",
        name));
  }
  if (equilibrium_) {
    equilibrium_->archive(archive);
  } else {
    march_->archive(archive);
  }
  if (balancer_) balancer_->archive(archive);
}

/// Moves the march onto other blocks, as a restart would, but through memory.
void Solver::repartition(const Partition& partition) {
  const PhaseScope scope(Phase::halo);
  Grids grids;
  Handover state(density(0).grid(), grids.of(problem_.populations[0].box, &partition));
  march_->archive(state);
  const bool told = march_->told();
  march_.reset();
  grids_ = std::move(grids);
  march_.emplace(problem_, settings_, grids_, nullptr);
  state.turn();
  march_->archive(state);
  march_->told() = told;
}

void Solver::restore(Archive& archive) {
  this->archive(archive);
  restored_ = true;
  if (balancer_ && balancer_->partition() != density(0).grid().partition()) {
    repartition(balancer_->partition());
  }
  if (march_->time() <= problem_.end_time) return;
  throw InputError(
      fmt::format("the checkpoint is at t = {:g}, past end-time {:g}; use a later end-time",
                  march_->time(), problem_.end_time));
}

void Solver::pause(Observer& observer) {
  clear_pause(agreed_pause());
  observer.paused([this](Archive& archive) { this->archive(archive); });
}

Outcome::Status Solver::march(Observer& observer) {
  if (!restored_) recorder_->record(*march_, -1, observer);
  while (march_->time() < problem_.end_time) {
    if (const Pause asked = agreed_pause(); asked != Pause::none) {
      if (asked == Pause::stop) return Outcome::Status::stopped;
      pause(observer);
    }
    const double before = march_->time();
    march_->step(recorder_->next(before), step_, March::Pace::even, observer);
    recorder_->record(*march_, before, observer);
    if (balancer_ && balancer_->advises_moving(march_->densities(), march_->steps())) {
      repartition(balancer_->partition());
    }
    observer.stepped(march_->time(), march_->steps());
  }
  return Outcome::Status::finished;
}

/// A pause holds the guess before its sweep, so a restart repeats a sweep that was cut short, or
/// the last one.
Outcome::Status Solver::iterate(Observer& observer, std::optional<SweepReport>& last) {
  Equilibrium& equilibrium = equilibrium_.value();
  for (;;) {
    if (!equilibrium.sweep(observer)) return Outcome::Status::stopped;
    const SweepReport& report = last.emplace(equilibrium.report());
    observer.swept(report);
    if (!std::isfinite(report.residual))
      throw Error("the iteration has diverged; try --solver picard");
    const bool converged =
        (settings_.stop_on == StoppingRule::residual ? report.residual : report.increment) <=
        settings_.tolerance;
    if (converged || report.sweep >= settings_.max_sweeps) {
      if (converged) equilibrium.settle();
      if (observer.records() && !equilibrium.replay(*recorder_, observer))
        return Outcome::Status::stopped;
      return converged ? Outcome::Status::finished : Outcome::Status::not_converged;
    }
    equilibrium.update();
    progressed_ = true;
    if (agreed_pause() == Pause::save) pause(observer);
  }
}

Outcome Solver::run(Observer& observer) {
  const FlushDenormals flush;
  Outcome outcome;
  outcome.status = equilibrium_ ? iterate(observer, outcome.last_sweep) : march(observer);
  pause(observer);
  outcome.stalled = equilibrium_ && outcome.status == Outcome::Status::stopped && !progressed_;
  outcome.time = march_->time();
  outcome.steps = march_->steps();
  for (const Statistics& statistics : march_->statistics()) {
    const auto [cost, exploitability] =
        equilibrium_ ? equilibrium_->costs_and_exploitabilities()[outcome.populations.size()]
                     : std::array<double, 2>{NAN, NAN};
    outcome.populations.push_back({statistics, cost, exploitability});
  }
  return outcome;
}

Outcome Solver::run() {
  Observer nobody;
  return run(nobody);
}

}  // namespace fpk
