#include "time/space_time_search.hpp"

#include <fmt/format.h>
#include <cmath>

#include "grid/rows.hpp"
#include "model/controls.hpp"
#include "model/monotony.hpp"
#include "model/openness.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr int steps_of_a_stage = 15;
constexpr int steps_of_the_last = 30;
constexpr int quick_steps = 3;
/// Viscosities, as parts of a game's slow rate: the first to try from rest, and the last.
constexpr double first_viscosity = 0.1;
constexpr double most_viscosity = 1e4;
/// Learning has chosen its equilibrium when the residual has fallen to this. It has stalled if so
/// many sweeps do not halve it, and gets more of them if Newton's method then fails.
constexpr double learnt = 1e-3;
constexpr int patience = 25;
constexpr int most_patience = 100;
/// A start near an equilibrium that learning leaves has a small residual too, until that has grown.
constexpr int fewest_sweeps = 6;
/// No mass is a steady state too, which Newton's method finds even where it is unstable. So a solve
/// in which a population falls to this part fails, unless so many ever shorter ones have.
constexpr double collapsed = 1e-3;
constexpr int most_collapses = 4;

/// A control follows the slope of the value, so small cells need a value with more digits.
Tolerance for_slopes(Tolerance tolerance, const Problem& problem) {
  constexpr double tightest = 1e-8;
  double part = 1;
  for (const Population& population : problem.populations) {
    for (const Axis& axis : population.box.axes)
      part = std::min(part, population.plays() ? smallest_spacing(axis) / axis.spacing() : 1);
  }
  if (tolerance.relative > tightest)
    tolerance.relative = std::max(tightest, part * tolerance.relative);
  return tolerance;
}

/// Has costs read a belief for a scope. An extrapolated one may dip below zero, where they see
/// zero.
class Believing {
 public:
  Believing(SpaceTimeGenerators& generators, std::vector<double> belief)
      : generators_(generators), belief_(std::move(belief)) {
    for (double& density : belief_) density = std::max(density, 0.0);
    generators.believe(belief_);
  }
  ~Believing() { generators_.believe({}); }
  Believing(const Believing&) = delete;
  Believing& operator=(const Believing&) = delete;

 private:
  SpaceTimeGenerators& generators_;
  std::vector<double> belief_;
};

}  // namespace

SpaceTimeSearch::SpaceTimeSearch(const Problem& problem, const Options& options)
    : options_(options),
      learns_(options.sweeps_only() || (options.iteration == Iteration::automatic &&
                                        !looks_monotone(problem) && can_learn(problem))),
      in_turn_(has_named_controls(problem) && !players_are_coupled(problem)) {
  for (const Population& population : problem.populations) {
    if (may_regrow(problem, population)) regrowing_.push_back(population.density.index);
  }
}

/// The memory is budgeted for Newton's method, and a warm grid may be a large one.
int SpaceTimeSearch::window() const {
  return warm_ && !options_.sweeps_only() ? std::min(options_.window, 8) : options_.window;
}

void SpaceTimeSearch::move_on(bool warm) {
  warm_ = warm;
  unlearnt_ = unlearnt_ && warm;
  belief_ = {};
  anderson_.reset();
}

bool SpaceTimeSearch::attempt(const Tolerance& tolerance, int most_steps) {
  if (unknowns_ == Unknowns::values) return attempt_for(unknowns_, tolerance, 4 * most_steps);
  if (!in_turn_) return attempt_for(unknowns_, tolerance, most_steps);
  return attempt_for(Unknowns::values,
                     {.relative = tolerance.relative > 0 ? tolerance.relative : 1e-8},
                     4 * most_steps) &&
         attempt_for(Unknowns::densities, tolerance, most_steps);
}

bool SpaceTimeSearch::attempt_for(Unknowns unknowns, const Tolerance& tolerance, int most_steps) {
  equations_->set_unknowns(unknowns);
  const bool in_sweep = equations_->generators().believes();
  if (!in_sweep) most_steps = std::min(most_steps, options_.most_iterations - count_.iterations);
  const std::vector<double> before = regrowing_masses();
  const auto tell = [&](const Newton::Step& step) {
    ++count_.newton_steps;
    count_.krylov_iterations += step.krylov_iterations;
    count_.iterations += in_sweep ? 0 : 1;
    gains_ += !in_sweep && tolerance.excess(step.change) > 1 ? 1 : 0;
    (*monitor_)(in_sweep || unknowns == Unknowns::values ? nullptr : &step.change,
                step.change.absolute, !step.is_last && !in_round_);
  };
  SpaceTimeSystem system(*equations_, step_error_);
  if (!newton_.solve(system, path_->values,
                     system.options(for_slopes(tolerance, equations_->problem()), most_steps),
                     tell))
    return false;
  const bool lives = std::ranges::equal(before, regrowing_masses(), [](double was, double is) {
    return was == 0 || is > collapsed * was;
  });
  if (lives && equations_->generators().viscosity == 0) collapses_ = 0;
  return lives || ++collapses_ > most_collapses;
}

/// In a steady state, the masses of those who may die out and grow again, or 0 if they have died.
std::vector<double> SpaceTimeSearch::regrowing_masses() const {
  const SpaceTimeLayout& layout = equations_->layout();
  std::vector<double> masses;
  if (!equations_->is_steady()) return masses;
  for (const int p : regrowing_) {
    const Population& population = equations_->problem().populations[p];
    const double mass = global_sum(layout.weighed(p, layout.of(path_->values, p, 0))) *
                        layout.parts()[p].grid->cell_volume();
    masses.push_back(mass > extinct * population.mass ? mass : 0);
  }
  return masses;
}

/// From a path that solves the equations at the start of the homotopy. Returns the parameter that
/// it solves them for in the end, and leaves that set.
double SpaceTimeSearch::follow(const Homotopy& homotopy, const std::function<void(double)>& set,
                               const Tolerance& tolerance, const Tolerance& of_stages) {
  std::vector<double> best = path_->values;
  int stages = 0;
  const double reached = continue_to_zero(homotopy, [&](double parameter) {
    set(parameter);
    const int before = count_.newton_steps;
    if (parameter > 0 ? attempt(of_stages, steps_of_a_stage)
                      : attempt(tolerance, steps_of_the_last)) {
      best = path_->values;
      ++stages;
      return count_.newton_steps - before <= quick_steps ? StageEnd::solved_quickly
                                                         : StageEnd::solved;
    }
    if (is_out_of_work()) return StageEnd::out_of_work;
    path_->values = best;
    return StageEnd::failed;
  });
  set(reached);
  if (!equations_->generators().believes() &&
      (stages > 1 || reached > 0 || homotopy.negligible > 0))
    way_in_.push_back(fmt::format("{} from {:.2g} to {:.2g} in {} stage{}", homotopy.parameter,
                                  homotopy.start, reached, stages, stages == 1 ? "" : "s"));
  return reached;
}

/// Steps of first order make a monotone scheme, which is the easier to solve. Their second-order
/// part is then brought back as far as it can be.
bool SpaceTimeSearch::continuation(const Tolerance& tolerance) {
  if (equations_->is_steady()) return through_viscosity(tolerance);
  equations_->set_bdf2_weight(1);
  if (equations_->generators().viscosity == 0 && attempt_or_return(tolerance)) return true;
  if (is_out_of_work()) return false;
  equations_->set_bdf2_weight(0);
  if (!through_viscosity(on_the_way)) return false;
  const double left = follow(
      {"the first-order part of the steps", 1, 1, 0.25},
      [&](double part) { equations_->set_bdf2_weight(1 - part); }, tolerance);
  if (left == 0 || (left < 1 && attempt_or_return(tolerance))) return true;
  equations_->set_bdf2_weight(0);
  return through_viscosity(tolerance);
}

bool SpaceTimeSearch::attempt_or_return(const Tolerance& tolerance) {
  const std::vector<double> before = path_->values;
  if (attempt(tolerance, steps_of_the_last)) return true;
  if (!is_spent()) path_->values = before;
  return false;
}

bool SpaceTimeSearch::through_viscosity(const Tolerance& tolerance) {
  double& viscosity = equations_->generators().viscosity;
  int cells = 0;
  for (const Population& population : equations_->problem().populations)
    cells = std::max(cells, most_cells(population.box));
  const double rate = equations_->slow_rate();
  const std::vector<double> guess = path_->values;
  while (!(viscosity == 0 ? attempt(tolerance, steps_of_the_last)
                          : attempt(on_the_way, steps_of_a_stage))) {
    if (!is_out_of_work()) path_->values = guess;
    viscosity = viscosity > 0 ? 8 * viscosity : rate * (warm_ ? 1.0 / cells : first_viscosity);
    if (!is_out_of_work() && viscosity <= most_viscosity * rate) continue;
    viscosity = 0;
    return false;
  }
  if (viscosity == 0) return true;
  // What is negligible is far below what upwind jumps add.
  follow(
      {"the added viscosity", viscosity, std::log(4), std::log(1.05), 0.05 * rate / cells},
      [&](double added) { viscosity = added; }, tolerance);
  return std::exchange(viscosity, 0) == 0;
}

bool SpaceTimeSearch::learn(const Tolerance& tolerance, int most_idle) {
  const SpaceTimeLayout& layout = equations_->layout();
  const std::size_t size = layout.density_size();
  if (!anderson_) {
    belief_.assign(path_->values.begin(),
                   path_->values.begin() + static_cast<std::ptrdiff_t>(size));
    anderson_.emplace(options_.sweeps_only() ? options_.iteration : Iteration::anderson, size, size,
                      window());
    residual_ = 1;
    increment_ = HUGE_VAL;
  }
  double best = HUGE_VAL;
  for (int idle = 0; idle < most_idle && !is_spent(); ++idle) {
    {
      const Believing believing(equations_->generators(), belief_);
      if (!continuation({.relative = std::clamp(0.1 * residual_, 1e-10, on_the_way.relative)}))
        return false;
    }
    const std::vector<double> sizes = sizes_of(layout, path_->values);
    std::array<double, 2> most{};
    for (int p = 0; p < layout.populations(); ++p) {
      const double gap = rows::distance(layout.of(belief_, p), layout.of(path_->values, p));
      if (gap > 0) most = {std::max(most[0], gap), std::max(most[1], gap / sizes[p])};
    }
    reduce({}, most);
    const Distance residual{most[0], most[1]};
    const double increment = increment_;
    const bool falls = residual.relative <= std::exchange(residual_, residual.relative) &&
                       (count_.sweeps + 1 >= fewest_sweeps || residual_ < 1e-9);
    const bool by_increment = options_.sweeps_only() && options_.stop_on == StoppingRule::increment;
    const bool done = tolerance.excess(by_increment ? Distance{increment, increment / sizes[0]}
                                                    : residual) <= 1 &&
                      (falls || warm_ || by_increment);
    if (!done) increment_ = anderson_->update(belief_, std::span(path_->values).first(size));
    ++count_.sweeps;
    ++count_.iterations;
    ++gains_;
    (*monitor_)(&residual, std::isfinite(increment) ? increment : NAN, !done && !in_round_);
    if (done) return true;
    if (residual_ > best / 2) continue;
    best = residual_;
    idle = 0;
  }
  return false;
}

/// Viscosity could lead to another equilibrium, so it is the last resort.
bool SpaceTimeSearch::learn_then_attempt(const Tolerance& tolerance) {
  const auto finishes = [&] {
    equations_->set_bdf2_weight(1);
    return equations_->generators().viscosity == 0 && attempt_or_return(tolerance);
  };
  if (warm_ && !anderson_ && finishes()) return true;
  const std::vector<double> start = equations_->is_steady() ? path_->values : std::vector<double>();
  const auto dead = [&] { return std::ranges::count(regrowing_masses(), 0); };
  const auto dead_at_start = dead();
  double aim = learnt;
  for (int idle = patience; !unlearnt_ && idle <= most_patience && !is_spent();) {
    const bool settled = learn({.relative = aim}, idle);
    if (finishes()) {
      unlearnt_ = !settled && !warm_;
      if (settled || dead() <= dead_at_start) return true;
      // Beliefs that swing may have starved a population by the way, and none comes back from zero.
      const std::vector<double> starved = path_->values;
      path_->values = start;
      collapses_ = 0;
      if (!continuation(tolerance)) path_->values = starved;
      return true;
    }
    if (settled && aim < 1e-6 && learn(tolerance, most_patience)) return true;
    if (settled && aim < 1e-6) break;
    aim /= settled ? 30 : 1;
    idle *= settled ? 1 : 2;
  }
  if (is_spent()) return false;
  unlearnt_ = true;
  return continuation(tolerance);
}

bool SpaceTimeSearch::solve(SpaceTimeEquations& equations, SpaceTimeVector& path,
                            const Tolerance& tolerance, bool is_last, const Monitor& monitor) {
  equations_ = &equations;
  path_ = &path;
  monitor_ = &monitor;
  last_error_.reset();
  market_failure_.clear();
  const bool converged = (has_named_controls(equations.problem()) ? solve_with_controls(tolerance)
                                                                  : solve_game(tolerance)) &&
                         (!is_last || correct_defects(tolerance));
  newton_.release();
  return converged;
}

bool SpaceTimeSearch::solve_game(const Tolerance& tolerance) {
  if (options_.sweeps_only()) return learn(tolerance, options_.most_iterations);
  if (!equations_->problem().prices.empty()) return clear_markets(tolerance);
  return learns_ ? learn_then_attempt(tolerance) : continuation(tolerance);
}

void SpaceTimeSearch::archive(Archive& archive, SpaceTimeEquations& equations,
                              SpaceTimeVector& path) {
  equations_ = &equations;
  path_ = &path;
  for (const auto& entry : equations.generators().policy_solvers()) {
    SubArchive part(archive, equations.problem().populations[entry.first].name + ".");
    path.regularisations[entry.first].archive(part);
  }
  if (archive.restoring()) impose_regularisations();
  archive.number("viscosity", equations.generators().viscosity);
  archive.number("warm", warm_);
  archive.number("unlearnt", unlearnt_);
  archive.number("collapses", collapses_);
  archive.number("newton_steps", count_.newton_steps);
  archive.number("krylov_iterations", count_.krylov_iterations);
  archive.number("sweeps", count_.sweeps);
  archive.number("iterations", count_.iterations);
  archive_corrections(archive);
  if (!archive.includes("residual", anderson_.has_value())) return;
  archive.number("residual", residual_);
  archive.number("increment", increment_);
  const SpaceTimeLayout& layout = equations.layout();
  const auto vector = [&](const std::string& name, std::span<double> densities) {
    for (int p = 0; p < layout.populations(); ++p)
      archive.trajectory(equations.problem().populations[p].name + "." + name,
                         {*layout.parts()[p].grid, layout.of(densities, p)});
  };
  if (archive.restoring()) {
    belief_.resize(layout.density_size());
    anderson_.emplace(options_.sweeps_only() ? options_.iteration : Iteration::anderson,
                      belief_.size(), belief_.size(), window());
  }
  vector("belief", belief_);
  anderson_.value().archive(archive, vector);
}

}  // namespace fpk
