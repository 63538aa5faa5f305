#include "solver/diagnostics.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <numeric>

#include "evaluation/indicators.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr int steps_between_looks = 16;

/// By dimension, the share of the mass that one cell holds in a collapse. It must also have grown
/// by this factor, since a Dirac mass starts that way.
constexpr std::array<double, 3> collapsed{0.4, 0.2, 0.15};
constexpr double growth = 3;
/// The share of a steady mass from which spikes are reported.
constexpr double spiked = 0.02;

/// Steps follow the whole mass of a population, and pass over what a room with less of it does.
constexpr double deserted = 1e-8;

}  // namespace

void Diagnostics::look_for_collapse(Solution& run, bool at_snapshot) {
  if (!collapse_.empty() || (!at_snapshot && run.steps() % steps_between_looks != 0)) return;
  const Problem& problem = run.problem();
  least_shares_.resize(problem.populations.size(), HUGE_VAL);
  for (int p = 0; p < std::ssize(least_shares_); ++p) {
    const Field& density = run.density(p);
    const Grid& grid = density.grid();
    Index fullest{};
    double most = 0;
    for_each_row(density.owned_support(), [&](const Row& row) {
      const double* values = density.at(row.first);
      if (rows::max_abs(values, row.count) <= most) return;
      const double* peak = std::max_element(values, values + row.count);
      fullest = shifted(row.first, 0, static_cast<int>(peak - values));
      most = *peak;
    });
    const double whole =
        std::max(problem.populations[p].mass, global_sum(density.local_integral()));
    const double mass = most * density.volume(fullest) / whole;
    const double share = global_max(mass);
    least_shares_[p] = std::min(least_shares_[p], share);
    if (share < std::max(by_dimension(collapsed, grid.dimension()), growth * least_shares_[p]))
      continue;
    // Mass may well stick to a wall, unless it has pulled itself there.
    const bool sticks = density.volume(fullest) < grid.cell_volume() && !is_coupled(problem);
    const std::optional<Point> place =
        indicators::best_place(grid, fullest, mass == share && !sticks ? mass : 0);
    if (!place) continue;
    collapse_ = fmt::format(
        "the density of {} has collapsed to the grid scale {}at {}: one cell holds {:.0f}% of the "
        "mass, and the peak "
        "is set by the grid. If the model should not blow up, add diffusion or smoothing, or use "
        "more cells",
        problem.populations[p].name,
        run.pacing().stationary ? "" : fmt::format("by t = {:.3g}, ", run.time()),
        describe(*place, grid.box()), 100 * share);
    return;
  }
}

/// Both grids may put a point mass on the same node.
void Diagnostics::look_for_spikes(Solution& run) {
  for (int p = 0; collapse_.empty() && p < std::ssize(run.problem().populations); ++p) {
    const auto [part, place] = indicators::spikes(run.density(p));
    if (part < spiked || !place) continue;
    collapse_ = fmt::format(
        "{:.0f}% of {} rests on single nodes, as at {}. Its true place may be a cell away, and the "
        "error estimate does not cover what that does to moments and costs; compare with a run on "
        "many more cells, or add diffusion",
        100 * part, run.problem().populations[p].name,
        describe(*place, run.density(p).grid().box()));
  }
}

void Diagnostics::ask_scheme(Solution& run) {
  if (!doubt_.empty()) return;
  doubt_ = fmt::format("{}", fmt::join(run.warnings(), "; "));
}

void Diagnostics::look_at_components(Solution& run) {
  const Problem& problem = run.problem();
  if (!occupied_) {
    occupied_.emplace();
    for (int p = 0; p < std::ssize(problem.populations); ++p) {
      const Population& population = problem.populations[p];
      if (run.obstacles(p) == nullptr ||
          !(may_regrow(problem, population) || may_breed(problem, population)))
        continue;
      Components components(*run.obstacles(p));
      if (const int count = components.count(); count > 1)
        occupied_->emplace(p, OccupiedComponents{std::move(components), std::vector<bool>(count)});
    }
  }
  for (auto& [p, occupancy] : *occupied_) {
    if (!desertion_.empty()) return;
    const std::vector<double> masses = occupancy.components.masses(run.density(p));
    const double least = deserted * std::reduce(masses.begin(), masses.end());
    for (std::size_t component = 0; component < masses.size(); ++component) {
      if (masses[component] > 0) occupancy.has_had_mass[component] = true;
      if (!occupancy.has_had_mass[component] || masses[component] >= least) continue;
      desertion_ = fmt::format(
          "{} has less than {:g} of its mass in one of the separate rooms of its domain{}, and is "
          "not followed there. If so few could grow again, the result is wrong: give each room a "
          "population of its own",
          problem.populations[p].name, deserted,
          run.pacing().stationary ? "" : fmt::format(" at t = {:.3g}", run.time()));
    }
  }
}

void Diagnostics::look_at_exits(Solution& run) {
  const Problem& problem = run.problem();
  const std::vector<double> lost = run.losses().masses.by_exit();
  const std::vector<double> rates = run.losses().rates.by_exit();
  idle_.clear();
  for (std::size_t e = 0; e < lost.size(); ++e) {
    const Exit& exit = problem.exits[e];
    if (lost[e] != 0 || rates[e] != 0) continue;
    const auto is_fed = [&](const Population& each) {
      return takes(exit, each) && has_inflow(problem, each);
    };
    if (!run.pacing().stationary) {
      idle_.push_back(
          fmt::format("no mass has reached the exit {}; if some should have, check that it opens "
                      "before the end, and that no wall or drift keeps mass from it",
                      exit.name));
    } else if (!acts(exit.density) && std::ranges::any_of(problem.populations, is_fed)) {
      idle_.push_back(fmt::format(
          "no mass reaches the exit {}, or less than can be told from rounding beside an inflow",
          exit.name));
    }
  }
}

void Diagnostics::look_at_reactions(Solution& run) {
  for (int p = 0; !run.pacing().stationary && p < std::ssize(run.problem().populations); ++p) {
    for (const Term& term : terms_of(run.problem().populations[p])) {
      const bool has_place =
          std::ranges::count(term.coefficient->inputs(), Input::Kind::coordinate, &Input::kind) > 0;
      if (!is_reaction(term.role) || term.role == Role::switch_rate || !has_place ||
          reads_populations(*term.coefficient) || term.steered())
        continue;
      if (run.losses().masses[p][term.role == Role::source ? loss::source : loss::death] != 0)
        continue;
      idle_.push_back(term.place.text() +
                      " has moved no mass at all; if it should have, it may lie between the nodes: "
                      "widen it, or use more cells");
    }
  }
}

std::vector<std::string> Diagnostics::warnings(bool points_are_judged) const {
  std::vector<std::string> found{points_are_judged ? "" : collapse_, doubt_, desertion_};
  found.insert(found.end(), idle_.begin(), idle_.end());
  std::erase(found, "");
  return found;
}

void Diagnostics::archive(Archive& archive) {
  archive.text("watch.desertion", desertion_);
  archive.numbers("watch.least_shares", least_shares_);
  archive.text("watch.collapse", collapse_);
  archive.text("watch.doubt", doubt_);
}

}  // namespace fpk
