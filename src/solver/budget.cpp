#include "solver/budget.hpp"

#include <fmt/format.h>

#include <cmath>

#include "equilibrium/accelerator.hpp"
#include "march/balancer.hpp"
#include "march/schedule.hpp"
#include "parallel/reduction.hpp"
#include "solver/choice.hpp"
#include "solver/estimator.hpp"
#include "solver/outputs.hpp"

namespace fpk {
namespace {

constexpr int widest_window = 20;
constexpr int narrowest_window = 2;

/// By dimension, the most time levels of a path on the first grid, and the fewest that are of use.
constexpr std::array<double, 3> usual_levels{400, 80, 40};
constexpr double fewest_levels = 30;
/// The part of the free memory that an iteration may take.
constexpr double usable = 0.8;

/// The code and buffers of HDF5 and MPI-IO, once they are used.
constexpr double library_bytes = 12 << 20;

double bare_bytes(const Grid& grid) {
  return sizeof(double) * static_cast<double>(grid.owned().size());
}

Footprint output_footprint(const Problem& problem, Grids& grids, const Budget::Demand& demand) {
  Footprint total{demand.writes ? library_bytes : 0};
  if (!demand.writes && demand.snapshots_kept == 0) return total;
  for (const Population& population : problem.populations) {
    const double field = bare_bytes(grids.of(population.box));
    for (const FieldOutput& output : field_outputs(problem, population)) {
      const double bytes = field * output.components(population);
      total.add({bytes * demand.snapshots_kept, demand.writes ? bytes : 0});
    }
  }
  return total;
}

}  // namespace

Budget::Budget(const Problem& problem, const Method& method, const Settings& settings,
               Demand demand)
    : implicit_(is_implicit(problem)),
      by_path_(choice::solves_path(problem, method, settings.solver)),
      stationary_(settings.stationary),
      levels_are_free_(given_step(problem, settings, method) == 0),
      usual_levels_(usual_levels.at(problem.populations[0].box.dimension() - 1) +
                    static_cast<double>(snapshot_times(settings, problem.end_time).size())),
      usual_step_(longest_automatic_step(problem)),
      end_time_(problem.end_time),
      iteration_(settings.solver < Iteration::newton ? settings.solver : Iteration::anderson),
      // Blocks that move would cut each snapshot that is kept differently.
      may_balance_(Balancer::suits(problem, method) && demand.snapshots_kept <= 1),
      held_(resident_bytes()),
      available_(available_bytes_per_rank()) {
  Grids grids;
  std::vector<Term> terms = all_terms(problem);
  Footprint couplings = implicit_ ? Couplings::footprint(problem, grids, terms) : Footprint{};
  std::erase_if(terms, [](const Term& term) { return is_cost(term.role); });
  couplings.add(Couplings::footprint(problem, grids, terms));
  Footprint total = couplings;
  // The march of a path only repeats it, and never sets up its solves.
  if (!by_path_) total.add(method.stepper_footprint(problem, grids));
  const bool controlled = !implicit_ && method.control() != Method::Control::none &&
                          given_step(problem, settings, method) == 0;
  const bool learns = by_path_ && settings.solver < Iteration::newton;
  if (by_path_) {
    total.kept += PathEquations::bytes(problem, grids) +
                  PathJacobian::bytes(problem, grids) * (stationary_ ? 1 : Assembly::batch) / 2;
    per_level_ = PathJacobian::bytes(problem, grids);
  }
  double twin = 0;  // Its size beside the run's.
  for (const Population& population : problem.populations) {
    const Grid& grid = grids.of(population.box);
    couplings.add({0, 0, grid.field_bytes() + cell_average_bytes(grid)});
    if (!exits_of(problem, population).empty() || population.domain)
      total.add({0, Obstacles::bytes(grid)});
    total.kept += grid.field_bytes() * (implicit_ ? 1 : (controlled ? 2 : 0));
    if (settings.estimate_error) {
      twin = std::max(twin, std::ldexp(1.1, -grid.dimension()));
      total.add({0, 5 * grid.field_bytes()});  // To compare the two.
    }
    if (by_path_) {
      // The vectors of Newton's method, the path, and the copies that a search goes back to.
      per_level_ += bare_bytes(grid) * (population.plays() ? 2 : 1) * (Newton::vectors + 3);
      if (learns) iterate_per_level_ += bare_bytes(grid);
      continue;
    }
    iterate_per_level_ += bare_bytes(grid) * (Player::congested(population) ? 2 : 1);
    if (!population.plays()) continue;
    total.kept += method.player_bytes(population, grid, 0);
    per_level_ +=
        method.player_bytes(population, grid, 1) - method.player_bytes(population, grid, 0);
  }
  for (int i = 0; i < std::ssize(problem.convolutions); ++i) {
    const Timing timing(problem, {Input::Kind::convolution, i});
    if (!timing.shifted()) continue;
    const double field =
        bare_bytes(grids.of(problem.populations[problem.convolutions[i].population.index].box));
    per_level_ += field;
    if (!timing.looks_ahead()) delayed_ += field * timing.longest_memory();
  }
  const int twin_window = iteration_ == Iteration::anderson
                              ? 0
                              : Accelerator::vectors(Iteration::anderson, Estimator::narrow_window);
  total.kept *= 1 + twin;
  delayed_ *= 1 + twin / 2;
  if (!by_path_) per_level_ += twin / 2 * (per_level_ + (2 + twin_window) * iterate_per_level_);
  total.add(output_footprint(problem, grids, demand));
  std::array<double, 5> most{
      held_, std::max(total.kept + total.passing, couplings.kept + couplings.setting_up),
      per_level_, iterate_per_level_, delayed_};
  reduce({}, most);
  std::tie(held_, fields_, per_level_, iterate_per_level_, delayed_) = std::tuple_cat(most);
}

Budget::Fit Budget::fit(double step, double available) const {
  const double fields = fields_ + delayed_ / step;
  if (fields > available) {
    throw InputError(
        fmt::format("the grid is too large for memory: the run needs about {} per rank, and {} "
                    "is free; use a larger spacing, or more nodes",
                    format_bytes(fields), format_bytes(available)));
  }
  if (!implicit_) {
    // While the cuts move, a rank holds its largest block, a copy, and a link for each node.
    return {held_ + fields, 0, may_balance_ && available > 5 * largest_stretch * fields,
            fmt::format("The run needs about {} per rank.", format_bytes(held_ + fields))};
  }
  double levels = stationary_ ? 1 : std::ceil(end_time_ / step - 1e-9) + 1;
  if (by_path_ && levels_are_free_ && !stationary_) {
    const double room = (usable * available - fields) /
                        (per_level_ + iterate_per_level_ *
                                          (2 + Accelerator::vectors(iteration_, narrowest_window)));
    levels =
        std::floor(std::max(std::min(usual_levels_ * usual_step_ / step, room), fewest_levels));
  }
  const auto bytes = [&](int window) {
    return fields + levels * (per_level_ +
                              iterate_per_level_ * (2 + Accelerator::vectors(iteration_, window)));
  };
  int window = widest_window;
  while (window > narrowest_window && bytes(window) > usable * available) --window;
  if (bytes(window) > usable * available) {
    throw InputError(fmt::format(
        "{} {} per rank, and may take {:.0f}% of the {} that is free; use a larger {}spacing, or "
        "more nodes",
        stationary_
            ? "the steady state is too large for memory: it needs"
            : fmt::format("the trajectories are too large for memory: {:.0f} time levels need",
                          levels),
        format_bytes(bytes(window)), 100 * usable, format_bytes(available),
        stationary_ ? "" : "step or "));
  }
  std::string summary = fmt::format(
      "Trajectories of {}{:.0f} time levels bring the run to at most {} per rank",
      by_path_ && levels_are_free_ ? "up to " : "", levels, format_bytes(held_ + bytes(window)));
  if (iteration_ == Iteration::anderson && iterate_per_level_ > 0) {
    summary += fmt::format(", with an acceleration window of {}", window);
    if (window < widest_window)
      summary += fmt::format(" (cut from {} to fit the memory)", widest_window);
  }
  if (stationary_)
    summary = "The run needs about " + format_bytes(held_ + bytes(window)) + " per rank";
  return {held_ + bytes(window), window, false, summary + ".", static_cast<int>(levels)};
}

}  // namespace fpk
