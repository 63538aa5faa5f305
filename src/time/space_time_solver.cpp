#include "time/space_time_solver.hpp"

#include <fmt/format.h>

#include <cmath>

#include "model/controls.hpp"
#include "model/openness.hpp"
#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"
#include "space_time/fields.hpp"
#include "time/first_guess.hpp"

namespace fpk {
namespace {

/// The share of the mass from which noise at a constraining wall is reported.
constexpr double pressed_part = 0.02;

/// By dimension, the fewest cells that an axis is halved to. Learning needs more, since the grid
/// should not pick the equilibrium.
constexpr std::array<int, 3> fewest_cells{20, 12, 8};
constexpr std::array<int, 3> fewest_to_learn{50, 20, 10};
/// The grids before a steady line would cost as much as it does, and Newton's method needs no more
/// steps after a longer leap. So from so many cells on, it goes up to so many grids at once.
constexpr int cells_to_leap = 200;
constexpr int longest_leap = 4;
constexpr int first_refits = 2;
/// A grid on the way ends with a step this small. If it is to choose time levels, those must not
/// depend on what is left, which differs between numbers of ranks.
constexpr Tolerance to_guess{.relative = 0.01};
constexpr Tolerance to_choose{.relative = 1e-7};
/// Time may add this part of the accuracy to the error, or this part of the change between grids.
constexpr double part_of_accuracy = 0.4;
constexpr double part_of_gap = 0.12;
constexpr double first_tolerance = 0.02;
/// The work of a Newton step and of a Krylov iteration, for each unknown and axis.
constexpr double step_work = 600;
constexpr double krylov_work = 150;

/// The largest L1 distance between two paths at a snapshot, over the largest mass.
double gap_between(const SpaceTimeVector& one, const std::vector<double>& other,
                   const std::vector<double>& snapshots) {
  const SpaceTimeLayout& layout = one.layout;
  std::vector<double> sums;
  for (int p = 0; p < layout.populations(); ++p) {
    for (int n = 0; n < layout.levels(); ++n) {
      const std::span<const double> density = layout.of(one.values, p, n);
      const std::span<const double> second = layout.of(other, p, n);
      double gap = 0;
      for (std::size_t i = 0; i < density.size(); ++i)
        gap += layout.weights(p)[i] * std::abs(density[i] - second[i]);
      sums.insert(sums.end(),
                  {n > 0 && std::ranges::binary_search(snapshots, layout.times()[n]) ? gap : 0,
                   layout.weighed(p, density)});
    }
  }
  reduce(sums, {});
  double worst = 0;
  for (int p = 0; p < layout.populations(); ++p) {
    std::array<double, 2> most{};
    for (int k = p * layout.levels(); k < (p + 1) * layout.levels(); ++k)
      most = {std::max(most[0], sums[2 * k]), std::max(most[1], sums[2 * k + 1])};
    if (most[1] > 0) worst = std::max(worst, most[0] / most[1]);
  }
  return worst;
}

/// Spreads a fifth of each mass unevenly over its domain. Wells or rooms whose balance an iteration
/// cannot find then end differently than they did.
void stir(SpaceTimeVector& path) {
  const SpaceTimeLayout& layout = path.layout;
  for (int p = 0; p < layout.populations(); ++p) {
    const Grid& grid = *layout.parts()[p].grid;
    const Index& count = grid.whole().end;
    std::vector<double> tilt;
    for_each_node(grid.owned(), [&](const Index& node) {
      tilt.push_back(
          std::exp(1.5 * node[0] / count[0] - 1.1 * node[1] / count[1] + 0.7 * node[2] / count[2]));
    });
    const std::span<double> density = layout.of(path.values, p, 0);
    std::array masses{layout.weighed(p, density), layout.weighed(p, tilt)};
    reduce(masses, {});
    for (std::size_t i = 0; i < tilt.size(); ++i)
      density[i] = std::lerp(density[i], tilt[i] * masses[0] / masses[1], 0.2);
  }
}

}  // namespace

SpaceTimeSolver::SpaceTimeSolver(const Problem& problem, Plan plan)
    : closed_(ClosedProblem::of(problem)),
      plan_(std::move(plan)),
      chooser_(plan_.snapshots, plan_.breakpoints),
      search_(problem_, plan_.search) {
  if (plan_.stationary) plan_.levels = {0};
}

Box SpaceTimeSolver::halved(Box box, int depth) const {
  const int fewest = (search_.learns() ? fewest_to_learn : fewest_cells).at(box.dimension() - 1);
  for (Axis& axis : box.axes) {
    for (int k = 0; k < depth && axis.cells >= 2 * fewest; ++k) axis.cells = (axis.cells + 1) / 2;
  }
  return box;
}

Problem SpaceTimeSolver::problem_at(int depth) const {
  Problem problem = problem_;
  for (Population& population : problem.populations) population.box = halved(population.box, depth);
  return problem;
}

int SpaceTimeSolver::deepest() const {
  int depth = 0;
  const auto shrinks = [&](const Population& population) {
    return halved(population.box, depth + 1) != halved(population.box, depth);
  };
  while (!(plan_.search.sweeps_only() && !plan_.levels.empty()) &&
         std::ranges::any_of(problem_.populations, shrinks))
    ++depth;
  return depth;
}

std::vector<double> SpaceTimeSolver::levels_at(int depth, const SpaceTimeVector* guess) const {
  std::vector<double> levels = plan_.levels;
  for (int k = 0; k < depth && std::ssize(levels) > 40; ++k) levels = chooser_.halved(levels);
  if (!levels.empty()) return levels;
  if (guess == nullptr) return chooser_.first();
  const double tolerance =
      std::max(part_of_accuracy * plan_.accuracy * plan_.scale, part_of_gap * gap_);
  return chooser_.fitted(problem_, *guess, tolerance, plan_.most_levels);
}

void SpaceTimeSolver::set_up(int depth, const std::vector<double>& levels) {
  equations_ = std::make_unique<SpaceTimeEquations>(problem_at(depth), levels);
  for (int p = 0; p < std::ssize(closed_.controls); ++p) {
    for (const auto& [axis, gain, cheapest, bounds] : closed_.controls[p])
      equations_->generators().transitions(p).bound(axis, gain * bounds[0], gain * bounds[1]);
  }
}

/// A coarse grid may be too coarse for the ranks, the domain or the initial data.
void SpaceTimeSolver::enter(int depth, const SpaceTimeVector* guess) {
  const Uninterrupted between_grids;
  const std::vector<double> levels = levels_at(depth, guess);
  if (equations_ && depth == depth_) {
    equations_->set_times(levels);
  } else {
    equations_.reset();
    try {
      set_up(depth, levels);
    } catch (const Error& error) {
      if (depth == 0 || error.cause != Error::Cause::problem) throw;
      return enter(depth - 1, guess);
    }
  }
  depth_ = depth;
  entered_ = search_.count();
  path_ = guess != nullptr ? guess->resampled(equations_->layout())
                           : uncontrolled_path(*equations_, *plan_.method);
  if (path_ && guess == nullptr && plan_.levels.empty()) {
    equations_->set_times(chooser_.fitted(problem_, *path_, first_tolerance, plan_.most_levels));
    path_ = uncontrolled_path(*equations_, *plan_.method);
  }
  if (!path_) path_ = equations_->at_rest();
  const bool finer = guess != nullptr && node_count(guess->layout.parts()[0].grid->box()) <
                                             node_count(path_->layout.parts()[0].grid->box());
  coarser_.assign(path_->values.begin(),
                  path_->values.begin() +
                      static_cast<std::ptrdiff_t>(
                          finer && plan_.levels.empty() ? path_->layout.density_size() : 0));
}

void SpaceTimeSolver::start_from(const Start& start) {
  if (equations_) return;
  const double nodes = node_count(start.path.layout.parts()[0].grid->box());
  const int dimension = problem_.populations[0].box.dimension();
  int depth = deepest();
  while (depth > 0 &&
         node_count(halved(problem_.populations[0].box, depth)) < std::pow(1.5, dimension) * nodes)
    --depth;
  // On the same grid again, the steps are at fault.
  gap_ = start.path.layout.parts()[0].grid->box() == problem_.populations[0].box ? 0 : start.gap;
  if (start.corrects) search_.corrects() = true;
  search_.move_on(true);
  enter(depth, &start.path);
}

void SpaceTimeSolver::start_beside(const SpaceTimeSolver& finer) {
  if (equations_) return;
  if (plan_.levels.empty()) plan_.levels = finer.chooser_.halved(finer.path().layout.times());
  search_.corrects() = finer.search_.corrects() && !finer.search_.lacks_corrections();
  search_.move_on(true);
  enter(0, &finer.path());
  if (plan_.stationary) stir(path_.value());
}

bool SpaceTimeSolver::search_here(Monitor& monitor) {
  const auto tell = [&](const Distance* residual, double increment, bool resumable) {
    if (residual != nullptr) {
      report_ = {search_.count().iterations, residual->absolute, increment, NAN,
                 residual->relative};
      monitor.swept(report_);
    }
    monitor.stepped(NAN, 0);
    raise_deferred();
    if (resumable) monitor.may_pause();
  };
  if (is_last()) monitor.chose_levels(levels());
  const bool converged = search_.solve(
      *equations_, path_.value(),
      is_last() ? plan_.tolerance
                : (plan_.levels.empty() && !plan_.search.sweeps_only() ? to_choose : to_guess),
      is_last(), tell);
  for (const std::string& text : search_.take_way_in()) monitor.continued(text);
  if (converged && !coarser_.empty()) gap_ = gap_between(*path_, coarser_, plan_.snapshots);
  coarser_ = {};
  ++stages_;
  return converged;
}

/// A grid without a solution gives no guess, and the next one starts afresh.
void SpaceTimeSolver::go_on(bool converged) {
  const SpaceTimeVector last = std::move(path_.value());
  const bool guesses = converged || search_.is_spent();
  int depth = std::max(depth_ - 1, 0);
  const auto is_fine_line = [](const Population& population) {
    return population.box.dimension() == 1 && population.box.axes[0].cells >= cells_to_leap;
  };
  if (converged && plan_.stationary && !search_.learns() &&
      std::ranges::all_of(equations_->problem().populations, is_fine_line))
    depth -= depth % longest_leap;
  if (search_.is_spent()) depth = 0;
  if (search_.is_spent() || (!converged && depth_ == 0)) refits_ = 0;
  if (converged && refits_ > 0) {
    --refits_;
    depth = depth_;
  }
  search_.move_on(converged || (guesses && search_.is_warm()));
  enter(depth, guesses ? &last : nullptr);
}

bool SpaceTimeSolver::solve(Monitor& monitor) {
  if (!equations_) {
    refits_ = plan_.levels.empty() ? first_refits : 0;
    enter(deepest(), nullptr);
  }
  if (!converged_) {
    bool converged = false;
    while (converged = search_here(monitor), !is_last()) go_on(converged);
    converged_ = converged;
  }
  const std::optional<Error>& last_error = search_.last_error();
  if (!converged_ && last_error && last_error->cause != Error::Cause::problem)
    throw_error(*last_error);
  equations_->settle();
  found_ = path_.value().values;
  accounts_.emplace(*equations_, path_->values);
  // Steps are small beside a density that has grown without end, too.
  return converged_ && accounts_->imbalance < 0.1;
}

std::vector<std::string> SpaceTimeSolver::warnings() const {
  std::vector<std::string> found = equations_->numbers().warnings(path().values);
  if (accounts().correction > plan_.accuracy) {
    found.push_back(fmt::format(
        "{:.2g} of the mass was negative, and has been evened out. Give a shorter step{}",
        accounts().correction,
        std::ranges::any_of(problem_.populations,
                            [](const Population& each) { return acts(each.source); })
            ? "; or, if a source takes mass where there is none, let it vanish with the density"
            : ""));
  }
  const SpaceTimeLayout& layout = path().layout;
  for (int p = 0; p < layout.populations(); ++p) {
    if (accounts().pressed[p] < pressed_part) continue;
    found.push_back(fmt::format(
        "{:.0f}% of {} pays to keep off a constraining wall, from which its noise would turn it "
        "back for free. That cost vanishes on a fine enough grid, which the error estimate need "
        "not show. Let the noise vanish on the wall, or use no-flux there",
        100 * accounts().pressed[p], problem_.populations[p].name));
  }
  for (int p = 0; plan_.stationary && p < layout.populations(); ++p) {
    const Population& population = problem_.populations[p];
    const double mass = global_sum(layout.weighed(p, layout.of(path().values, p, 0))) *
                        layout.parts()[p].grid->cell_volume();
    if (!may_regrow(problem_, population) || mass > SpaceTimeSearch::extinct * population.mass)
      continue;
    found.push_back(
        fmt::format("{} has died out in this steady state, but a few of it might grow again; solve "
                    "it in time to see, or try another --solver",
                    population.name));
  }
  return found;
}

std::string SpaceTimeSolver::failure() const {
  const char* walls =
      has_named_controls(problem_)
          ? ". Check too that no player gains by pushing against a wall: bound its controls, and "
            "without noise use boundary = constrain"
          : "";
  if (!search_.market_failure().empty()) return search_.market_failure() + walls;
  if (const std::optional<Error>& error = search_.last_error())
    return fmt::format("A coefficient has held it back: {}", error->what());
  if (search_.is_spent())
    return "Go on with --restart and a larger --max-sweeps, or try more noise or more smoothing";
  const std::string cause =
      plan_.stationary ? "The game may have no steady state, a cost without a lower bound, or "
                         "wells or rooms that exchange too little mass to be balanced; solve it "
                         "in time to see, or try more noise"
                       : "The game may have no equilibrium, or one that the grid cannot hold; "
                         "try more noise, more smoothing or a shorter end-time";
  return cause + (problem_.prices.empty() ? "" : ". The guess of a price may also be too far off") +
         walls;
}

SpaceTimeSearch::Count SpaceTimeSolver::last_count() const {
  const SpaceTimeSearch::Count& all = search_.count();
  return {all.newton_steps - entered_.newton_steps,
          all.krylov_iterations - entered_.krylov_iterations, all.sweeps - entered_.sweeps,
          all.iterations - entered_.iterations};
}

double SpaceTimeSolver::work() const {
  double unknowns = 0;
  for (const SpaceTimeLayout::Part& part : path().layout.parts())
    unknowns += node_count(part.grid->box()) * (1 + part.grid->dimension()) / 2;
  return unknowns * levels() *
         (step_work * last_count().newton_steps + krylov_work * last_count().krylov_iterations);
}

void SpaceTimeSolver::load_density(int population, int level, Field& density) {
  const std::span<const double> own = path().layout.of(path().values, population, level);
  const std::vector<double>& weights = path().layout.weights(population);
  std::vector<double> kept(own.size());
  // The cells within an inflow are no part of the population.
  for (std::size_t i = 0; i < own.size(); ++i) kept[i] = weights[i] > 0 ? own[i] : 0;
  density.load(kept);
}

const Field& SpaceTimeSolver::value(int population, int level) {
  shown_.clear();
  value_at(*equations_, path().values, population, level,
           shown_.emplace_back(*path().layout.parts()[population].grid));
  return shown_[0];
}

/// Turns the built-in control that is shown into the named ones that it stands for.
void SpaceTimeSolver::name_controls(int population) {
  const Population& player = equations_->problem().populations[population];
  const std::vector<Field> velocity = std::exchange(shown_, {});
  const Grid& grid = velocity[0].grid();
  for (const QuadraticControl& control : closed_.controls[population]) {
    Field& named = shown_.emplace_back(grid);
    if (control.cheapest) {
      Sampler cheapest(
          {place_of(player, "running-cost"), &control.cheapest, &player, Role::output, Range::any},
          grid, path().layout.grids().obstacles(population));
      cheapest.update(equations_->generators().coupling_values());
      cheapest.copy_to(named, grid.whole());
    }
    for_each_node(grid.owned(), [&](const Index& node) {
      named[node] = std::clamp(named[node] + velocity[control.axis][node] / control.gain,
                               control.bounds[0], control.bounds[1]);
    });
  }
}

std::span<const Field> SpaceTimeSolver::control(int population, int level) {
  const Grid& grid = *path().layout.parts()[population].grid;
  shown_.clear();
  const std::size_t named = problem_.populations[population].controls.size();
  while (shown_.size() < (named > 0 ? named : grid.dimension())) shown_.emplace_back(grid);
  control_at(*equations_, path_.value().values, population, level, shown_);
  if (!closed_.controls[population].empty()) name_controls(population);
  return shown_;
}

std::vector<double> SpaceTimeSolver::stopping_rule() const {
  return {plan_.tolerance.absolute, plan_.tolerance.relative,
          static_cast<double>(plan_.search.stop_on)};
}

void SpaceTimeSolver::archive(Archive& whole) {
  SubArchive archive(whole, "path.");
  if (!archive.includes("times", equations_ != nullptr)) return;
  std::vector<double> times = path_ ? path_->layout.times() : std::vector<double>();
  archive.numbers("times", times);
  archive.number("depth", depth_);
  archive.number("refits", refits_);
  archive.number("gap", gap_);
  archive.number("entered.newton_steps", entered_.newton_steps);
  archive.number("entered.krylov_iterations", entered_.krylov_iterations);
  if (archive.restoring()) {
    set_up(depth_, times);
    path_.emplace(equations_->layout());
  }
  if (archive.includes("converged_by", converged_)) {
    std::vector<double> rule = stopping_rule();
    archive.numbers("converged_by", rule);
    converged_ = rule == stopping_rule();
    double bdf2_weight = equations_->bdf2_weight();
    archive.number("memory", bdf2_weight);
    if (archive.restoring() && !plan_.stationary) equations_->set_bdf2_weight(bdf2_weight);
    report_.archive(archive);
  }
  const SpaceTimeLayout& layout = path_.value().layout;
  std::vector<double>& values = found_.empty() ? path_->values : found_;
  for (int k = 0; k < std::ssize(layout.parts()); ++k) {
    const SpaceTimeLayout::Part& part = layout.parts()[k];
    archive.trajectory(
        problem_.populations[part.population].name + (part.is_value ? ".value" : ".density"),
        {*part.grid, layout.of(values, k)});
  }
  if (layout.numbers() > 0) {
    const std::span<double> numbers = layout.numbers_of(values);
    std::vector<double> saved(numbers.begin(), numbers.end());
    archive.numbers("numbers", saved);
    std::copy_n(saved.begin(), std::min(saved.size(), numbers.size()), numbers.begin());
  }
  bool has_coarser = !coarser_.empty();
  archive.number("has_coarser", has_coarser);
  coarser_.resize(has_coarser ? layout.density_size() : 0);
  for (int p = 0; has_coarser && p < layout.populations(); ++p)
    archive.trajectory(problem_.populations[p].name + ".coarser",
                       {*layout.parts()[p].grid, layout.of(coarser_, p)});
  search_.archive(archive, *equations_, *path_);
}

}  // namespace fpk
