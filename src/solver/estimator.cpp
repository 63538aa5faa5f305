#include "solver/estimator.hpp"

#include <bit>
#include <cmath>

#include "evaluation/fine_scales.hpp"
#include "evaluation/indicators.hpp"
#include "expression/evaluate.hpp"
#include "expression/expression.hpp"
#include "grid/line_filter.hpp"
#include "grid/resample.hpp"
#include "grid/restriction.hpp"
#include "grid/rows.hpp"
#include "model/features.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Of the mass that a population has been expected to have.
constexpr double least_mass = 1e-40;

/// The net rate of an inflow is a difference, of which this part of the supply is rounding: after
/// a direct solve in 1D, and after an iterative one.
constexpr std::array<double, 2> rounding{1e-12, 1e-8};

/// Between snapshots, the numbers of the series are compared at every so many steps and at each
/// breakpoint, once a point mass has had so many steps to spread, or this part of the horizon.
constexpr int steps_between_looks = 8;
constexpr int early_steps = 32;
constexpr double early = 1e-2;

/// A density that rises by this factor from the last node to a wall may have a pole there. The mass
/// of those two cells then converges at an order as low as 0.3, so their gap counts so many times.
constexpr double pole_steepness = 1.3;
constexpr double pole_weight = 8;

/// A jump in a density converges in L1 at this order at least, and a point mass does not.
constexpr double least_order = 0.55;

/// Before the first snapshot, the densities may be compared after so many steps, and after each
/// doubling of that, if at least this part of a gap would last.
constexpr int first_early_look = 16;
constexpr double least_lasting = 0.01;

/// Where the order is one, the gap is the error. This leaves the margin that the second order has.
constexpr double gap_per_first_order_error = 1 / 1.5;

/// The same margin for a coarse run with two thirds of the cells: (1.5^p - 1) / 1.5 at the orders 1
/// and 2, and at most (2^4 - 1) / 1.5 for its steps. A moment or a kernel that may have a kink is
/// of the second.
constexpr std::array gaps_at_high_order{1.0 / 3, 5.0 / 6, 10.0};

constexpr double least_ratio_of_steps = 1.7;

/// The errors of a grid seldom add up to this part of the roughness.
constexpr double error_per_roughness = 0.2;

constexpr std::array measures{"of its mass", "in what leaves it", "in its cost",
                              "in its decay rate"};

/// The coarse run can take longer steps only between times that are two of the run's steps apart.
std::vector<double> comparison_times(const std::vector<double>& snapshots, double step) {
  std::vector<double> times{0};
  for (std::size_t i = 1; i < snapshots.size(); ++i) {
    const bool one_step =
        snapshots[i - 1] == times.back() && snapshots[i] - times.back() <= step * (1 + 1e-9);
    if (!one_step || i + 1 == snapshots.size()) times.push_back(snapshots[i]);
  }
  return times;
}

/// In L1, on the coarse grid. It is this rank's part.
double local_gap(const Field& fine, const Field& coarse) {
  Field restricted(coarse.grid());
  const Restriction restriction(fine.grid(), coarse.grid());
  const auto restrict_to = [&](const Field& from, Field& to) { restriction.apply(from, to); };
  if (fine.fractions() != nullptr) {
    map_open_part(restrict_to, fine, *fine.fractions(), restricted);
  } else {
    restrict_to(fine, restricted);
  }
  double gap = coarse.local_distance(restricted);
  const Grid& grid = coarse.grid();
  for (int k = 0; k < 2 * grid.dimension(); ++k) {
    const int a = k / 2;
    if (!grid.axis(a).grid.is_automatic() || grid.owned().extent(a) < 2) continue;
    for_each_node(grid.wall(a, k % 2), [&](const Index& wall) {
      const Index inner = shifted(wall, a, 1 - k % 2 * 2);
      if (coarse[wall] <= pole_steepness * coarse[inner]) return;
      for (const Index& node : {wall, inner})
        gap += (pole_weight - 1) * std::abs(coarse[node] - restricted[node]) * coarse.volume(node);
    });
  }
  return gap;
}

/// The entry of `gaps_at_high_order` for the trapezoidal rule with a weight, away from the walls.
/// The box of a kernel is that of its offsets.
double gap_for_weight(const Coefficient& weight, const Box& box, bool is_kernel) {
  constexpr int probes = 8;
  constexpr double near = 0.02;
  const auto values = [&](int across, int side) {
    return values_at(weight, probes, [&](int place, int probe) {
      const Input& input = weight.inputs()[place];
      const double part = even_part(probe, place);
      if (input.kind != Input::Kind::coordinate) return part;
      const Axis& axis = box.axes[input.index];
      return std::lerp(axis.lower, axis.upper,
                       input.index == across ? side + near * (part - 0.5) : part) -
             (is_kernel ? (axis.lower + axis.upper) / 2 : 0);
    });
  };
  const double size = rows::max_abs(values(-1, 0).data(), probes);
  const auto agree = [&](double one, double other) { return std::abs(one - other) <= 1e-9 * size; };
  for (int a = 0; a < box.dimension(); ++a) {
    if (box.axes[a].periodic() && !std::ranges::equal(values(a, 0), values(a, 1), agree))
      return gaps_at_high_order[0];
  }
  return gaps_at_high_order[Expression::is_smooth(weight) ? 2 : 1];
}

double first_gap_per_error(const Solution& run) {
  if (!run.method().has_high_order()) return run.method().order();
  const Problem& problem = run.problem();
  double gap =
      gaps_at_high_order[std::ranges::all_of(problem.populations, starts_smoothly) ? 2 : 1];
  for (const Moment& each : problem.moments)
    gap = std::min(gap,
                   gap_for_weight(each.of, problem.populations[each.population.index].box, false));
  for (const Convolution& each : problem.convolutions) {
    const Box& box = problem.populations[each.population.index].box;
    gap = std::min(gap, gap_for_weight(each.kernel, box, true));
  }
  return gap;
}

double local_mass_on_walls(const Field& density) {
  double mass = 0;
  for (int k = 0; k < 2 * density.grid().dimension(); ++k) {
    if (!density.grid().axis(k / 2).periodic())
      mass += density.local_integral(density.grid().wall(k / 2, k % 2));
  }
  return mass;
}

bool starts_from_points(const Solution& run) {
  return run.time() == 0 && run.method().has_high_order() &&
         std::ranges::any_of(run.problem().populations, starts_smoothly);
}

bool is_early(const Solution& run) {
  return run.steps() < early_steps && run.time() < early * run.problem().end_time;
}

/// Equal steps have their coarse run's fixed, so it cannot be asked to land on other times.
bool looks_at_series(const Solution& run) {
  const Problem& problem = run.problem();
  const bool has_series = !problem.moments.empty() || !problem.prices.empty() ||
                          std::ranges::any_of(problem.populations, [&](const Population& each) {
                            return !ways_out(problem, each).empty();
                          });
  if (!has_series || run.pacing().stationary || is_early(run)) return false;
  if (run.pacing().by_space_time) return run.steps() % steps_between_looks == 0;
  return run.pacing().step == 0 &&
         (run.steps() % steps_between_looks == 0 ||
          std::ranges::binary_search(run.pacing().breakpoints, run.time()));
}

/// Unless mass is born or dies, the rates of a switching group add up to zero but for rounding.
double rounding_in_rates(Solution& run, const Solution& coarse_run, int p) {
  const Problem& problem = run.problem();
  const double least =
      rounding[problem.populations[p].box.dimension() == 1 ? 0 : 1] * run.supply(p);
  std::array<double, 2> sums{};
  for (const int member : switching_group_of(problem, p)) {
    const Population& population = problem.populations[member];
    if (acts(population.source) || acts(population.death_rate)) return least;
    sums = {sums[0] + run.losses().rates.outflow(member),
            sums[1] + coarse_run.losses().rates.outflow(member)};
  }
  return least + 2 * (std::abs(sums[0]) + std::abs(sums[1]));
}

double gap_in_costs(const Solution::Totals& fine, const Solution::Totals& coarse) {
  const double gap = std::isnan(fine.ergodic_cost) ? fine.cost - coarse.cost
                                                   : fine.ergodic_cost - coarse.ergodic_cost;
  return fine.stake > 0 ? std::min(2.0, std::abs(gap) / fine.stake) : 0;
}

}  // namespace

Estimator::Estimator(Solution& run)
    : problem_(run.problem()),
      stationary_(run.pacing().stationary),
      times_(comparison_times(run.pacing().snapshots, run.pacing().step)),
      gap_per_error_(first_gap_per_error(run)),
      errors_(run.problem().populations.size()),
      worst_(errors_.size()),
      weak_errors_(errors_.size()),
      singular_(errors_.size()),
      monitor_(run),
      numbers_(run.problem()) {
  const std::vector<bool> fed = sustained(run.problem());
  for (std::size_t p = 0; p < errors_.size(); ++p) {
    const double part = run.pacing().stationary
                            ? (fed[p] ? least_mass : least_steady_mass)
                            : (run.initial_data()[p].integral == 0 ? least_mass : 1);
    masses_.push_back(part * run.problem().populations[p].mass);
  }
  least_masses_ = masses_;
  look_at_order(run);
}

void Estimator::look_at_order(Solution& run) {
  if (run.is_first_order() ||
      std::ranges::any_of(run.coefficients().dynamics(), indicators::has_first_order_jump))
    gap_per_error_ = std::min(gap_per_error_, gap_per_first_order_error);
}

bool Estimator::sees_low_order() const { return gap_per_error_ < gaps_at_high_order[1]; }

double Estimator::error_of_steps(const Run& run) const {
  return run.error_of_steps() *
         (run.method().has_high_order() ? gaps_at_high_order[2] / gap_per_error_ : 1);
}

bool Estimator::has_cells_enough() const {
  return gap_per_error_ == gaps_at_high_order[2] &&
         error_per_roughness * roughness_ < std::ranges::max(errors_);
}

bool Estimator::sees_high_order() const { return gap_per_error_ > 2 * gaps_at_high_order[1]; }

/// This rank's part, in L1. A lack of smoothness can cause no larger error than its roughness.
double Estimator::gap_in_densities(Solution& run, Solution& coarse_run, int p) {
  const Field& fine = run.density(p);
  const Field& coarse = coarse_run.density(p);
  if (!fine.grid().holds_points()) return local_gap(fine, coarse);
  const double roughness = line_filter::roughness(fine);
  const double seen =
      std::max(gaps_at_high_order[0], (line_filter::roughness(coarse) / roughness - 1) / 1.5);
  Field interpolated(fine.grid());
  Transfer(coarse.grid(), fine.grid()).apply(coarse, interpolated);
  const double gap = fine.local_distance(interpolated);
  std::array sums{gap, local_mass_on_walls(fine)};
  reduce(sums, {});
  const auto [all, on_walls] = sums;
  // Integrals are of second order where there is mass on a wall.
  if (on_walls > all && !derived_inputs(problem_).empty())
    gap_per_error_ = std::min(gap_per_error_, gaps_at_high_order[1]);
  // Snapshots may have kept the coarse run from longer steps.
  const double ratio =
      run.steps() == 0 ? HUGE_VAL
                       : static_cast<double>(run.steps()) / static_cast<double>(coarse_run.steps());
  if (run.pacing().step > 0) {
    gap_per_error_ = std::min(gap_per_error_, std::max(1.0, std::pow(ratio, 4) - 1) / 1.5);
  } else if (ratio < least_ratio_of_steps) {
    note(p, gap_per_error_ * run.error_of_steps(), 0);
  }
  roughness_ = std::max(roughness_, roughness / masses_[p]);
  if (roughness > rounding[0] * masses_[p])
    gap_per_error_ = std::min(gap_per_error_, std::max(seen, all / roughness));
  return gap;
}

double Estimator::error_in_numbers(int p) const {
  if (stationary_ && is_negligible(p)) return 0;
  return numbers_.widest(problem_, p).part / gap_per_error_;
}

std::vector<double> Estimator::errors() const {
  std::vector<double> all(errors_.size());
  for (int p = 0; p < std::ssize(all); ++p) all[p] = std::max(own_error(p), error_in_numbers(p));
  return all;
}

void Estimator::find_singular(const std::vector<double>& earlier, double factor, double accuracy) {
  for (int p = 0; p < std::ssize(earlier) && factor > 1; ++p) {
    const bool stalls =
        errors_[p] > std::max(accuracy, earlier[p] * std::pow(factor, -least_order));
    singular_[p] = stalls && worst_[p] == 0 && may_be_singular(problem_.populations[p]) ? 1 : 0;
  }
}

double Estimator::gap_in_places(Solution& run, Solution& coarse_run, int p) const {
  const std::vector<Bins>& bins = monitor_.bins(p);
  std::vector<Bins> coarse_bins;
  for (const Axis& axis : coarse_run.problem().populations[p].box.axes)
    coarse_bins.emplace_back(axis);
  const std::vector<Profile> fine = profiles_of(run.density(p), bins);
  const std::vector<Profile> coarse = profiles_of(coarse_run.density(p), coarse_bins);
  double gap = 0;
  for (int a = 0; a < std::ssize(bins); ++a) {
    const auto [centre, length] = monitor_.extent(p, a);
    if (length > 0)
      gap += transport_distance(bins[a], fine[a].masses, coarse_bins[a], coarse[a].masses, centre,
                                length);
  }
  return gap;
}

std::string Estimator::measure(int p) const {
  if (error_in_numbers(p) > own_error(p)) return numbers_.widest(problem_, p).measure;
  return is_singular(p) ? "in the places of its mass, or in its totals" : measures.at(worst_[p]);
}

/// Mass that goes round a periodic box for long enough is spread evenly by both grids, which then
/// agree. So an earlier gap counts, but for what the model damps of it by the first snapshot. This
/// gives the parts that last, by population, or none if it is no time to look.
std::vector<double> Estimator::lasting_parts(Solution& run) const {
  const auto steps = static_cast<std::uint64_t>(run.steps());
  if (run.pacing().stationary || run.is_implicit() || run.pacing().step > 0 ||
      steps < first_early_look || !std::has_single_bit(steps) || run.time() >= times_.at(1))
    return {};
  const std::deque<Population>& populations = run.problem().populations;
  const auto goes_round = [](const Population& each) {
    return std::ranges::any_of(each.box.axes, &Axis::periodic);
  };
  if (std::ranges::none_of(populations, goes_round)) return {};
  Coefficients& coefficients = run.coefficients();
  std::vector<double> parts(errors_.size());
  coefficients.try_sampling([&] {
    for (int p = 0; p < std::ssize(parts); ++p) {
      const double rate =
          indicators::damping_round_box(coefficients.dynamics()[p], populations[p], run.density(p));
      parts[p] = knows_mass(run, p) ? std::exp(-rate * (times_[1] - run.time())) : 0;
    }
  });
  return std::ranges::max(parts) >= least_lasting ? parts : std::vector<double>();
}

void Estimator::forget() {
  std::ranges::fill(errors_, 0);
  std::ranges::fill(weak_errors_, 0);
  masses_ = least_masses_;
  compared_ = -1;
  numbers_.forget();
}

bool Estimator::is_at_snapshot(const Solution& run) const {
  return (run.time() > 0 || times_.size() == 1) && std::ranges::binary_search(times_, run.time());
}

bool Estimator::wants_coarse_run(Solution& run, double work) {
  monitor_.follow(run, work);
  if (run.time() <= compared_) return false;
  if (run.time() == 0 && !is_at_snapshot(run)) numbers_.start(run);
  if (!is_early(run)) look_at_rates(run);
  lasting_ = lasting_parts(run);
  return is_at_snapshot(run) || looks_at_series(run) || !lasting_.empty() ||
         starts_from_points(run);
}

void Estimator::compare(Solution& run, Solution& coarse_run) {
  compared_ = run.time();
  const bool whole = is_at_snapshot(run);
  if (!whole && coarse_run.time() != run.time()) return;
  // Noise soon smooths rough data, but not the errors of their sampling.
  for (int p = 0; starts_from_points(run) && p < std::ssize(errors_); ++p)
    gap_in_densities(run, coarse_run, p);
  for (int p = 0; p < std::ssize(lasting_); ++p) {
    const double gap = global_sum(gap_in_densities(run, coarse_run, p));
    note(p, lasting_[p] * gap / masses_[p], 0);
  }
  if (!whole && !looks_at_series(run)) return;
  if (whole) compare_all(run, coarse_run);
  for (int p = 0; !whole && p < std::ssize(errors_); ++p) {
    if (knows_mass(run, p)) note(p, gap_in_losses(run, coarse_run, p), 1);
  }
  numbers_.compare(run, coarse_run);
}

double Estimator::gap_in_losses(Solution& run, Solution& coarse_run, int p) const {
  const Losses& fine = run.losses();
  const Losses& coarse = coarse_run.losses();
  const Problem& problem = run.problem();
  double gap = 0;
  double gross = 0;
  for (const WayOut& out : ways_out(problem, problem.populations[p])) {
    gap += std::abs(fine.masses[p][out.way] - coarse.masses[p][out.way]);
    gross += std::abs(fine.masses[p][out.way]);
  }
  if (!(gross > 0)) return 0;
  const bool fed =
      std::ranges::any_of(problem.exits, [](const Exit& exit) { return acts(exit.density); });
  const double timed = fine.timed[p];
  const double lateness = timed > 0 && !fed ? std::abs(coarse.timed[p] / timed - 1) : 0;
  return std::min(2.0, std::max(gap, lateness * gross) / std::max(gross, masses_[p]));
}

double Estimator::gap_in_rates(Solution& run, Solution& coarse_run, int p) const {
  const Problem& problem = run.problem();
  const Population& population = problem.populations[p];
  const bool fed = has_inflow(problem, population);
  const double noise = fed ? rounding_in_rates(run, coarse_run, p) : 0;
  double gap = 0;
  double gross = 0;
  for (const WayOut& out : ways_out(problem, population)) {
    const bool is_net =
        out.way >= loss::exit(0) && acts(problem.exits[out.way - loss::exit(0)].density);
    const auto clear = [&](double rate) {
      return std::max(0.0, std::abs(rate) - (is_net ? noise : 0));
    };
    const double rate = run.losses().rates[p][out.way];
    gap += clear(rate - coarse_run.losses().rates[p][out.way]);
    gross += clear(rate);
  }
  if (!(gross > 0)) return 0;
  const double held_back =
      fed ? indicators::held_back_at_jumps(run.coefficients().dynamics()[p]) : 0;
  return std::min(2.0, std::max(gap / gross, gap_per_error_ * held_back));
}

void Estimator::compare_all(Solution& run, Solution& coarse_run) {
  Coefficients& coefficients = run.coefficients();
  look_at_order(run);
  std::vector<double> hidden(errors_.size());
  if (!run.is_implicit()) {
    coefficients.try_sampling([&] {
      for (int p = 0; p < std::ssize(errors_); ++p) {
        const Dynamics& dynamics = coefficients.dynamics()[p];
        if (!run.method().has_high_order())
          peclet_ = std::max(peclet_, indicators::peclet_number(dynamics, run.density(p)));
        hidden[p] =
            indicators::hidden_by_smoothing(dynamics, run.problem().populations[p], run.density(p));
      }
    });
  }
  for (int p = 0; p < std::ssize(errors_); ++p) {
    const Field& fine = run.density(p);
    std::array sums{gap_in_densities(run, coarse_run, p), fine.local_integral()};
    reduce(sums, {});
    if (sums[1] > masses_[p] * (1 + 1e-9)) {
      const double part = std::exchange(masses_[p], sums[1]) / sums[1];
      errors_[p] *= part;
      weak_errors_[p] *= part;
    }
    const double decay = run.totals(p).decay_rate;
    const double misplaced =
        std::max(indicators::misplaced_at_jumps(coefficients.dynamics()[p], fine), hidden[p]);
    // In the order of `measures`.
    std::array gaps{
        std::max(sums[0], gap_per_error_ * misplaced) / masses_[p],
        run.pacing().stationary ? gap_in_rates(run, coarse_run, p)
                                : gap_in_losses(run, coarse_run, p),
        gap_in_costs(run.totals(p), coarse_run.totals(p)),
        decay > 0 ? std::min(2.0, std::abs(coarse_run.totals(p).decay_rate / decay - 1)) : 0};
    if (run.pacing().stationary && is_negligible(p)) gaps[1] = gaps[2] = 0;
    for (int measure = 0; measure < std::ssize(gaps); ++measure) note(p, gaps[measure], measure);
    // The place of a point mass is of first order.
    if (may_be_singular(problem_.populations[p]))
      weak_errors_[p] = std::max(weak_errors_[p], gap_in_places(run, coarse_run, p) / masses_[p]);
  }
}

/// A rate that is extrapolated from totals has an error of its own, which the totals do not show.
void Estimator::look_at_rates(Solution& run) {
  for (int p = 0; p < std::ssize(errors_); ++p) {
    if (knows_mass(run, p)) note(p, 4 * run.extrapolated(p) / masses_[p], 1);
  }
}

/// The mass of one that starts empty is known from its first snapshot on.
bool Estimator::knows_mass(Solution& run, int p) const {
  return !is_negligible(p) || masses_[p] == run.problem().populations[p].mass;
}

void Estimator::note(int p, double gap, int measure) {
  const double error = gap / gap_per_error_;
  if (measure > 0) weak_errors_[p] = std::max(weak_errors_[p], error);
  if (error <= errors_[p]) return;
  errors_[p] = error;
  worst_[p] = measure;
}

void Estimator::archive(Archive& archive) {
  archive.numbers("estimate.errors", errors_);
  archive.numbers("estimate.masses", masses_);
  archive.number("estimate.compared", compared_);
  archive.number("estimate.peclet", peclet_);
  archive.number("estimate.divisor", gap_per_error_);
  if (archive.includes("estimate.roughness", roughness_ > 0))
    archive.number("estimate.roughness", roughness_);
  for (std::size_t p = 0; p < worst_.size(); ++p)
    archive.number("estimate.worst." + std::to_string(p), worst_[p]);
  if (archive.includes("estimate.weak_errors", true)) {
    archive.numbers("estimate.weak_errors", weak_errors_);
  } else {
    weak_errors_ = errors_;
  }
  monitor_.archive(archive);
  numbers_.archive(archive);
}

}  // namespace fpk
