#include "solver/pass.hpp"

#include <fmt/format.h>

#include <cmath>

#include "model/breakpoints.hpp"
#include "parallel/log.hpp"
#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"
#include "solver/choice.hpp"
#include "solver/series.hpp"
#include "time/schedule.hpp"

namespace fpk {
namespace {

constexpr int diagnostic_rows = 500;

/// The first leaves two steps between the usual snapshots, which gives the series its rows. Above
/// three axes steps are too dear for that, and the second leaves four in all.
constexpr std::array<double, 2> longer_at_high_order{5, 25};

/// The least part of the initial data in obstacles and exits that is worth a notice.
constexpr double slight_part = 2e-3;
/// Mass presses on a wall if this part of it lies there, and so many times what did at the start.
constexpr double pressing_part = 0.01;
constexpr double pressing_growth = 10;

std::vector<std::string> notices_on_setup(const Solution& start) {
  std::vector<std::string> found;
  for (const Population& population : start.problem().populations) {
    if (const double part = start.initial_data()[population.density.index].left_out;
        part > slight_part) {
      found.push_back(fmt::format(
          "{:.3g}% of the initial data of {} lie inside obstacles or exits, and are left out.",
          100 * part, population.name));
    }
    const auto takes_all = [](const Axis& axis) {
      return std::ranges::count(axis.sides, Boundary::absorb) == 2;
    };
    if (population.domain && std::ranges::all_of(population.box.axes, takes_all)) {
      found.push_back(fmt::format(
          "absorb is for the sides of the box, and the edge of the domain takes nothing of {}. If "
          "it should, make it an exit.",
          population.name));
    }
    if (is_oblique_to(population, Boundary::reflect)) {
      found.push_back(fmt::format(
          "the noise of {} meets a reflecting wall at an angle, which drives a current along the "
          "wall. If nothing should cross the wall, as in a flux condition, use boundary = no-flux.",
          population.name));
    }
  }
  return found;
}

std::vector<std::string> notices_on_mass(const Population& population, const Estimator& estimator) {
  std::vector<std::string> found;
  const Box& box = population.box;
  if (estimator.is_singular(population.density.index)) {
    found.push_back(
        fmt::format("{} has point masses or filaments, which no grid resolves. Its error is that "
                    "of their places "
                    "and weights, and the height of its density there is set by the grid.",
                    population.name));
  }
  for (int k = 0; k < 2 * box.dimension(); ++k) {
    const int a = k / 2;
    const int side = k % 2;
    const MeshMonitor::Record& record = estimator.monitor().of(population.density.index, a);
    const std::string wall =
        fmt::format("{} = {:g}", box.names[a], side == 0 ? box.axes[a].lower : box.axes[a].upper);
    if (box.axes[a].endless[side]) {
      found.push_back(fmt::format("The side of {} without end is followed as far as {}.",
                                  population.name, wall));
    } else if (population.assumed_walls[a][side] && record.pressing[side] > pressing_part &&
               record.pressing[side] > pressing_growth * record.at_walls[side]) {
      found.push_back(fmt::format(
          "Up to {:.0f}% of {} comes to lie by the wall {}, which reflects it since no boundary is "
          "given. If the model has no wall there, give {} = {}inf.",
          100 * record.pressing[side], population.name, wall, side_names[side],
          side == 0 ? "-" : ""));
    }
  }
  return found;
}

}  // namespace

/// Passes on what a run says, keeps its remarks, and serves requests to pause.
class Pass::Relay final : public Monitor {
 public:
  Relay(Pass& pass, Observer& observer, const std::function<void()>& save, double most_work)
      : pass_(pass), observer_(observer), save_(save), most_work_(most_work) {}

  void notice(const std::string& text) override {
    pass_.remarks_.add({.notices = {text}});
    observer_.notice(text);
  }
  void warning(const std::string& text) override {
    pass_.remarks_.add({.warnings = {text}});
    observer_.warning(text);
  }
  void stepped(double time, std::int64_t steps) override { observer_.stepped(time, steps); }
  void swept(const SweepReport& report) override { observer_.swept(report); }
  void continued(const std::string& text) override { observer_.continued(text); }
  void chose_levels(int count) override {
    const Budget::Fit& fit = pass_.fit_;
    if (fit.level_bytes > 0) observer_.sized(count, fit.base_bytes + count * fit.level_bytes);
  }
  void visited(bool first) override {
    if (first && pass_.coarse_run_) pass_.diagnostics_.look_for_collapse(pass_.run(), true);
    if (!first) pass_.diagnostics_.look_at_components(pass_.run());
  }
  void may_pause() override {
    stop_if_agreed();
    if (agreed_pause() == Pause::save) save_();
    if (pass_.run().effort().work > most_work_)
      throw Error("it took far more work than it should, or than the --budget allows");
  }

 private:
  Pass& pass_;
  Observer& observer_;
  const std::function<void()>& save_;
  double most_work_;
};

Pass::Pass(const Problem& problem, const Settings& settings, const Resolution& resolution,
           const std::vector<double>& breakpoints, Budget::Demand demand)
    : settings_(settings) {
  const Method& method = *resolution.method;
  settings_.solver = resolution.iteration;
  const bool by_space_time = choice::solves_space_time(problem, method, settings_.solver);
  const Budget budget(problem, method, settings_, demand);
  double step = given_step(problem, settings, method);
  const double bound = longest_automatic_step(problem) * resolution.step_scale;
  // What cannot fit is refused before anything is set up.
  fit_ = budget.fit(step > 0 ? step : bound);
  auto setup = std::make_unique<Setup>(problem, method, settings.fixed_step);
  if (step == 0 && !by_space_time &&
      (is_implicit(problem) || method.control() == Method::Control::none)) {
    step = std::min(automatic_step(problem, setup->march.value()), bound * (1 + 1e-9));
    fit_ = budget.fit(step);
  }
  const auto marks = [&](double scale) {
    if (!method.has_high_order() || step > 0) return breakpoints;
    return for_fourth_order(
        problem, breakpoints,
        accuracy_of(problem, settings) * std::pow(scale * resolution.step_scale, 5));
  };
  run_ = Run::of(
      std::move(setup),
      {step, accuracy_of(problem, settings), resolution.step_scale, resolution.stride,
       longest_automatic_step(problem) * std::sqrt(resolution.step_scale) *
           (method.has_high_order()
                ? longer_at_high_order[dimension_of(problem) > spatial_axes ? 1 : 0]
                : 1),
       step == 0 ? marks(1) : std::vector<double>(), settings.stationary,
       snapshot_times(settings, problem.end_time), fit_.balances, settings_.solver, fit_.window,
       by_space_time, Tolerance::of(settings), settings.stop_on, settings.max_sweeps, fit_.levels});
  if (demand.writes) fingerprint_.emplace(*run_);
  if (settings.estimate_error) coarse_run_.emplace(*run_, marks(2));
}

void Pass::describe(Plan& plan) const {
  const Run& run = *run_;
  const Problem& problem = run.problem();
  plan.method = &run.method();
  plan.step = run.pacing().step;
  plan.implicit = is_implicit(problem);
  plan.iteration = settings_.solver;
  plan.by_space_time = run.pacing().by_space_time;
  plan.step_is_final =
      (plan.implicit && !plan.by_space_time) || given_step(problem, settings_, run.method()) > 0;
  plan.accuracy = run.pacing().accuracy;
  plan.stationary = settings_.stationary;
  plan.time = plan.stationary ? 0 : run.time();
  plan.bytes = fit_.bytes;
  plan.memory = fit_.summary;
  plan.initial_data = run.initial_data();
  plan.notices = notices_on_setup(run);
}

void Pass::archive(Archive& archive) {
  if (!settings_.estimate_error &&
      (archive.includes("estimate.errors", false) || archive.includes("twin.failure", false))) {
    throw InputError({"", "estimate-error"},
                     "was true and is now false, so it cannot restart; leave it out, or choose "
                     "another --output");
  }
  if (fingerprint_) fingerprint_->archive(archive);
  run().archive(archive);
  diagnostics_.archive(archive);
  remarks_.archive(archive);
  if (coarse_run_) coarse_run_->archive(archive);
}

/// A row of the series at each step, a snapshot at each of its times, and diagnostics then and at
/// even intervals.
void Pass::record(Solution& solution, double before, Observer& observer) {
  const std::vector<double>& snapshots = solution.pacing().snapshots;
  const double time = solution.time();
  const bool snapshot = std::ranges::binary_search(snapshots, time);
  if (coarse_run_) diagnostics_.look_for_collapse(solution, snapshot);
  if (coarse_run_ && settings_.stationary) diagnostics_.look_for_spikes(solution);
  if (snapshot) diagnostics_.ask_scheme(solution);
  diagnostics_.look_at_components(solution);
  if (!observer.records()) return;
  const PhaseScope scope(Phase::output);
  const auto row = [&](double at) {
    return std::floor(at / snapshots.back() * diagnostic_rows + 1e-6);
  };
  const auto sample = [&] {
    Series::sample(solution, row_);
    observer.sampled(row_);
  };
  if (!snapshot && row(time) == row(before)) return sample();
  observer.diagnosed(time, solution.statistics(sample));
  if (snapshot) observer.reached_snapshot(solution);
}

void Pass::solve(Observer& observer, const std::function<void()>& save, double most_work) {
  Relay relay(*this, observer, save, most_work);
  diagnostics_.look_at_components(run());
  Solution& solution = run().solve(relay);
  if (!run().failure().empty()) coarse_run_.reset();
  if (coarse_run_) coarse_run_->solve(run(), relay);
  if (solution.time() == 0) record(solution, -1, observer);
  const std::vector<double>& snapshots = solution.pacing().snapshots;
  // A restart may have other snapshots, one of which is its own time but for rounding.
  auto next =
      std::upper_bound(snapshots.begin(), snapshots.end() - 1, solution.time() * (1 + 1e-12));
  for (;;) {
    if (coarse_run_) coarse_run_->follow(run(), relay);
    const double before = solution.time();
    if (before >= snapshots.back()) break;
    if (before >= *next) ++next;
    relay.may_pause();
    solution.advance(*next, relay);
    record(solution, before, observer);
  }
  diagnostics_.look_at_exits(solution);
  diagnostics_.look_at_reactions(solution);
  if (observer.records() && std::cmp_greater_equal(solution.steps(), Series::most_rows)) {
    remarks_.add({.notices = {fmt::format("The series has at most {} rows for the {} steps. It "
                                          "leaves out those that their neighbours "
                                          "predict best.",
                                          Series::most_rows, solution.steps())}});
  }
}

Remarks Pass::last_remarks() {
  Remarks found;
  if (!run().failure().empty()) found.warnings.push_back(run().failure());
  const Problem& problem = run().problem();
  // Where nodes can move, a point mass has been looked at until its place was known.
  found.add({diagnostics_.warnings(
      estimator() != nullptr && std::ranges::all_of(problem.populations, is_placeable) &&
      std::ranges::max(estimator()->errors()) <= run().pacing().accuracy)});
  found.add(run().remarks());
  if (lacks_estimate()) {
    found.warnings.push_back(
        fmt::format("the error is unknown, since the solve on half the cells failed ({}); compare "
                    "with a run on more cells",
                    coarse_run_.value().failure()));
  }
  if (estimator() == nullptr) return found;
  if (is_estimated_in_part()) {
    found.warnings.push_back(fmt::format(
        "the error before t = {:g} is unknown, since the run restarted there without an estimate; "
        "start it afresh to have one",
        coarse_run_.value().joined()));
  }
  for (const Population& population : problem.populations) {
    found.add({.notices = notices_on_mass(population, *estimator())});
    if (!settings_.stationary || !estimator()->is_negligible(population.density.index)) continue;
    found.notices.push_back(fmt::format(
        "{} has died out, or is very rare: the error estimate does not cover what there is of it.",
        population.name));
  }
  for (int i = 0; i < std::ssize(problem.moments); ++i) {
    if (!estimator()->numbers().is_rare(i)) continue;
    found.notices.push_back(fmt::format(
        "The moment {} rests on less than {:g} of the mass, so it is not held to the accuracy.",
        problem.moments[i].name, NumberGaps::rare));
  }
  return found;
}

Outcome Pass::outcome(bool whole) {
  Solution& solution = run();
  const Problem& problem = solution.problem();
  const Effort effort = run().effort();
  Outcome found;
  found.gave_up = whole && !run().failure().empty();
  found.status = found.gave_up ? Result::Status::not_converged : Result::Status::finished;
  found.scheme = solution.method().scheme();
  found.order = solution.method().order_in_space();
  found.time = solution.time();
  found.steps = effort.steps;
  found.sweeps = effort.sweeps;
  found.residual = effort.last.residual;
  found.relative_residual = effort.last.relative;
  found.increment = effort.last.increment;
  found.newton_steps = effort.newton_steps;
  found.finest_newton_steps = effort.finest.newton_steps;
  found.finest_krylov_iterations = effort.finest.krylov_iterations;
  Remarks remarks{.notices = notices_on_setup(solution)};
  remarks.add(remarks_);
  if (whole) remarks.add(last_remarks());
  found.warnings = std::move(remarks.warnings);
  found.notices = std::move(remarks.notices);

  const std::vector<Statistics> statistics = solution.statistics();
  for (int i = 0; whole && i < std::ssize(problem.moments); ++i) {
    const Moment& moment = problem.moments[i];
    const double value = solution.number({Input::Kind::moment, i});
    found.moments[moment.name] =
        is_mean(moment) && statistics[moment.population.index].mass == 0 ? Result::none : value;
  }
  for (const Price& price : problem.prices) {
    if (whole) found.prices[price.name] = solution.number(price.value);
  }
  const Losses& losses = solution.losses();
  for (const Population& population : problem.populations) {
    const int p = population.density.index;
    const Grid& grid = solution.density(p).grid();
    const Solution::Totals totals = solution.totals(p);
    Result::Population& own = found.populations.emplace_back(Result::Population{
        .name = population.name,
        .box = grid.box(),
        .begin = grid.owned().begin,
        .end = grid.owned().end,
        .statistics = statistics[p],
        .cost = totals.cost,
        .exploitability = totals.exploitability,
        .error_estimate = whole && estimator() != nullptr ? estimator()->errors()[p] : Result::none,
        .decay_rate = totals.decay_rate,
        .born = 0.0 - losses.masses[p][loss::source],
        .died = losses.masses[p][loss::death],
        .switched = 0.0 - losses.masses[p][loss::switching],
        .ergodic_cost = totals.ergodic_cost});
    for (const WayOut& out : ways_out(problem, population))
      own.exits[out.name] = (settings_.stationary ? losses.rates : losses.masses)[p][out.way];
  }
  return found;
}

}  // namespace fpk
