#include "solver/estimator.hpp"

#include <bit>
#include <cmath>

#include "evaluation/fine_scales.hpp"
#include "evaluation/survey.hpp"
#include "grid/restriction.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Of the mass that a population has been expected to have.
constexpr double least_mass = 1e-40;

/// The net rate of an inflow is a difference, of which this part of the supply is rounding: after
/// a direct solve in 1D, and after an iterative one.
constexpr std::array<double, 2> rounding{1e-12, 1e-8};

/// Between snapshots, the numbers of the series are compared at every so many steps and at each
/// landmark, once this part of the horizon has given a point mass time to spread.
constexpr int steps_between_looks = 8;
constexpr double early = 1e-2;

/// Before the first snapshot, the densities may be compared after so many steps, and after each
/// doubling of that, if at least this part of a gap would last.
constexpr int first_early_look = 16;
constexpr double least_lasting = 0.01;

/// Where the order is one, the gap is the error. This leaves the margin that the second order has.
constexpr double gap_per_first_order_error = 1 / 1.5;

/// The last is in older checkpoints alone.
constexpr std::array measures{"of its mass", "in what leaves it", "in its cost",
                              "in its decay rate", "in a price"};

/// Keeps the run's clock and signals going, and what the twin has to say to itself.
class Muted final : public Listener {
 public:
  Muted(Listener& next, double time, std::int64_t steps)
      : next_(next), time_(time), steps_(steps) {}
  void stepped(double /*time*/, std::int64_t /*steps*/) override { next_.stepped(time_, steps_); }

 private:
  Listener& next_;
  double time_;
  std::int64_t steps_;
};

/// The twin can take longer steps only between times that are two of the run's steps apart.
std::vector<double> comparison_times(const std::vector<double>& snapshots, double step) {
  std::vector<double> times{0};
  for (std::size_t i = 1; i < snapshots.size(); ++i) {
    const bool one_step =
        snapshots[i - 1] == times.back() && snapshots[i] - times.back() <= step * (1 + 1e-9);
    if (!one_step || i + 1 == snapshots.size()) times.push_back(snapshots[i]);
  }
  return times;
}

/// Twice the longest step that the run really takes, or a shorter one if it takes but one.
double twin_step(const std::vector<double>& snapshots, double step) {
  double longest = 0;
  for (std::size_t i = 1; step > 0 && i < snapshots.size(); ++i) {
    const double length = snapshots[i] - snapshots[i - 1];
    longest = std::max(longest, length / std::ceil(length / step - 1e-9));
  }
  return longest < snapshots.back() ? 2 * longest : longest / 4;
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
  return coarse.local_distance(restricted);
}

Point bending_of(const Field& density) {
  const Grid& grid = density.grid();
  Field values(grid, grid.on_all_axes(1));
  values.assign(density);
  values.fill_halo(grid.on_all_axes(1));
  Point sums{};
  for_each_node(grid.owned(), [&](const Index& node) {
    const double* at = values.at(node);
    for (int a = 0; a < grid.dimension(); ++a)
      sums[a] += std::abs(at[values.stride(a)] - 2 * *at + at[-values.stride(a)]);
  });
  reduce(sums, {});
  return sums;
}

}  // namespace

Problem Estimator::coarsened(Problem problem) {
  for (Population& population : problem.populations) {
    for (Axis& axis : population.box.axes) axis.cells = std::max(2, (axis.cells + 1) / 2);
  }
  return problem;
}

Estimator::Estimator(Run& run, const std::vector<double>& landmarks)
    : times_(comparison_times(run.pacing().snapshots, run.pacing().step)),
      gap_per_error_(run.method().order()),
      errors_(run.problem().populations.size()),
      worst_(errors_.size()),
      bending_(errors_.size()),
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
  Run::Pacing pacing = run.pacing();
  pacing.step = twin_step(pacing.snapshots, pacing.step);
  pacing.scale *= 2;
  pacing.longest *= 2;
  pacing.snapshots = times_;
  pacing.tolerance = {.relative = 0.03 * pacing.accuracy};
  pacing.stop_on = StoppingRule::residual;
  pacing.most_iterations = std::max(pacing.most_iterations, 300);
  if (pacing.iteration < Iteration::newton &&
      std::exchange(pacing.iteration, Iteration::anderson) != Iteration::anderson)
    pacing.window = narrow_window;
  pacing.landmarks = landmarks;
  std::erase_if(pacing.landmarks, [&](double mark) {
    const auto near = std::ranges::lower_bound(times_, mark * (1 - 1e-14));
    return near != times_.end() && *near <= mark * (1 + 1e-14);
  });
  try {
    Problem problem = coarsened(run.problem());
    for (std::size_t p = 0; p < errors_.size(); ++p) {
      if (problem.populations[p].box == run.problem().populations[p].box)
        throw Error("the grid has too few cells to halve");
    }
    twin_.emplace(std::move(problem), run.method(), false, false).schedule(pacing);
    if (pacing.stationary && !pacing.by_path) start_elsewhere();
  } catch (const Error& error) {
    fail(error.what());
  }
}

/// A linear problem with noise everywhere has one steady state. But wells may exchange mass so
/// slowly that an iteration takes them for closed, and then two starts end differently.
void Estimator::start_elsewhere() {
  March& march = twin_.value().march();
  for (std::size_t p = 0; !is_coupled(march.problem()) && p < errors_.size(); ++p) {
    const Population& population = march.problem().populations[p];
    const bool plain = !population.domain && !reacts(march.problem(), population) &&
                       exits_of(march.problem(), population).empty();
    if (!plain || !survey::noisy_everywhere(march.stepper().dynamics()[p])) continue;
    Field& density = march.densities()[p];
    // An uneven tilt gives any two wells different shares, whatever the symmetry.
    for_each_node(density.grid().owned(), [&](const Index& node) {
      const Index& count = density.grid().whole().end;
      density[node] =
          std::exp(3.0 * node[0] / count[0] - 1.9 * node[1] / count[1] + 0.7 * node[2] / count[2]);
    });
    density.scale(density.grid().owned(),
                  march.problem().populations[p].mass / global_sum(density.local_integral()));
  }
}

void Estimator::look_at_order(Run& run) {
  if (std::ranges::any_of(run.march().stepper().dynamics(), survey::has_first_order_jump))
    gap_per_error_ = gap_per_first_order_error;
}

double Estimator::error_in_numbers(int p) const {
  const Run& twin = twin_.value();
  if (twin.pacing().stationary && is_negligible(p)) return 0;
  return numbers_.widest(twin.problem(), p).part / gap_per_error_;
}

std::vector<double> Estimator::errors() const {
  std::vector<double> all = errors_;
  for (int p = 0; twin_ && p < std::ssize(all); ++p) all[p] = std::max(all[p], error_in_numbers(p));
  return all;
}

std::string Estimator::measure(int p) const {
  return twin_ && error_in_numbers(p) > errors_[p] ? numbers_.widest(twin_->problem(), p).measure
                                                   : measures.at(worst_[p]);
}

void Estimator::fail(const std::string& why) {
  twin_.reset();
  failure_ = why;
  std::ranges::fill(errors_, NAN);
}

bool Estimator::sweep_until_close(int most_sweeps, Listener& listener) {
  Run& twin = twin_.value();
  double tolerance = HUGE_VAL;
  for (int p = 0; p < std::ssize(errors_); ++p) {
    const Grid& grid = twin.density(p).grid();
    const double mean =
        twin.problem().populations[p].mass / (grid.cell_volume() * node_count(grid.box()));
    tolerance = std::min(tolerance, 0.03 * twin.pacing().accuracy * mean);
  }
  for (Equilibrium& equilibrium = *twin.equilibrium();; progressed_ = true) {
    if (!equilibrium.sweep(listener)) return false;
    if (equilibrium.report().residual <= tolerance) {
      equilibrium.settle();
      equilibrium.rewind();
      return true;
    }
    if (equilibrium.report().sweep >= most_sweeps ||
        !std::isfinite(equilibrium.report().residual)) {
      throw Error("the iteration does not converge there");
    }
    equilibrium.update();
  }
}

bool Estimator::solve_path(Run& run, Listener& listener) {
  PathSolver& solver = *twin_.value().path_solver();
  solver.start_beside(*run.path_solver());
  const PathSolver::Status status = solver.solve([&](const SweepReport* /*report*/) {
    listener.stepped(NAN, 0);
    raise_deferred();
    return agreed_pause() != Pause::stop;
  });
  if (status == PathSolver::Status::not_converged)
    throw Error("the iteration does not converge there");
  if (status == PathSolver::Status::finished) twin_->rewind();
  return status == PathSolver::Status::finished;
}

bool Estimator::converge(Run& run, int most_sweeps, Listener& listener) {
  if (!twin_) return true;
  Muted muted(listener, NAN, 0);
  std::ranges::fill(errors_, 0);
  compared_ = -1;
  numbers_.forget();
  try {
    if (twin_->path_solver() != nullptr) return solve_path(run, muted);
    SteadyState* steady = twin_->steady_state();
    if (steady == nullptr) return sweep_until_close(most_sweeps, muted);
    for (SteadyState::Progress progress{};
         (progress = steady->iterate(muted)) != SteadyState::Progress::reached;) {
      if (progress == SteadyState::Progress::given_up)
        throw Error("no steady state is reached there");
      muted.stepped(NAN, 0);
      if (agreed_pause() == Pause::stop) return false;
    }
  } catch (const Error& error) {
    fail(error.what());
  }
  return true;
}

/// Equal steps have their twin's fixed, so it cannot be asked to land on other times.
bool Estimator::looks_at_series(Run& run) const {
  const Problem& problem = run.problem();
  const bool has_series = !problem.moments.empty() || !problem.prices.empty() ||
                          std::ranges::any_of(problem.populations, [&](const Population& each) {
                            return !ways_out(problem, each).empty();
                          });
  if (!has_series || run.pacing().stationary || run.time() < early * problem.end_time) return false;
  if (run.path_solver() != nullptr) return run.march().steps() % steps_between_looks == 0;
  return run.pacing().step == 0 && (run.march().steps() % steps_between_looks == 0 ||
                                    std::ranges::binary_search(run.pacing().landmarks, run.time()));
}

/// Mass that goes round a periodic box for long enough is spread evenly by both grids, which then
/// agree. So an earlier gap counts, but for what the model damps of it by the first snapshot. This
/// gives the parts that last, by population, or none if it is no time to look.
std::vector<double> Estimator::lasting_parts(Run& run) const {
  const auto steps = static_cast<std::uint64_t>(run.march().steps());
  if (run.pacing().stationary || run.replays() || run.pacing().step > 0 ||
      steps < first_early_look || !std::has_single_bit(steps) || run.time() >= times_.at(1))
    return {};
  const std::deque<Population>& populations = run.problem().populations;
  const auto goes_round = [](const Population& each) {
    return std::ranges::any_of(each.box.axes, &Axis::periodic);
  };
  if (std::ranges::none_of(populations, goes_round)) return {};
  Stepper& stepper = run.march().stepper();
  std::vector<double> parts(errors_.size());
  stepper.try_sampling([&] {
    for (int p = 0; p < std::ssize(parts); ++p) {
      const double rate =
          survey::damping_round_box(stepper.dynamics()[p], populations[p], run.density(p));
      parts[p] = knows_mass(run, p) ? std::exp(-rate * (times_[1] - run.time())) : 0;
    }
  });
  return std::ranges::max(parts) >= least_lasting ? parts : std::vector<double>();
}

bool Estimator::follow(Run& run, Listener& listener) {
  const double time = run.time();
  const bool whole = (time > 0 || times_.size() == 1) && std::ranges::binary_search(times_, time);
  if (!twin_ || time <= compared_) return true;
  if (time == 0 && !whole) numbers_.start(run);
  if (time >= early * run.problem().end_time) look_at_rates(run);
  const bool in_series = whole || looks_at_series(run);
  const std::vector<double> lasting = lasting_parts(run);
  if (!in_series && lasting.empty()) return true;
  Muted muted(listener, run.replays() ? NAN : time, run.march().steps());
  try {
    while (twin_->time() < time) {
      if (agreed_pause() == Pause::stop || !twin_->advance(time, muted)) return false;
      muted.stepped(NAN, 0);
    }
  } catch (const Error& error) {
    fail(error.what());
    return true;
  }
  for (int p = 0; twin_->time() == time && p < std::ssize(lasting); ++p) {
    const double gap = global_sum(local_gap(run.density(p), twin_->density(p)));
    note(run, p, lasting[p] * gap / masses_[p], 0);
  }
  if (whole || (in_series && twin_->time() == time)) {
    whole ? compare(run) : compare_losses(run);
    numbers_.compare(run, *twin_);
  }
  compared_ = time;
  return true;
}

double Estimator::gap_in_losses(Run& run, int p) {
  const March& fine = run.march();
  const March& coarse = twin_.value().march();
  const Problem& problem = run.problem();
  double gap = 0;
  double gross = 0;
  for (const WayOut& out : ways_out(problem, problem.populations[p])) {
    gap += std::abs(fine.lost()[p][out.way] - coarse.lost()[p][out.way]);
    gross += std::abs(fine.lost()[p][out.way]);
  }
  if (!(gross > 0)) return 0;
  const bool fed =
      std::ranges::any_of(problem.exits, [](const Exit& exit) { return acts(exit.density); });
  const double timed = fine.timed_outflow()[p];
  const double lateness = timed > 0 && !fed ? std::abs(coarse.timed_outflow()[p] / timed - 1) : 0;
  return std::min(2.0, std::max(gap, lateness * gross) / std::max(gross, masses_[p]));
}

/// Unless mass is born or dies, the rates of a family add up to zero but for rounding.
double Estimator::rounding_in_rates(Run& run, int p) {
  const Problem& problem = run.problem();
  const double least = rounding[problem.populations[p].box.dimension() == 1 ? 0 : 1] *
                       run.march().stepper().supply(p);
  std::array<double, 2> sums{};
  for (const int member : family_of(problem, p)) {
    const Population& population = problem.populations[member];
    if (acts(population.source) || acts(population.death_rate)) return least;
    sums = {sums[0] + run.march().rates().outflow(member),
            sums[1] + twin_.value().march().rates().outflow(member)};
  }
  return least + 2 * (std::abs(sums[0]) + std::abs(sums[1]));
}

double Estimator::gap_in_rates(Run& run, int p) {
  const Problem& problem = run.problem();
  const Population& population = problem.populations[p];
  const bool fed = has_inflow(problem, population);
  const double noise = fed ? rounding_in_rates(run, p) : 0;
  double gap = 0;
  double gross = 0;
  for (const WayOut& out : ways_out(problem, population)) {
    const bool is_net =
        out.way >= way::exit(0) && acts(problem.exits[out.way - way::exit(0)].density);
    const auto clear = [&](double rate) {
      return std::max(0.0, std::abs(rate) - (is_net ? noise : 0));
    };
    const double rate = run.march().rates()[p][out.way];
    gap += clear(rate - twin_.value().march().rates()[p][out.way]);
    gross += clear(rate);
  }
  if (!(gross > 0)) return 0;
  const double held_back =
      fed ? survey::held_back_at_jumps(run.march().stepper().dynamics()[p]) : 0;
  return std::min(2.0, std::max(gap / gross, gap_per_error_ * held_back));
}

double Estimator::gap_in_costs(Run& run, int p) {
  if (run.path_solver() == nullptr) return 0;
  const PathAccounts& fine = run.path_solver()->accounts();
  const PathAccounts& coarse = twin_.value().path_solver()->accounts();
  const double gap = std::isnan(fine.ergodic_costs[p])
                         ? fine.scores[p].cost - coarse.scores[p].cost
                         : fine.ergodic_costs[p] - coarse.ergodic_costs[p];
  return fine.stakes[p] > 0 ? std::min(2.0, std::abs(gap) / fine.stakes[p]) : 0;
}

void Estimator::compare(Run& run) {
  Run& twin = twin_.value();
  Stepper& stepper = run.march().stepper();
  look_at_order(run);
  std::vector<double> hidden(errors_.size());
  if (!run.replays()) {
    stepper.try_sampling([&] {
      for (int p = 0; p < std::ssize(errors_); ++p) {
        const Dynamics& dynamics = stepper.dynamics()[p];
        peclet_ = std::max(peclet_, survey::peclet_number(dynamics, run.density(p)));
        hidden[p] =
            survey::hidden_by_smoothing(dynamics, run.problem().populations[p], run.density(p));
      }
    });
  }
  for (int p = 0; p < std::ssize(errors_); ++p) {
    const Field& fine = run.density(p);
    std::array sums{local_gap(fine, twin.density(p)), fine.local_integral()};
    reduce(sums, {});
    if (sums[1] > masses_[p] * (1 + 1e-9))
      errors_[p] *= std::exchange(masses_[p], sums[1]) / sums[1];
    const double decay = run.decay_rate(p);
    const double misplaced = std::max({survey::misplaced_at_jumps(stepper.dynamics()[p], fine),
                                       run.false_trap(p).part * sums[1], hidden[p]});
    // In the order of `measures`.
    std::array gaps{std::max(sums[0], gap_per_error_ * misplaced) / masses_[p],
                    run.pacing().stationary ? gap_in_rates(run, p) : gap_in_losses(run, p),
                    gap_in_costs(run, p),
                    decay > 0 ? std::min(2.0, std::abs(twin.decay_rate(p) / decay - 1)) : 0};
    if (run.pacing().stationary && is_negligible(p)) gaps[1] = gaps[2] = 0;
    const auto* widest = std::ranges::max_element(gaps);
    note(run, p, *widest, static_cast<int>(widest - gaps.begin()));
  }
}

void Estimator::compare_losses(Run& run) {
  for (int p = 0; p < std::ssize(errors_); ++p) {
    if (knows_mass(run, p)) note(run, p, gap_in_losses(run, p), 1);
  }
}

/// A rate that is extrapolated from totals has an error of its own, which the totals do not show.
void Estimator::look_at_rates(Run& run) {
  for (int p = 0; p < std::ssize(errors_); ++p) {
    if (knows_mass(run, p)) note(run, p, 4 * run.march().extrapolated(p) / masses_[p], 1);
  }
}

/// The mass of one that starts empty is known from its first snapshot on.
bool Estimator::knows_mass(Run& run, int p) const {
  return !is_negligible(p) || masses_[p] == run.problem().populations[p].mass;
}

void Estimator::note(Run& run, int p, double gap, int measure) {
  const double error = gap / gap_per_error_;
  if (error <= errors_[p]) return;
  errors_[p] = error;
  worst_[p] = measure;
  bending_[p] = bending_of(run.density(p));
}

/// If a checkpoint has no twin, this one catches up from the start.
void Estimator::archive(Archive& archive) {
  if (!twin_ || !archive.holds("estimate.errors")) return;
  archive.numbers("estimate.errors", errors_);
  archive.numbers("estimate.masses", masses_);
  archive.number("estimate.compared", compared_);
  archive.number("estimate.peclet", peclet_);
  if (archive.holds("estimate.divisor")) archive.number("estimate.divisor", gap_per_error_);
  for (std::size_t p = 0; p < bending_.size(); ++p) {
    if (const std::string name = "estimate.worst." + std::to_string(p); archive.holds(name))
      archive.number(name, worst_[p]);
    for (int a = 0; a < 3; ++a)
      archive.number("estimate.bending." + std::to_string(3 * p + a), bending_[p][a]);
  }
  numbers_.archive(archive);
  SubArchive part(archive, "twin/");
  twin_->archive(part);
}

}  // namespace fpk
