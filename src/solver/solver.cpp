#include "solver/solver.hpp"

#include <fmt/format.h>

#include <cmath>

#include "equilibrium/path_validation.hpp"
#include "march/schedule.hpp"
#include "model/controls.hpp"
#include "model/landmarks.hpp"
#include "model/validation.hpp"
#include "parallel/denormals.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"
#include "solver/choice.hpp"

namespace fpk {
namespace {

/// A check tries the coefficients on at most this many nodes a rank.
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

choice::Choice validated_choice(const Problem& problem, const Settings& settings) {
  validate(problem);
  validate(settings, problem.end_time);
  choice::Choice first = choice::by_statement(problem, settings);
  if (choice::solves_path(problem, *first.method, settings.solver)) {
    validate_path(problem, settings.stationary);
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
    return {sweeper, "Newton's method would not fit into the memory"};
  }
  return first;
}

}  // namespace

Solver::Solver(Problem problem, Settings settings, Budget::Demand demand)
    : problem_(std::move(problem)),
      settings_(std::move(settings)),
      demand_(demand),
      plan_{&problem_} {
  const FlushDenormals flush;
  const choice::Choice first = first_choice(problem_, settings_, demand_);
  if (settings_.estimate_error || settings_.step == 0) landmarks_ = landmarks(problem_);
  Resolution resolution{first.method};
  const bool by_path = choice::solves_path(problem_, *first.method, settings_.solver);
  // Anderson's is the default of `Settings`, so it gives way where it does not apply.
  if (!can_learn(problem_) && settings_.solver == Iteration::anderson)
    settings_.solver = Iteration::newton;
  resolution.iteration =
      by_path || settings_.solver < Iteration::newton ? settings_.solver : Iteration::anderson;
  for (const Population& population : problem_.populations)
    resolution.boxes.push_back(population.box);
  given_boxes_ = resolution.boxes;
  if (settings_.estimate_error) {
    if (is_implicit(problem_) && !by_path) {
      for (Population& population : problem_.populations) population.refine_grid = false;
    }
    hidden_features_ = reveal_features(problem_, resolution.boxes);
  }
  plan_.reason = first.reason;
  begin_pass(resolution);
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

Plan Solver::check(const Problem& problem, const Settings& settings, Budget::Demand demand) {
  const FlushDenormals flush;
  const choice::Choice chosen = first_choice(problem, settings, demand);
  fit_of(problem, settings, *chosen.method, demand);
  Problem small = problem;
  bool shrunk = false;
  for (Population& population : small.populations) {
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
    solver.emplace(problem, lean, demand);  // The small grid may be at fault.
  }
  Plan plan = solver->plan_;
  plan.problem = &problem;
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
  resolution_ = resolution;
  for (std::size_t p = 0; p < resolution.boxes.size(); ++p)
    problem_.populations[p].box = resolution.boxes[p];
  pass_.emplace(problem_, settings_, resolution_, landmarks_, demand_).describe(plan_);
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

std::optional<Resolution> Solver::next_resolution() {
  const Estimator* estimator = pass_.value().estimator();
  if (stage_ == Stage::settled || estimator == nullptr || (plan_.implicit && !plan_.by_path))
    return {};
  const double error = std::ranges::max(estimator->errors());
  Resolution other = resolution_;
  if (stage_ == Stage::first_scheme && pass_->watch().scheme_has_doubts()) {
    const std::optional<choice::Choice> safer = choice::after_doubts(state());
    if (safer) other.method = safer->method;
    if (safer && fits(other)) {
      stage_ = Stage::scheme_settled;
      refinement_ = {};
      plan_.reason = safer->reason;
      return other;
    }
  }
  if (!(error > plan_.accuracy)) return {};
  if (stage_ == Stage::second_scheme) {
    stage_ = Stage::scheme_settled;
    if (error > 2 * first_scheme_error_) {
      other.method = &method_of(other.method->scheme() == Scheme::remap ? Scheme::finite_volume
                                                                        : Scheme::remap);
      plan_.reason = "it did better than the other on this grid";
      return other;
    }
    refinement_.forget();
  }
  const bool grids_are_free = std::ranges::any_of(problem_.populations, &Population::refine_grid);
  if (plan_.by_path && !grids_are_free && !state().path_solver()->lacks_levels(error)) return {};
  const auto fitting = [this](const Resolution& resolution) { return fits(resolution); };
  const bool steps_are_free = !plan_.step_is_final && !plan_.stationary;
  Refinement after = refinement_;
  std::optional<Resolution> finer =
      after.next(state(), resolution_, *estimator, steps_are_free, fitting);
  const bool stuck =
      refinement_.converges_slowly(error) || (!finer && problem_.populations[0].refine_grid);
  if (stage_ == Stage::first_scheme) {
    if (const auto second = choice::after_a_miss(state(), settings_, estimator->peclet(), stuck)) {
      other.method = second->method;
      if (fits(other)) {
        stage_ = Stage::second_scheme;
        first_scheme_error_ = error;
        plan_.reason = second->reason;
        return other;
      }
    }
  }
  refinement_ = after;
  return finer;
}

void Solver::warn(Result::Status status, Listener& listener) {
  if (status == Result::Status::not_converged) listener.warning(pass_.value().failure());
  for (const std::string& warning : hidden_features_) listener.warning(warning);
  for (const std::string& warning : pass_.value().watch().warnings()) listener.warning(warning);
  if (plan_.by_path && status == Result::Status::finished) {
    const PathSolver& paths = *state().path_solver();
    for (const std::string& doubt : paths.doubts()) listener.warning(doubt);
    if (paths.is_first_order())
      listener.notice("Steps of second order did not converge, so these are of first order.");
    if (paths.search().unstaggered())
      listener.notice("Staggering did not converge, so this is the result of finite-volume.");
    if (paths.search().unlearnt())
      listener.notice(
          "Learning did not settle, so if the game has several equilibria, this one may not be one "
          "that it reaches.");
  }
  if (const SteadyState* steady = state().steady_state();
      steady != nullptr && steady->doubtful() >= 0) {
    listener.warning(fmt::format(
        "{} has died out in this steady state, but a few of it could grow again. If it should "
        "have lived, start it nearer to the state that you expect",
        problem_.populations[steady->doubtful()].name));
  }
  const Estimator* estimator = pass_.value().estimator();
  if (estimator == nullptr) return;
  for (const Population& population : problem_.populations) {
    if (!plan_.stationary || !estimator->failure().empty() ||
        !estimator->is_negligible(population.density.index))
      continue;
    listener.notice(fmt::format(
        "{} has died out, or is very rare: the error estimate does not cover what there is of it.",
        population.name));
  }
  for (int i = 0; estimator->failure().empty() && i < std::ssize(problem_.moments); ++i) {
    if (!estimator->numbers().is_rare(i)) continue;
    listener.notice(fmt::format(
        "The moment {} rests on less than {:g} of the mass, so it is not held to the accuracy.",
        problem_.moments[i].name, NumberGaps::rare));
  }
  if (!estimator->failure().empty()) {
    listener.warning(
        fmt::format("the error is unknown, since the solve on half the cells failed ({}); compare "
                    "with a run on more cells",
                    estimator->failure()));
  } else if (std::ranges::max(estimator->errors()) > plan_.accuracy) {
    const bool has_rival = plan_.by_path && choice::for_sweeps(problem_, settings_) != nullptr;
    listener.warning(
        refinement_.advice(state(), *estimator, may_refine_ && (plan_.by_path || !plan_.implicit)) +
        (has_rival ? ". A mild game with little noise may do better with --scheme remap" : ""));
  }
}

void Solver::archive(Archive& archive) {
  Resolution saved = resolution_;
  if (archive.restoring()) saved.boxes = given_boxes_;
  saved.archive(archive);
  if (settings_.scheme != Scheme::automatic && saved.method != resolution_.method) {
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
  if (saved != resolution_) begin_pass(saved);
  int stage = static_cast<int>(archive.restoring() ? Stage::settled : stage_);
  if (archive.holds("solver.stage")) {
    archive.number("solver.stage", stage);
    archive.number("solver.first_scheme_error", first_scheme_error_);
  }
  stage_ = std::max(static_cast<Stage>(stage), stage_);
  if (archive.restoring() && stage_ == Stage::settled) may_refine_ = false;
  refinement_.archive(archive);
  pass_.value().archive(archive);
  if (!archive.restoring()) return;
  pass_->describe(plan_);
  plan_.at_end = plan_.at_end && stage_ == Stage::settled;
  if (plan_.stationary || state().time() <= problem_.end_time) return;
  throw InputError(
      fmt::format("the checkpoint is at t = {:g}, past end-time {:g}; use a later end-time",
                  state().time(), problem_.end_time));
}

void Solver::pause(Observer& observer) {
  clear_pause(agreed_pause());
  observer.paused([this](Archive& archive) { this->archive(archive); });
}

Result::Status Solver::solve_in_passes(Observer& observer, Listener& listener) {
  const auto solve = [&] {
    return pass_.value().solve(observer, listener, [&] { pause(observer); });
  };
  Result::Status status = solve();
  while (status == Result::Status::finished) {
    const Resolution last = resolution_;
    const std::optional<Resolution> next = next_resolution();
    if (!next) break;
    const double error = std::ranges::max(pass_.value().estimator()->errors());
    std::optional<PathSolver::Start> start;
    if (plan_.by_path) start = state().path_solver()->end();
    const double lasting = choice::lasting_part(state());
    const auto solve_at = [&](const Resolution& resolution) {
      begin_pass(resolution);
      if (start) state().path_solver()->start_from(*start);
      if (stage_ == Stage::first_scheme && reconsider_scheme(lasting))
        stage_ = Stage::scheme_settled;
      observer.replanned(plan_, error);
      return solve();
    };
    std::string failure = "it did not converge";
    try {
      status = solve_at(*next);
      if (status != Result::Status::not_converged) continue;
    } catch (const Error& fault) {
      failure = fault.what();
    }
    // The user did not ask for that pass, and should not lose the result before it.
    listener.warning(fmt::format(
        "a more accurate solve failed ({}), so the one before it is repeated", failure));
    stage_ = Stage::settled;
    may_refine_ = false;
    plan_.reason = "the other failed";
    status = solve_at(last);
  }
  if (status == Result::Status::finished) stage_ = Stage::settled;
  return status;
}

Outcome Solver::run(Observer& observer) {
  const FlushDenormals flush;
  observer.prepared(plan_, [this](Archive& archive) { this->archive(archive); });
  observer.started(plan_);
  Outcome outcome;
  WarningLog listener(observer, outcome.warnings);
  try {
    outcome.status = solve_in_passes(observer, listener);
    if (outcome.status != Result::Status::stopped) warn(outcome.status, listener);
    pause(observer);
    pass_.value().conclude(outcome);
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
