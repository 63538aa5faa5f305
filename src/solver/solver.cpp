#include "solver/solver.hpp"

#include <fmt/format.h>

#include <climits>
#include <cmath>

#include "model/breakpoints.hpp"
#include "model/controls.hpp"
#include "model/endless.hpp"
#include "model/validation.hpp"
#include "parallel/denormals.hpp"
#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"
#include "solver/choice.hpp"
#include "time/schedule.hpp"
#include "time/space_time_validation.hpp"
#include "time/steady_state.hpp"

namespace fpk {
namespace {

/// A check tries the coefficients on at most this many nodes a rank.
constexpr double most_checked_nodes = 1 << 18;

/// Equal cells are given up for placed nodes that divide the error by so much: on a number of cells
/// that is given, on one that is free, and if `remap` has to be given up too.
constexpr double gain_on_given_cells = 1.3;
constexpr double gain_on_free_cells = 4;
constexpr double gain_over_remap = 100;
/// Nor are they for an error within so many times the accuracy, which a few more of them will meet.
constexpr double near_miss = 4;
/// The most passes that only move the nodes.
constexpr int most_placings = 10;

Problem bounded(Problem problem, const Settings& settings) {
  bound_endless_sides(problem);
  for (const Population& population : problem.populations) {
    const auto is_endless = [](const Axis& axis) { return axis.endless[0] || axis.endless[1]; };
    if (!settings.estimate_error && std::ranges::any_of(population.box.axes, is_endless))
      throw InputError(
          {"", "estimate-error"},
          "cannot be false with a side without end, whose wall it places; remove it, or "
          "give that side a number");
  }
  return problem;
}

/// Above 1D a game costs so much that a pass to learn where it needs its nodes is worth while.
void start_small(const Problem& problem, Box& box) {
  constexpr std::array most_cells{INT_MAX, 40, 20};
  constexpr int fewest_cells = 8;
  const int cells = is_homogeneous(problem) ? fewest_cells : most_cells.at(box.dimension() - 1);
  const double for_ranks = 2 * std::pow(rank_count(), 1.0 / box.dimension());
  for (Axis& axis : box.axes)
    axis.cells = std::min(axis.cells, std::max(cells, static_cast<int>(for_ranks)));
}

bool has_placed_nodes(const std::vector<Box>& boxes) {
  return std::ranges::any_of(boxes, [](const Box& box) {
    return std::ranges::any_of(box.axes, [](const Axis& axis) {
      return axis.grid.is_automatic() && !axis.grid.is_uniform();
    });
  });
}

/// An order names the scheme too.
Settings completed(Settings settings) {
  if (settings.order != 0 && settings.scheme == Scheme::automatic) settings.scheme = Scheme::remap;
  return settings;
}

bool presses_on_a_wall(const Problem& problem, const MeshMonitor& monitor, double part) {
  return std::ranges::any_of(problem.populations, [&](const Population& each) {
    for (int a = 0; a < each.box.dimension(); ++a) {
      if (!each.box.axes[a].periodic() &&
          std::ranges::max(monitor.of(each.density.index, a).pressing) > part)
        return true;
    }
    return false;
  });
}

choice::Choice validated_choice(const Problem& problem, const Settings& settings) {
  validate(problem);
  validate(settings, problem.end_time);
  choice::Choice first = choice::by_statement(problem, settings);
  if (choice::solves_space_time(problem, *first.method, settings.solver)) {
    validate_space_time(problem, settings.stationary);
  } else if (settings.stationary) {
    SteadyState::validate(problem, is_coupled(problem));
  }
  return first;
}

Problem with_boxes(Problem problem, const std::vector<Box>& boxes) {
  for (std::size_t p = 0; p < boxes.size(); ++p) problem.populations[p].box = boxes[p];
  return problem;
}

/// Throws `InputError` unless the problem fits with the longest steps that it may get.
Budget::Fit fit_of(const Problem& problem, const Settings& settings, const Method& method,
                   Budget::Demand demand) {
  const double given = given_step(problem, settings, method);
  return Budget(problem, method, settings, demand)
      .fit(given > 0 ? given : longest_automatic_step(problem));
}

/// Sweeps take far less memory than Newton's method.
choice::Choice first_choice(const Problem& problem, const Settings& settings,
                            Budget::Demand demand) {
  choice::Choice first = validated_choice(problem, settings);
  const Method* sweeper = choice::for_sweeps(problem, settings);
  try {
    if (sweeper != nullptr) fit_of(problem, settings, *first.method, demand);
  } catch (const InputError&) {
    return {sweeper, "Newton's method would not fit into the memory, or into PETSc's indices"};
  }
  return first;
}

}  // namespace

Solver::Solver(Problem problem, Settings settings, Budget::Demand demand)
    : problem_(bounded(std::move(problem), settings)),
      settings_(completed(std::move(settings))),
      demand_(demand),
      plan_{&problem_},
      refinement_(settings_.budget) {
  const FlushDenormals flush;
  const choice::Choice first = first_choice(problem_, settings_, demand_);
  if (settings_.estimate_error || settings_.step == 0) breakpoints_ = breakpoints(problem_);
  plan_.accuracy_binds =
      settings_.accuracy > 0 ||
      (settings_.step == 0 && std::ranges::all_of(problem_.populations, &Population::refine_grid));
  const bool by_space_time = choice::solves_space_time(problem_, *first.method, settings_.solver);
  const bool is_refined = settings_.estimate_error && (by_space_time || !is_implicit(problem_));
  for (Population& population : problem_.populations) {
    population.refine_grid = population.refine_grid && (is_refined || !settings_.estimate_error);
    std::ranges::copy(initial_peaks(population), std::back_inserter(population.initial_peaks));
  }
  placement_.emplace(problem_, accuracy_of(problem_, settings_),
                     is_refined && dimension_of(problem_) <= spatial_axes &&
                         (first.method->solves_space_time() ||
                          (settings_.scheme == Scheme::automatic && settings_.step == 0)));
  resolution_ = {first.method};
  resolution_.iteration = by_space_time || settings_.solver < Iteration::newton
                              ? settings_.solver
                              : Iteration::anderson;
  for (const Population& population : problem_.populations) given_boxes_.push_back(population.box);
  least_boxes_ = given_boxes_;
  for (std::size_t p = 0; by_space_time && is_refined && p < least_boxes_.size(); ++p) {
    if (problem_.populations[p].refine_grid) start_small(problem_, least_boxes_[p]);
  }
  if (settings_.estimate_error)
    hidden_features_ = placement_->reveal_features(problem_, least_boxes_);
  plan_.reason = first.reason;
  begin_pass(with_nodes(least_boxes_));
  if (settings_.scheme == Scheme::automatic) {
    reconsider_scheme(1);
  } else {
    stage_ = Stage::scheme_settled;
  }
}

/// A finer grid needs more explicit steps for each of its cells, so each new one is looked at.
bool Solver::reconsider_scheme(double lasting) {
  const std::optional<choice::Choice> better = choice::by_coefficients(state(), settings_, lasting);
  if (!better) return false;
  Resolution other = resolution_;
  other.method = better->method;
  if (!fits(other)) return false;
  plan_.reason = better->reason;
  begin_pass(other);
  return true;
}

Plan Solver::check(const Problem& stated, const Settings& given_settings, Budget::Demand demand) {
  const FlushDenormals flush;
  const Settings settings = completed(given_settings);
  const Problem problem = bounded(stated, settings);
  const choice::Choice chosen = first_choice(problem, settings, demand);
  fit_of(problem, settings, *chosen.method, demand);
  Problem small = problem;
  bool shrunk = false;
  for (Population& population : small.populations) {
    for (Axis& axis : population.box.axes) axis.endless = {};
    const double excess = node_count(population.box) / (most_checked_nodes * rank_count());
    if (excess <= 1) continue;
    const double factor = std::pow(excess, 1.0 / population.box.dimension());
    for (Axis& axis : population.box.axes)
      axis.cells = std::max(2, static_cast<int>(axis.cells / factor));
    shrunk = true;
  }
  Settings lean = settings;
  lean.estimate_error = false;
  if (is_game(problem)) lean.scheme = chosen.method->scheme();
  if (lean.solver < Iteration::newton && can_learn(problem))
    lean.solver = Iteration::fictitious_play;
  std::optional<Solver> solver;
  try {
    solver.emplace(small, lean, demand);
  } catch (const InputError&) {
    if (!shrunk) throw;
    // The small grid may be at fault.
    for (Population& population : small.populations) {
      const std::vector<Axis>& axes = problem.populations[population.density.index].box.axes;
      for (std::size_t a = 0; a < axes.size(); ++a) population.box.axes[a].cells = axes[a].cells;
    }
    solver.emplace(small, lean, demand);
  }
  Plan plan = solver->plan_;
  plan.problem = &stated;
  if (is_game(problem)) plan.reason = chosen.reason;
  if (settings.solver < Iteration::newton && can_learn(problem)) plan.iteration = settings.solver;
  const double given = given_step(problem, settings, *plan.method);
  if (plan.step > 0)
    plan.step = given > 0 ? given : automatic_step(problem, solver->state().march());
  const Budget::Fit fit = Budget(problem, *plan.method, settings, demand)
                              .fit(plan.step > 0 ? plan.step : longest_automatic_step(problem));
  plan.bytes = fit.bytes;
  plan.memory = fit.summary;
  return plan;
}

void Solver::begin_pass(const Resolution& resolution) {
  pass_.reset();
  if (resolution.method != resolution_.method && has_placed_nodes(resolution.boxes))
    plan_.reason = "unequal cells resolve this problem far better";
  resolution_ = resolution;
  for (std::size_t p = 0; p < resolution.boxes.size(); ++p)
    problem_.populations[p].box = resolution.boxes[p];
  pass_.emplace(problem_, settings_, resolution_, breakpoints_, demand_).describe(plan_);
}

bool Solver::fits(const Resolution& resolution) const {
  try {
    const Problem problem = with_boxes(problem_, resolution.boxes);
    validate(problem);
    fit_of(problem, settings_, *resolution.method, demand_);
    return true;
  } catch (const InputError&) {
    return false;
  }
}

/// A pass from a checkpoint may have an estimate that cannot be trusted: it began late, or its grid
/// hides a feature that a later end-time has brought in. This gives a pass to take its place.
std::optional<Resolution> Solver::repeat_of_restart() {
  const auto hides_more = [&](const Population& population) {
    return hidden_feature(problem_, population, population.box).has_value();
  };
  const bool hides = std::exchange(is_restored_, false) && hidden_features_.empty() &&
                     widenings_ == 0 && std::ranges::any_of(problem_.populations, hides_more);
  const Resolution sound = hides ? with_nodes(least_boxes_) : resolution_;
  if (sound == resolution_ && !(plan_.accuracy_binds && pass_.value().is_estimated_in_part()))
    return {};
  to_beat_ = HUGE_VAL;
  refinement_ = Refinement(settings_.budget);
  return sound;
}

/// The present resolution on other grids, by a scheme that takes them.
Resolution Solver::with_nodes(std::vector<Box> boxes) const {
  Resolution other = resolution_;
  if (has_placed_nodes(boxes) && !other.method->solves_space_time())
    other.method = &method_of(Scheme::finite_volume);
  other.boxes = std::move(boxes);
  return other;
}

std::optional<Resolution> Solver::widened(const MeshMonitor& monitor) {
  std::optional<std::vector<Box>> boxes = placement_->widened(problem_, monitor, widenings_);
  if (!boxes) return {};
  const bool was_placed = has_placed_nodes(*boxes);
  for (Box& box : *boxes) {
    for (Axis& axis : box.axes)
      axis.grid = axis.grid.is_automatic() ? Grading::automatic() : axis.grid;
  }
  hidden_features_ = placement_->reveal_features(with_boxes(problem_, *boxes), *boxes);
  const Placement::Proposal placed = placement_->propose(problem_, monitor, *boxes);
  const bool gains =
      placed.resolves ||
      placed.gain > (plan_.method->solves_space_time() ? gain_on_free_cells : gain_over_remap);
  const bool places = was_placed || (gains && !Placement::is_held_back(problem_, monitor));
  const Resolution other = with_nodes(places ? placed.boxes : *boxes);
  if (!fits(other)) return {};
  ++widenings_;
  return other;
}

/// A pass is first repeated until its estimate means something: on grids that reach far enough and
/// resolve its peaks, and by a scheme that has no doubts.
std::optional<Resolution> Solver::next_resolution() {
  const Estimator* estimator = pass_.value().estimator();
  if (estimator == nullptr) return {};
  const auto again = [&](const Resolution& other, bool is_finer) {
    refinement_.repeat(state(), other, is_finer);
    to_beat_ = HUGE_VAL;
    return other;
  };
  if (const std::optional<Resolution> wider = widened(estimator->monitor()))
    return again(*wider, false);
  if (plan_.implicit && !plan_.by_space_time) return {};
  if (std::optional<Resolution> repeat = repeat_of_restart()) return repeat;
  Placement::Proposal placed =
      placement_->propose(problem_, estimator->monitor(), resolution_.boxes);
  const bool are_given = std::ranges::none_of(problem_.populations, &Population::refine_grid);
  const double error = std::ranges::max(estimator->errors());
  // Once a high order has begun to converge, a few more equal cells gain more than any placing.
  // Coefficients that read densities can make fronts, where it never will.
  if (plan_.method->has_high_order() && !are_given && error < Refinement::unresolved &&
      !state().march().stepper().conditionally_stable())
    placed.gain = 1;
  // More cells are the cheaper way for remap, if its estimate asks for them.
  const bool must_resolve =
      placed.resolves && (plan_.method->solves_space_time() || error <= plan_.accuracy ||
                          placed.gain > gain_over_remap);
  if (const Resolution other = with_nodes(placed.boxes);
      (must_resolve || (are_given && placed.gain > gain_on_given_cells)) &&
      placings_ < most_placings && fits(other)) {
    ++placings_;
    return again(other, true);
  }
  if (stage_ == Stage::first_scheme && pass_->diagnostics().scheme_has_warnings()) {
    Resolution other = resolution_;
    const std::optional<choice::Choice> safer = choice::after_warnings(state());
    if (safer) other.method = safer->method;
    if (safer && fits(other)) {
      stage_ = Stage::scheme_settled;
      plan_.reason = safer->reason;
      return again(other, false);
    }
  }
  if (!(error > plan_.accuracy)) return {};
  return finer_resolution(*estimator, placed);
}

std::optional<Resolution> Solver::finer_resolution(const Estimator& estimator,
                                                   const Placement::Proposal& placed) {
  const double error = std::ranges::max(estimator.errors());
  Resolution other = resolution_;
  const auto instead = [&](const choice::Choice& choice) {
    other.method = choice.method;
    plan_.reason = choice.reason;
    refinement_.repeat(state(), other, false);
    return other;
  };
  if (stage_ == Stage::second_scheme) {
    stage_ = Stage::scheme_settled;
    if (error > 2 * first_scheme_error_)
      return instead({&method_of(other.method->scheme() == Scheme::remap ? Scheme::finite_volume
                                                                         : Scheme::remap),
                      "it did better than the other on this grid"});
  }
  const bool grids_are_free = std::ranges::any_of(problem_.populations, &Population::refine_grid);
  const bool is_slow = refinement_.converges_slowly(state(), error) &&
                       !(other.method->has_high_order() && estimator.sees_high_order());
  // The high order needs a smooth density. At a wall it errs by the mass there times the spacing,
  // and order 2 by the square of the spacing.
  const double on_walls = std::max(error, std::sqrt(plan_.accuracy) / 10);
  const bool is_rough = is_slow || presses_on_a_wall(problem_, estimator.monitor(), on_walls) ||
                        (!grids_are_free && estimator.sees_low_order());
  const int dimension = dimension_of(problem_);
  if (other.method->has_high_order() && is_rough && settings_.order == 0 &&
      dimension <= spatial_axes) {
    other.method = &method_of(Scheme::remap);
    has_left_high_order_ = true;
    if (fits(other))
      return instead({other.method, "the solution is not smooth enough for order 9"});
    other = resolution_;
  }
  if (other.method == &method_of(Scheme::remap) && grids_are_free && dimension > 1 && !is_rough &&
      !has_left_high_order_ && placed.gain <= gain_over_remap &&
      choice::suits_high_order(problem_, settings_)) {
    other.method = &method_of(Scheme::remap, 9);
    if (fits(other)) return instead({other.method, "the problem is smooth"});
    other = resolution_;
  }
  if (!grids_are_free && !state().lacks_steps(error)) return {};
  const bool stays = other.method->solves_space_time();
  const bool places = has_placed_nodes(resolution_.boxes) ||
                      ((error > near_miss * plan_.accuracy || (is_slow && stays)) &&
                       placed.gain > (stays || is_slow ? gain_on_free_cells : gain_over_remap));
  Resolution present = resolution_;
  if (places) present.method = with_nodes(placed.boxes).method;
  Placement::Proposal proposal =
      places && grids_are_free ? placed
                               : Placement::keep(problem_, estimator.monitor(), resolution_.boxes);
  if (!places && estimator.has_cells_enough()) std::ranges::fill(proposal.blame, Point{});
  Refinement after = refinement_;
  std::optional<Resolution> finer =
      after.next(state(), present, proposal, error, estimator.error_of_steps(state()),
                 !plan_.step_is_final && !plan_.stationary,
                 [this](const Resolution& resolution) { return fits(resolution); });
  if (stage_ == Stage::first_scheme && !places) {
    const bool stuck = is_slow || (!finer && problem_.populations[0].refine_grid);
    const auto second = choice::after_a_miss(state(), settings_, estimator.peclet(), stuck);
    if (second) other.method = second->method;
    if (second && fits(other)) {
      stage_ = Stage::second_scheme;
      first_scheme_error_ = error;
      return instead(*second);
    }
  }
  refinement_ = after;
  return finer;
}

void Solver::archive(Archive& archive) {
  Resolution saved = resolution_;
  if (archive.restoring()) saved.boxes = given_boxes_;
  saved.archive(archive);
  if (settings_.order != 0 && saved.method->order_in_space() != settings_.order) {
    throw InputError(
        {"", "order"},
        fmt::format(
            "was {} and is now {}, so it cannot restart; leave it out, or choose another --output",
            saved.method->order_in_space(), settings_.order));
  }
  if (settings_.scheme != Scheme::automatic && saved.method->scheme() != settings_.scheme) {
    throw InputError(
        {"", "scheme"},
        fmt::format(
            "was {} and is now {}, so it cannot restart; leave it out, or choose another --output",
            saved.method->name(), resolution_.method->name()));
  }
  if (settings_.solver != Iteration::automatic && plan_.implicit &&
      saved.iteration != resolution_.iteration) {
    throw InputError(
        {"", "solver"},
        fmt::format(
            "was {} and is now {}, so it cannot restart; leave it out, or choose another --output",
            iteration_names.at(static_cast<int>(saved.iteration)),
            iteration_names.at(static_cast<int>(resolution_.iteration))));
  }
  if (!plan_.implicit) saved.iteration = resolution_.iteration;
  if (archive.restoring() && settings_.scheme == Scheme::automatic)
    plan_.reason = "the checkpoint has it";
  if (saved != resolution_ || !pass_) begin_pass(saved);
  int stage = static_cast<int>(stage_);
  archive.number("solver.stage", stage);
  archive.number("solver.first_scheme_error", first_scheme_error_);
  stage_ = std::max(static_cast<Stage>(stage), stage_);
  if (archive.includes("answer.error", to_beat_.has_value())) {
    double error = to_beat_.value_or(0);
    double end_time = problem_.end_time;
    archive.number("answer.error", error);
    archive.number("answer.end_time", end_time);
    // An answer for another horizon is no rival.
    if (end_time == problem_.end_time) to_beat_ = error;
  }
  refinement_.archive(archive);
  if (archive.includes("solver.placings", true)) {
    archive.number("solver.placings", placings_);
    archive.number("solver.widenings", widenings_);
  }
  has_left_high_order_ = archive.includes("solver.left_high_order", has_left_high_order_);
  if (has_left_high_order_) archive.number("solver.left_high_order", has_left_high_order_);
  if (archive.includes("solver.earlier_errors", !earlier_errors_.empty()))
    archive.numbers("solver.earlier_errors", earlier_errors_);
  if (archive.restoring() && widenings_ > 0) {
    std::vector<Box> boxes = resolution_.boxes;
    hidden_features_ = placement_->reveal_features(problem_, boxes);
  }
  pass_.value().archive(archive);
  if (!archive.restoring()) return;
  is_restored_ = true;
  pass_->describe(plan_);
  if (plan_.stationary || state().time() <= problem_.end_time) return;
  throw InputError(
      fmt::format("the checkpoint is at t = {:g}, past end-time {:g}; use a later end-time",
                  state().time(), problem_.end_time));
}

State Solver::archivable() {
  return [this](Archive& archive) { this->archive(archive); };
}

void Solver::begin_finer_pass(const Resolution& resolution, Observer& observer) {
  const double error = std::ranges::max(pass_.value().estimator()->errors());
  earlier_errors_ = pass_->estimator()->strong_errors();
  plan_.work_ratio = refinement_.expected_work() / state().effort().work;
  // A value is not known beyond the old walls.
  const auto extents = [](const Box& box) {
    std::vector<double> sides;
    for (const Axis& axis : box.axes) sides.insert(sides.end(), {axis.lower, axis.upper});
    return sides;
  };
  const std::optional<SpaceTimeSolver::Start> start =
      std::ranges::equal(resolution.boxes, resolution_.boxes, {}, extents, extents) ? state().end()
                                                                                    : std::nullopt;
  const double lasting = choice::lasting_part(state());
  try {
    begin_pass(resolution);
    if (start) state().start_from(*start);
    if (stage_ == Stage::first_scheme && reconsider_scheme(lasting)) stage_ = Stage::scheme_settled;
  } catch (const InputError& fault) {
    // The input has been accepted, and has given an answer.
    throw caused_by(fault.cause, Error(fault.what(), ExitCode::failed, fault.place()));
  }
  observer.replanned(plan_, error);
}

/// Returns its error, which is infinite if it is unknown.
double Solver::solve_pass(Observer& observer) {
  Pass& pass = pass_.value();
  pass.solve(
      observer,
      [&] {
        clear_pause(Pause::save);
        observer.paused(archivable());
      },
      refinement_.most_work());
  ++passes_;
  refinement_.spend(pass.run());
  if (Estimator* estimator = pass.estimator())
    estimator->find_singular(earlier_errors_, refinement_.shrinking(), plan_.accuracy);
  return std::fmin(pass.estimator() != nullptr ? std::ranges::max(pass.estimator()->errors()) : NAN,
                   HUGE_VAL);
}

void Solver::take_answer(Observer& observer) {
  Pass& pass = pass_.value();
  Answer answer{pass.outcome(true),
                pass.lacks_estimate() || pass.is_estimated_in_part() || !hidden_features_.empty()};
  std::vector<std::string>& warnings = answer.outcome.warnings;
  warnings.insert(warnings.end(), hidden_features_.begin(), hidden_features_.end());
  if (const Estimator* estimator = pass.estimator()) {
    if (const std::string cut_off = placement_->complaint(problem_, estimator->monitor());
        !cut_off.empty()) {
      answer.is_unsure = true;
      warnings.push_back(cut_off);
    }
    const std::vector<double> errors = estimator->errors();
    const auto p = static_cast<int>(std::ranges::max_element(errors) - errors.begin());
    if (!(errors[p] <= plan_.accuracy)) {
      answer.is_unsure = true;
      answer.miss = fmt::format(
          "the estimated error of {} is {:.2g} {}, which misses the accuracy of {:g}",
          problem_.populations[p].name, errors[p], estimator->measure(p), plan_.accuracy);
    }
  }
  answer_ = std::move(answer);
  to_beat_.reset();
  observer.answered(answer_->so_far(), state(), archivable());
}

/// From the last pass, which has seen the most.
std::string Solver::advice() {
  const Estimator* estimator = pass_.value().estimator();
  if (estimator == nullptr || !(std::ranges::max(estimator->errors()) > plan_.accuracy)) return "";
  const bool has_rival = plan_.by_space_time && choice::for_sweeps(problem_, settings_) != nullptr;
  return refinement_.advice(state(), *estimator, plan_.by_space_time || !plan_.implicit) +
         (has_rival ? ". A mild game with little noise may do better with --scheme remap" : "");
}

Outcome Solver::solve_in_passes(Observer& observer) {
  // If the last pass is not the answer, one of these two says why.
  std::string failure;
  double worse_error = 0;
  std::string way_out;
  for (;;) {
    try {
      const double error = solve_pass(observer);
      if (to_beat_ && !state().failure().empty()) throw Error("it did not converge");
      if (error <= to_beat_.value_or(HUGE_VAL)) {
        take_answer(observer);
        to_beat_ = error;
        worse_error = 0;
      } else {
        if (std::isinf(error)) throw Error("its error is unknown");
        worse_error = error;
      }
      const std::optional<Resolution> next = next_resolution();
      way_out = next ? "" : advice();
      if (!next) break;
      begin_finer_pass(*next, observer);
    } catch (const Error& error) {
      // The user did not ask for that pass, and should not lose the answer by its numerics.
      if (!to_beat_ || error.cause != Error::Cause::problem) throw;
      failure = error.what();
      break;
    }
  }
  if (answer_ && (!failure.empty() || worse_error > 0)) observer.reverted({});
  if (!answer_) {
    pass_.reset();
    to_beat_.reset();
    observer.reverted(archivable());
    solve_pass(observer);
    take_answer(observer);
  }
  auto [outcome, is_unsure, miss] = answer_.value();
  if (!failure.empty()) {
    outcome.warnings.push_back(fmt::format(
        "a more accurate solve failed ({}), so this is the result of an earlier one", failure));
  }
  if (!miss.empty()) {
    if (worse_error > 0)
      miss += fmt::format(", and a finer solve did no better, with {:.2g}", worse_error);
    outcome.warnings.push_back(way_out.empty() ? miss : miss + ". " + way_out);
  }
  if ((is_unsure || !failure.empty()) && plan_.accuracy_binds)
    outcome.status = Result::Status::not_converged;
  return outcome;
}

Outcome Solver::stop(Observer& observer, bool progressed) {
  observer.paused(archivable());
  if (!answer_ && !plan_.implicit) observer.stopped(state());
  Outcome outcome = answer_ ? answer_->so_far() : pass_.value().outcome(false);
  outcome.status = Result::Status::stopped;
  outcome.stalled = !progressed;
  return outcome;
}

Outcome Solver::run(Observer& observer) {
  const FlushDenormals flush;
  const FailureRecord record([&](const Error& error) { observer.failed(error); });
  const Poll poll([&] { observer.waited(); });
  try {
    observer.prepared(plan_, archivable());
    observer.started(plan_);
    const std::int64_t progress = pass_.value().progress();
    Outcome outcome;
    try {
      outcome = solve_in_passes(observer);
    } catch (const Stopped&) {
      outcome = stop(observer, passes_ > 0 || pass_.value().progress() > progress);
    }
    clear_pause(Pause::stop);
    observer.concluded(outcome);
    return outcome;
  } catch (...) {
    throw_error(agree_on_failure());
  }
}

Outcome Solver::run() {
  Observer nobody;
  return run(nobody);
}

}  // namespace fpk
