#include "solver/run.hpp"

#include <fmt/format.h>

#include <cmath>

#include "evaluation/control_terms.hpp"
#include "evaluation/initial.hpp"
#include "evaluation/regions.hpp"
#include "grid/handover.hpp"
#include "march/schedule.hpp"
#include "model/controls.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"
#include "scheme/nudged.hpp"

namespace fpk {

Run::Run(Problem problem, const Method& method, bool fixed_step, bool balances)
    : problem_(std::move(problem)), method_(method), fixed_step_(fixed_step) {
  regions::confine(problem_, grids_);
  if (is_implicit(problem_)) guessed_.emplace(problem_, grids_);
  march_.emplace(problem_, method, fixed_step, grids_, guessed_ ? &*guessed_ : nullptr);
  for (std::size_t p = 0; p < problem_.populations.size(); ++p) {
    initial_data_.push_back(
        set_initial_density(problem_, problem_.populations[p], march_->densities()[p]));
  }
  take_masses();
  describe_tables();
  try {
    try_coefficients();
  } catch (const Error& error) {
    // A coefficient that fails on the initial state is bad input, not a failure while running.
    throw InputError(error.what(), error.place());
  }
  weigh_sources();
  if (balances) balancer_.emplace(method, density(0).grid());
}

void Run::take_masses() {
  double largest = 0;
  for (std::size_t p = 0; p < initial_data_.size(); ++p) {
    Population& population = problem_.populations[p];
    if (population.mass_as_given || initial_data_[p].integral == 0)
      population.mass = initial_data_[p].integral;
    if (population.mass == 0)
      population.mass = likely_gain(problem_, population, problem_.end_time);
    largest = std::max(largest, population.mass);
  }
  for (const std::vector<int>& family : families(problem_)) {
    double shared = 0;
    for (const int p : family) shared = std::max(shared, problem_.populations[p].mass);
    for (const int p : family) {
      double& mass = problem_.populations[p].mass;
      for (const double guess : {shared, largest, 1.0}) mass = mass > 0 ? mass : guess;
    }
  }
}

/// Too large a guess would hide errors, so it is at most what a source is seen to give on the grid.
void Run::weigh_sources() {
  constexpr int looks = 4;
  for (int p = 0; p < std::ssize(initial_data_); ++p) {
    Reactions& reactions = march_->stepper().reactions()[p];
    if (initial_data_[p].integral > 0 || reactions.source_weights().empty()) continue;
    double gain = 0;
    for (int look = 0; look < (reads(problem_.populations[p].source, input::t) ? looks : 1);
         ++look) {
      march_->couplings().set(problem_.end_time * look / (looks - 0.73), march_->densities());
      march_->stepper().try_sampling([&] {
        reactions.update(march_->couplings());
        const std::vector<double>& weights = reactions.source_weights();
        gain = std::max(gain, global_sum(rows::dot(weights.data(), reactions.source().data(),
                                                   static_cast<int>(weights.size()))));
      });
    }
    march_->couplings().set(0, march_->densities());
    if (gain > 0)
      problem_.populations[p].mass = std::min(
          problem_.populations[p].mass, gain * density(p).grid().cell_volume() * problem_.end_time);
  }
}

/// A file's name does not tell its data apart, but their mean and variance do.
void Run::describe_tables() {
  for (int p = 0; p < std::ssize(problem_.populations); ++p) {
    if (!problem_.populations[p].initial_table) continue;
    const Statistics found = statistics(density(p));
    const std::vector<Axis>& axes = problem_.populations[p].box.axes;
    std::vector<double>& marks = table_marks_[problem_.populations[p].name];
    double diagonal = 0;
    for (std::size_t a = 0; a < axes.size(); ++a) {
      const double length = axes[a].upper - axes[a].lower;
      marks.push_back(((found.mass > 0 ? found.mean[a] : 0) - axes[a].lower) / length);
      diagonal += length * length;
    }
    marks.push_back(found.mass > 0 ? found.variance / diagonal : 0);
  }
}

void Run::try_coefficients() {
  std::vector<Field>& densities = march_->densities();
  if (guessed_) {
    guessed_->survey(
        2, [&](std::size_t end) { guessed_->set(end == 0 ? 0 : problem_.end_time, densities); });
  }
  march_->rewind();
  march_->stepper().sample();
  for (int p = 0; p < std::ssize(densities); ++p) {
    const Grid& grid = densities[p].grid();
    const auto read_all = [&](const Sampler& sampler) {
      if (sampler.reads_fields())
        for_each_row(grid.owned(), [&](const Row& row) { sampler.row(row); });
    };
    std::ranges::for_each(march_->stepper().dynamics()[p].samplers(), read_all);
    if (!problem_.populations[p].controls.empty())
      ControlTerms(problem_, p, grid, grids_.obstacles(p))
          .update(march_->couplings(), march_->couplings());
    for (const Term& term : terms_of(problem_.populations[p])) {
      if (term.moves || term.role == Role::exit_cost || term.steered() ||
          reads_controls(*term.coefficient))
        continue;
      Sampler sampler(term, grid, grids_.obstacles(p));
      Couplings& signals = is_cost(term.role) ? guessed_.value() : march_->couplings();
      signals.set(term.role == Role::terminal_cost ? problem_.end_time : 0, densities);
      sampler.update(signals);
      read_all(sampler);
    }
  }
  raise_deferred();
}

void Run::schedule(Pacing pacing) {
  pacing_ = std::move(pacing);
  march_->stepper().allow(pacing_.accuracy / 2);
  march_->stepper().scale_limits(pacing_.scale);
  std::vector<double> times;
  std::ranges::set_union(pacing_.snapshots, pacing_.landmarks, std::back_inserter(times));
  if (pacing_.by_path) {
    paths_.emplace(problem_,
                   PathSolver::Plan{
                       {pacing_.iteration, pacing_.stop_on, pacing_.most_iterations, pacing_.window,
                        method_.staggers()},
                       pacing_.tolerance,
                       pacing_.stationary,
                       pacing_.snapshots,
                       pacing_.landmarks,
                       pacing_.step > 0 ? time_levels(times, pacing_.step) : std::vector<double>(),
                       pacing_.accuracy,
                       pacing_.most_levels,
                       pacing_.scale,
                       &method_});
  } else if (pacing_.stationary) {
    steady_.emplace(*march_, pacing_.accuracy);
  } else if (guessed_) {
    equilibrium_.emplace(problem_, method_, pacing_.iteration, *march_, *guessed_,
                         time_levels(times, pacing_.step), pacing_.window);
  } else if (pacing_.step == 0) {
    control_.emplace(method_.control(), pacing_.accuracy, pacing_.scale, pacing_.stride,
                     pacing_.longest);
  }
}

void Run::show_level(int level) {
  const Path& path = paths_.value().path();
  for (int p = 0; p < path.layout.populations(); ++p)
    paths_->load_density(p, level, march_->densities()[p]);
  const std::vector<double> numbers =
      path.layout.at_level(path.layout.numbers_of(path.values), level);
  march_->couplings().set_numbers(numbers);
  guessed_.value().set_numbers(numbers);
  level_ = level;
}

void Run::rewind() {
  if (equilibrium_) return equilibrium_->rewind();
  const std::vector<double>& times = paths_.value().path().layout.times();
  guessed_.value().survey(times.size(), [&](std::size_t level) {
    show_level(static_cast<int>(level));
    guessed_->set(times[level], march_->densities());
  });
  show_level(0);
  march_->rewind();
  march_->jump(0, paths_->accounts().lost[0], paths_->accounts().rates[0]);
}

std::span<const Field> Run::value(int population) {
  if (paths_) return {&paths_->value(population, level_), 1};
  return equilibrium_.value().player(population)->value_at(equilibrium_->level());
}

std::span<const Field> Run::control(int population) {
  if (paths_) return paths_->control(population, level_);
  return equilibrium_.value().player(population)->control_at(equilibrium_->level());
}

double Run::decay_rate(int population) const {
  if (paths_ && paths_->is_solved()) return paths_->accounts().decay_rates[population];
  return steady_ ? steady_->decay_rate(population) : NAN;
}

survey::Trap Run::false_trap(int population) {
  if (problem_.populations[population].plays()) return {};
  Stepper& stepper = march_->stepper();
  survey::Trap found;
  if (survey::crowds_a_wall(density(population))) {
    stepper.try_sampling(
        [&] { found = survey::false_trap(stepper.dynamics()[population], density(population)); });
  }
  return found;
}

bool Run::advance(double target, Listener& listener) {
  if (paths_) {
    show_level(level_ + 1);
    march_->jump(paths_->path().layout.times()[level_], paths_->accounts().lost[level_],
                 paths_->accounts().rates[level_]);
    return true;
  }
  if (equilibrium_) return equilibrium_->next_level(listener);
  // A landmark that is a snapshot's time but for rounding is that time.
  const std::vector<double>& marks = pacing_.landmarks;
  const auto next_mark = [&] { return std::ranges::upper_bound(marks, time() * (1 + 1e-14)); };
  const auto mark = next_mark();
  if (mark != marks.end() && *mark < target * (1 - 1e-14)) target = *mark;
  if (balancer_) balancer_->look(problem_, march_->densities(), march_->steps());
  if (control_) {
    const double stretch =
        (mark != marks.end() ? *mark : problem_.end_time) - (mark != marks.begin() ? mark[-1] : 0);
    control_->step(*march_, target, stretch, listener);
    if (next_mark() != mark) control_->expect_change();
  } else {
    march_->step(target, pacing_.step, March::Pace::even, listener);
  }
  if (balancer_ && balancer_->advises_moving(march_->stepper()))
    repartition(balancer_->partition());
  return true;
}

const Field& Run::as_read(int population) {
  return march_->couplings().field(problem_.populations[population].density,
                                   density(population).grid());
}

/// With the present controls among the signals.
void Run::sample(Sampler& sampler, Signals& plain) {
  const Population& population = *sampler.term().population;
  std::deque<Nudged> signals;
  const auto last = [&]() -> Signals& { return signals.empty() ? plain : signals.back(); };
  for (const Field& chosen : reads_controls(*sampler.term().coefficient)
                                 ? control(population.density.index)
                                 : std::span<const Field>())
    signals.emplace_back(last(), control_of(population, static_cast<int>(signals.size())), 0,
                         &chosen);
  sampler.update(last());
}

Weighing Run::weigh(int index) {
  return reads_controls(problem_.moments[index].of) ? weigh(index, input::t, 0)
                                                    : march_->couplings().weigh(index);
}

Weighing Run::weigh(int index, const Input& nudged, double by) {
  const Moment& moment = problem_.moments[index];
  const int p = moment.population.index;
  Term term = term_of(problem_, moment);
  term.range = Range::any;
  Sampler weight(term, density(p).grid(), obstacles(p));
  Nudged signals(march_->couplings(), nudged, by);
  sample(weight, signals);
  return Weighing::of(weight, density(p), moment.normalise);
}

const Field& Run::output(int population, const std::string& name) {
  const Grid& grid = density(population).grid();
  Field& values = shown_.emplace(grid);
  for (const Term& term : terms_of(problem_.populations[population])) {
    if (term.role != Role::output || term.name != name) continue;
    Sampler sampler(term, grid);
    sample(sampler, march_->couplings());
    sampler.copy_to(values, grid.whole());
  }
  for_each_node(grid.owned(), [&](const Index& node) {
    if (density(population).volume(node) == 0) values[node] = 0;
  });
  return values;
}

const Field& Run::volumes(int population) {
  Field& values = shown_.emplace(density(population).grid());
  for_each_node(values.grid().owned(),
                [&](const Index& node) { values[node] = density(population).volume(node); });
  return values;
}

void Run::archive(Archive& archive) {
  for (const auto& [name, marks] : table_marks_) {
    std::vector<double> saved = marks;
    if (archive.holds(name + ".initial")) archive.numbers(name + ".initial", saved);
    const auto close = [](double one, double other) { return std::abs(one - other) < 1e-8; };
    if (std::ranges::equal(saved, marks, close)) continue;
    throw InputError(fmt::format(
        "cannot restart: the checkpoint began with other initial data of population {}; "
        "use the same data, or choose another --output",
        name));
  }
  if (paths_) {
    paths_->archive(archive);
  } else if (equilibrium_) {
    equilibrium_->archive(archive);
  } else {
    march_->archive(archive);
  }
  if (control_) control_->archive(archive);
  if (steady_) steady_->archive(archive);
  if (!balancer_) return;
  balancer_->archive(archive);
  if (balancer_->partition() != density(0).grid().partition()) repartition(balancer_->partition());
}

/// Moves the march onto other blocks, as a restart would, but through memory.
void Run::repartition(const Partition& partition) {
  const PhaseScope scope(Phase::halo);
  shown_.reset();
  if (control_) control_->leave_grids();
  Grids grids;
  Handover state(density(0).grid(), grids.of(problem_.populations[0].box, &partition));
  march_->archive(state);
  const bool told = march_->stable_step().told();
  march_.reset();
  grids_ = std::move(grids);
  march_.emplace(problem_, method_, fixed_step_, grids_, nullptr);
  state.turn();
  march_->archive(state);
  march_->stable_step().told() = told;
}

}  // namespace fpk
