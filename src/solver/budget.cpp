#include "solver/budget.hpp"

#include <fmt/format.h>

#include <cmath>
#include <limits>

#include "model/breakpoints.hpp"
#include "model/controls.hpp"
#include "nonlinear/anderson.hpp"
#include "parallel/petsc.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"
#include "solver/choice.hpp"
#include "solver/coarse_run.hpp"
#include "solver/outputs.hpp"
#include "time/balancer.hpp"
#include "time/schedule.hpp"

namespace fpk {
namespace {

constexpr int widest_window = 20;
constexpr int narrowest_window = 2;

/// By dimension, the most time levels that a path may choose on the first grid, and the fewest that
/// are of use.
constexpr std::array<double, 3> usual_levels{400, 90, 50};
constexpr double useful_levels = 30;
/// The part of the free memory that an iteration may take.
constexpr double usable = 0.8;

/// The code and buffers of HDF5 and MPI-IO, once they are used.
constexpr double library_bytes = 12 << 20;

double bare_bytes(const Grid& grid) {
  return sizeof(double) * static_cast<double>(grid.owned().size());
}

Footprint output_footprint(const Problem& problem, Grids& grids, const Budget::Demand& demand) {
  Footprint total;
  if (!demand.writes && demand.snapshots_kept == 0) return total;
  for (const Population& population : problem.populations) {
    const double field = bare_bytes(grids.of(population.box));
    if (grids.of(population.box).holds_points()) total.add({field, 0});  // For the cell means.
    for (const FieldOutput& output : field_outputs(problem, population)) {
      const double bytes = field * output.components(population);
      total.add({bytes * demand.snapshots_kept, demand.writes ? bytes : 0});
    }
  }
  return total;
}

/// Newton's method has all densities, values and numbers in one vector. An implicit step has each
/// switching group in one, or all if they are coupled.
double unknowns_of(const Problem& problem, bool by_space_time) {
  double all = 0;
  double largest = 0;
  for (const std::vector<int>& switching_group : switching_groups(problem)) {
    double own = 0;
    for (const int p : switching_group)
      own += node_count(problem.populations[p].box) * (problem.populations[p].plays() ? 2 : 1);
    all += own;
    largest = std::max(largest, own);
  }
  if (by_space_time)
    return all + static_cast<double>(unknown_numbers(problem).size()) * rank_count();
  return is_coupled(problem) ? all : largest;
}

}  // namespace

Budget::Budget(const Problem& problem, const Method& method, const Settings& settings,
               Demand demand)
    : implicit_(is_implicit(problem)),
      by_path_(choice::solves_space_time(problem, method, settings.solver)),
      stationary_(settings.stationary),
      levels_are_free_(by_path_ && !stationary_ && given_step(problem, settings, method) == 0),
      usual_levels_(by_dimension(usual_levels, problem.populations[0].box.dimension())),
      usual_step_(longest_automatic_step(problem)),
      snapshots_(snapshot_times(settings, problem.end_time)),
      marks_(levels_are_free_
                 ? static_cast<double>(snapshots_.size() + 2 * breakpoints(problem).size())
                 : 0),
      unknowns_(method.solves_space_time() ? unknowns_of(problem, by_path_) : 0),
      iteration_(settings.solver < Iteration::newton ? settings.solver : Iteration::anderson),
      // Blocks that move would cut each snapshot that is kept differently.
      may_balance_(Balancer::suits(problem, method) && demand.snapshots_kept <= 1),
      held_(resident_bytes()),
      available_(available_bytes_per_rank()),
      libraries_(demand.writes ? library_bytes : 0) {
  Grids grids(method.node_values());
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
    total.kept +=
        SpaceTimeEquations::bytes(problem, grids) +
        SpaceTimeJacobian::bytes(problem, grids) * (stationary_ ? 1 : Assembly::batch) / 2;
    per_level_ = SpaceTimeJacobian::bytes(problem, grids);
  }
  double coarse_run = 0;  // Its size beside the run's.
  for (const Population& population : problem.populations) {
    const Grid& grid = grids.of(population.box);
    couplings.add({0, 0, grid.field_bytes() + cell_average_bytes(grid)});
    if (!exits_of(problem, population).empty() || population.domain)
      total.add({0, Obstacles::bytes(grid)});
    total.kept += grid.field_bytes() * (implicit_ ? 1 : (controlled ? 2 : 0));
    if (settings.estimate_error) {
      coarse_run = std::max(coarse_run, 1.1 * std::pow(method.coarsening(), -grid.dimension()));
      total.add({0, (grid.holds_points() ? 2.5 : 5) * grid.field_bytes()});  // To compare the two.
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
  const int coarse_run_window =
      iteration_ == Iteration::anderson
          ? 0
          : Anderson::vectors(Iteration::anderson, CoarseRun::narrow_window);
  total.kept *= 1 + coarse_run;
  delayed_ *= 1 + coarse_run / 2;
  if (!by_path_)
    per_level_ += coarse_run / 2 * (per_level_ + (2 + coarse_run_window) * iterate_per_level_);
  total.add(output_footprint(problem, grids, demand));
  std::array<double, 5> most{
      held_, std::max(total.kept + total.passing, couplings.kept + couplings.setting_up),
      per_level_, iterate_per_level_, delayed_};
  reduce({}, most);
  std::tie(held_, fields_, per_level_, iterate_per_level_, delayed_) = std::tuple_cat(most);
}

double Budget::fewest_levels(double step) const {
  if (!implicit_ || stationary_) return 1;
  if (levels_are_free_) return marks_ + useful_levels;
  double levels = 1;
  for (std::size_t i = 1; i < snapshots_.size(); ++i)
    levels += std::max(1.0, std::ceil((snapshots_[i] - snapshots_[i - 1]) / step - 1e-9));
  return levels;
}

Budget::Fit Budget::fit_march(double fields, double available) const {
  const double stretched = libraries_ + largest_stretch * (fields - libraries_);
  const bool balances = may_balance_ && 2 * stretched < available;
  std::string summary = "The run needs about " + format_bytes(held_ + fields) + " per rank";
  if (balances)
    summary += ", and up to " + format_bytes(held_ + stretched) + " if its blocks follow the mass";
  return {held_ + (balances ? stretched : fields), 0, balances, summary + "."};
}

Budget::Fit Budget::fit(double step, double available) const {
  double levels = fewest_levels(step);
  const bool has_levels = implicit_ && !stationary_;
  const char* fewer_levels =
      !has_levels ? ""
                  : (levels < 2.0 * static_cast<double>(snapshots_.size()) ? "fewer snapshots, "
                     : levels_are_free_                                    ? ""
                                                                           : "a longer step, ");
  constexpr auto most_unknowns = static_cast<double>(std::numeric_limits<PetscInt>::max());
  if (levels * unknowns_ > most_unknowns) {
    throw InputError(fmt::format(
        "the problem is too large: it has {:.3g} unknowns{}, more than the {}-bit PetscInt can "
        "number; use {}fewer cells, or a PETSc built with --with-64-bit-indices",
        levels * unknowns_, has_levels ? fmt::format(" on {:.0f} time levels", levels) : "",
        8 * sizeof(PetscInt), fewer_levels));
  }
  const double fields = libraries_ + fields_ + delayed_ / step;
  if (fields > available) {
    throw InputError(
        fmt::format("the grid is too large for memory: the run needs about {} per rank, and {} "
                    "is free; use a larger spacing, or more nodes",
                    format_bytes(fields), format_bytes(available)));
  }
  if (!implicit_) return fit_march(fields, available);
  const auto level_bytes = [&](int window) {
    return per_level_ + iterate_per_level_ * (2 + Anderson::vectors(iteration_, window));
  };
  if (levels_are_free_) {
    const double component = (usable * available - fields) / level_bytes(narrowest_window);
    levels = std::max(levels, std::floor(std::min({(marks_ + usual_levels_) * usual_step_ / step,
                                                   component, most_unknowns / unknowns_})));
  }
  const auto bytes = [&](int window) { return fields + levels * level_bytes(window); };
  int window = widest_window;
  while (window > narrowest_window && bytes(window) > usable * available) --window;
  if (bytes(window) > usable * available) {
    throw InputError(fmt::format(
        "{} {} per rank, and may take {:.0f}% of the {} that is free; use {}a larger spacing, or "
        "more nodes",
        stationary_
            ? "the steady state is too large for memory: it needs"
            : fmt::format("the trajectories are too large for memory: {:.0f} time levels need",
                          levels),
        format_bytes(bytes(window)), 100 * usable, format_bytes(available), fewer_levels));
  }
  std::string summary = fmt::format(
      "Trajectories of {}{:.0f} time levels, at {} each, bring the run to at most {} per rank",
      levels_are_free_ ? "up to " : "", levels, format_bytes(level_bytes(window)),
      format_bytes(held_ + bytes(window)));
  if (iteration_ == Iteration::anderson && iterate_per_level_ > 0) {
    summary += fmt::format(", with an acceleration window of {}", window);
    if (window < widest_window)
      summary += fmt::format(" (cut from {} to fit the memory)", widest_window);
  }
  if (stationary_)
    summary = "The run needs about " + format_bytes(held_ + bytes(window)) + " per rank";
  return {held_ + bytes(window),
          window,
          false,
          summary + ".",
          static_cast<int>(levels - marks_),
          held_ + fields,
          levels_are_free_ ? level_bytes(window) : 0};
}

}  // namespace fpk
