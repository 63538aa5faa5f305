#include "evaluation/couplings.hpp"

#include <cmath>
#include <set>

#include "coupling/moments.hpp"
#include "expression/expression.hpp"
#include "model/controls.hpp"
#include "model/openness.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// The box of a convolution's source, grown by whole cells until it covers those of its readers. A
/// transform needs equal cells, so an axis without them gets some that are finer than its mean.
Box box_for(const Problem& problem, int convolution) {
  Box box = problem.populations[problem.convolutions[convolution].population.index].box;
  for (Axis& axis : box.axes) {
    if (!std::exchange(axis.grid, {}).is_uniform()) axis.cells *= box.dimension() == 1 ? 4 : 2;
  }
  for (const Term& term : all_terms(problem)) {
    const std::vector<Input>& inputs = term.coefficient->inputs();
    if (std::count(inputs.begin(), inputs.end(), Input{Input::Kind::convolution, convolution}) ==
        0) {
      continue;
    }
    for (int a = 0; a < box.dimension(); ++a) {
      Axis& axis = box.axes[a];
      const Axis& reader = term.population->box.axes[a];
      if (axis.periodic()) continue;
      const double spacing = axis.spacing();
      const auto cells = [&](double gap) {
        return std::clamp(std::ceil(gap / spacing - 1e-9), 0.0, 1e8);
      };
      const double below = cells(axis.lower - reader.lower);
      const double above = cells(reader.upper - axis.upper);
      axis.lower -= below * spacing;
      axis.upper += above * spacing;
      axis.cells += static_cast<int>(below + above);
    }
  }
  return box;
}

}  // namespace

Couplings::ConvolutionSignal::ConvolutionSignal(const Problem& problem, int index, Grids& grids,
                                                const Grid& grid)
    : timing(problem, {Input::Kind::convolution, index}),
      convolver(grid, along_lines(problem.convolutions[index].kernel),
                {"convolution." + problem.convolutions[index].name, "kernel"},
                Convolver::Method::cheaper,
                grid.holds_points() && !Expression::jumps(problem.convolutions[index].kernel)
                    ? NodeValues::points
                    : NodeValues::means),
      shared(grid),
      history(&grid) {
  const Grid& source =
      grids.of(problem.populations[problem.convolutions[index].population.index].box);
  if (&source != &grid) widened.emplace(Shared::Copy{{source, grid}, Field(grid), 0});
  if (timing.shifted()) buffer.resize(grid.owned().size());
}

Couplings::Couplings(const Problem& problem, Grids& grids, const Couplings* future)
    : problem_(problem),
      future_(future),
      smoothed_(problem.populations.size()),
      exit_rates_(problem.exits.size()),
      numbers_(first_numbers(problem)) {
  for (std::size_t p = 0; p < smoothed_.size(); ++p) {
    const Population& population = problem.populations[p];
    const Obstacles* obstacles = grids.obstacles(static_cast<int>(p));
    if (population.smoothing == 0) continue;
    if (HeatMollifier::is_needed(population.box, obstacles)) {
      smoothed_[p].confined.emplace(grids.of(population.box), obstacles, population.smoothing);
    } else {
      smoothed_[p].mollifier.emplace(grids.of(population.box), population.smoothing);
    }
  }
  std::vector<bool> is_read(problem.moments.size());
  for (const Term& term : all_terms(problem)) {
    for (const Input& input : term.coefficient->inputs()) {
      if (input.kind == Input::Kind::density) ++smoothed_[input.index].readers;
      if (input.kind == Input::Kind::moment && term.role != Role::output)
        is_read[input.index] = true;
    }
  }
  for (int i = 0; i < std::ssize(problem.convolutions); ++i) {
    convolutions_.emplace_back(problem, i, grids, grids.of(box_for(problem, i)));
  }
  for (int i = 0; i < std::ssize(problem.moments); ++i) {
    const Moment& moment = problem.moments[i];
    int depth = 0;
    bool timed = reads(moment.of, input::t);
    for (const Input& input : moment.of.inputs()) {
      if (input.kind != Input::Kind::moment) continue;
      const MomentSignal& read = moments_[input.index];
      depth = std::max(depth, read.depth + 1);
      timed = timed || (read.timed && !read.timing.shifted());
    }
    const Grid& grid = grids.of(problem.populations[moment.population.index].box);
    Term weight = term_of(problem, moment);
    if (!is_read[i]) weight.range = Range::any;  // It can spoil just its own column of the series.
    moments_.push_back({Sampler(weight, grid, grids.obstacles(moment.population.index)),
                        Timing(problem, {Input::Kind::moment, i}), depth,
                        timed && !reads_controls(moment.of)});
    if (depth == 0) smoothed_[moment.population.index].weighed = true;
    integrated_.resize(std::max<std::size_t>(integrated_.size(), depth + 1));
  }
  const std::vector<Input> numbers = unknown_numbers(problem);
  for (auto k = std::ssize(problem.prices); k < std::ssize(numbers); ++k)
    moments_[numbers[k].index].given = static_cast<int>(k);
  steady_weights_ =
      !moments_.empty() && std::ranges::all_of(moments_, [](const MomentSignal& each) {
        return each.depth > 0 || reads_position_alone(*each.weight.term().coefficient);
      });
}

Footprint Couplings::footprint(const Problem& problem, Grids& grids,
                               const std::vector<Term>& readers) {
  Footprint total;
  std::set<std::pair<const Grid*, std::pair<Input::Kind, int>>> fields;
  for (const Term& term : readers) {
    const Grid& grid = grids.of(term.population->box);
    if (term.role == Role::moment) total.kept += Sampler(term, grid).bytes();
    for (const Input& input : term.coefficient->inputs()) {
      if (!is_field(input)) continue;
      const bool density = input.kind == Input::Kind::density;
      const Grid& source =
          grids.of(density ? problem.populations[input.index].box : box_for(problem, input.index));
      if (density && fields.insert({&source, {input.kind, input.index}}).second)
        total.kept += source.field_bytes();
      // A transfer stages its source, gathers a window of it, and maps that axis by axis.
      if (&source != &grid && fields.insert({&grid, {input.kind, input.index}}).second) {
        total.add({2 * source.field_bytes() + 3 * grid.field_bytes(), 3 * source.field_bytes()});
      }
    }
  }
  for (const Population& population : problem.populations) {
    if (population.smoothing > 0 &&
        (is_confined(problem, population) || !population.box.is_uniform()))
      total.kept += HeatMollifier::bytes(grids.of(population.box));
  }
  for (int i = 0; i < std::ssize(problem.convolutions); ++i) {
    const Grid& grid = grids.of(box_for(problem, i));
    const auto [kept, passing] =
        Convolver::bytes(grid, along_lines(problem.convolutions[i].kernel));
    total.add({kept + grid.field_bytes() * (problem.convolutions[i].at ? 2 : 1), 0, passing});
  }
  return total;
}

void Couplings::set(double time, std::vector<Field>& densities) {
  time_ = time;
  densities_ = &densities;
  ++state_;
}

void Couplings::set_numbers(std::vector<double> numbers) {
  if (numbers != numbers_) ++state_;
  numbers_ = std::move(numbers);
}

void Couplings::set_exit_rates(std::vector<double> rates) {
  if (rates != exit_rates_) ++state_;
  exit_rates_ = std::move(rates);
}

void Couplings::anticipate(const std::vector<Field>& densities) {
  post_sums(0, densities);
  anticipated_ = state_;
}

void Couplings::set_after_step(double time, std::vector<Field>& densities) {
  const bool anticipated = anticipated_ == state_;
  set(time, densities);
  if (anticipated) take_sums(0);
}

double Couplings::mass(int population) {
  integrate(0);
  return smoothed_[population].mass;
}

void Couplings::post_sums(int depth, const std::vector<Field>& densities) {
  for (MomentSignal& moment : moments_) {
    if (moment.depth == depth && moment.given < 0) moment.weight.update(*this);
  }
  const PhaseScope scope(Phase::coupling);
  drop_anticipated();
  sums_.assign(moments_.size() + densities.size(), 0);
  for (int p = 0; p < std::ssize(densities); ++p) {
    batch_.clear();
    bool weighed = false;
    for (std::size_t i = 0; i < moments_.size(); ++i) {
      if (moments_[i].depth != depth || problem_.moments[i].population.index != p) continue;
      weighed = true;
      if (moments_[i].given < 0) batch_.push_back({&moments_[i].weight, &sums_[i]});
    }
    if (!weighed) continue;
    const Field& density = densities[p];
    sums_[moments_.size() + p] = add_integrals(
        batch_, density,
        depth == 0 && steady_weights_ ? steady_support(density) : density.owned_support());
  }
  reduction_.post(sums_, {});
}

void Couplings::integrate(int depth) {
  if (integrated_[depth] == state_) return;
  post_sums(depth, *densities_);
  take_sums(depth);
}

void Couplings::take_sums(int depth) {
  reduction_.wait();
  for (std::size_t i = 0; i < moments_.size(); ++i) {
    if (moments_[i].depth != depth) continue;
    const Moment& moment = problem_.moments[i];
    const double whole = sums_[moments_.size() + moment.population.index];
    if (depth == 0) smoothed_[moment.population.index].mass = whole;
    const double mass = moment.normalise ? whole : 1;
    if (moments_[i].given >= 0) sums_[i] = numbers_[moments_[i].given];
    moments_[i].instant = mass > 0 ? sums_[i] / mass : 0;
  }
  integrated_[depth] = state_;
}

double Couplings::number(const Input& input) {
  RankLocal::assert_outside();
  if (input.kind == Input::Kind::time) return time_;
  if (input.kind == Input::Kind::exit) return exit_rates_[input.index];
  if (input.kind == Input::Kind::price) return numbers_[input.index];
  MomentSignal& moment = moments_[input.index];
  if (!moment.timing.shifted()) return present(input.index);
  const bool foreseen = future_ != nullptr && moment.timing.looks_ahead();
  const History& history = foreseen ? future_->moments_[input.index].history : moment.history;
  const double then = moment.timing(time_);
  const double last = history.last_time();
  double value = 0;
  history.look_up(then, {&value, 1});
  if (then <= last || time_ <= last) return value;
  return value + std::min(1.0, (then - last) / (time_ - last)) * (present(input.index) - value);
}

/// With all ghosts exchanged at once, ranks can then mollify different populations side by side.
void Couplings::fill_ghosts(int index) {
  const PhaseScope scope(Phase::coupling);
  halos_.clear();
  for (int p = 0; p < std::ssize(smoothed_); ++p) {
    Density& each = smoothed_[p];
    if (!each.mollifier || (p != index && each.readers == 0)) continue;
    if (std::exchange(each.filled, state_) == state_) continue;
    Field& density = (*densities_)[p];
    Index width = each.mollifier->halo();
    for (int a = 0; each.widened && a < density.grid().dimension(); ++a) ++width[a];
    density.reserve(width);
    halos_.push_back({&density, width, each.mollifier->support(density), true});
  }
  fetch_halos(halos_);
}

bool Couplings::open_stream(const Input& input, const Grid& grid, const Block& region,
                            bool ghosts) {
  if (input.kind != Input::Kind::density) return false;
  const Field& source = (*densities_)[input.index];
  Density& signal = smoothed_[input.index];
  if (signal.readers > 1 || signal.confined || &source.grid() != &grid) return false;
  if (!signal.mollifier) return !ghosts;
  if (grid.dimension() > spatial_axes) return false;
  if (signal.mollifier->support(source).intersection(region) != region) return false;
  if (ghosts && !std::exchange(signal.widened, true)) signal.filled = 0;
  fill_ghosts(input.index);
  return true;
}

void Couplings::stream(const Input& input, const RowMap& map, const Block& block, Field& target) {
  const Field& source = (*densities_)[input.index];
  std::optional<Mollifier>& mollifier = smoothed_[input.index].mollifier;
  if (mollifier) return mollifier->apply(source, map, block, target);
  for_each_row(block,
               [&](const Row& row) { map(row, source.at(row.first), target.at(row.first)); });
}

Index Couplings::stream_reach(const Input& input) const {
  const std::optional<Mollifier>& mollifier = smoothed_[input.index].mollifier;
  return mollifier ? mollifier->halo() : Index{};
}

Couplings::Shared& Couplings::density(int index) {
  Field& source = (*densities_)[index];
  Density& signal = smoothed_[index];
  if (!signal.shared) signal.shared.emplace(source.grid());
  Shared& shared = *signal.shared;
  if (std::exchange(shared.state, state_) == state_) return shared;
  shared.fractions = source.fractions();
  if (signal.confined) {
    signal.confined->apply(source, shared.field);
  } else if (signal.mollifier) {
    fill_ghosts(index);
    signal.mollifier->apply(source, shared.field);
  } else {
    // A copy stays as it is while the populations move one after the other.
    const PhaseScope scope(Phase::coupling);
    shared.field.assign(source);
  }
  return shared;
}

void Couplings::convolve(int index) {
  ConvolutionSignal& signal = convolutions_[index];
  const Field* source = &(*densities_)[problem_.convolutions[index].population.index];
  std::optional<Field> averages;
  if (source->fractions() != nullptr) {
    source->spread_into(averages.emplace(source->grid()));
    source = &*averages;
  }
  if (signal.widened) {
    signal.widened->transfer.apply(*source, signal.widened->field);
    source = &signal.widened->field;
  }
  signal.convolver.apply(*source, signal.shared.field);
}

Couplings::Shared& Couplings::convolution(int index) {
  ConvolutionSignal& signal = convolutions_[index];
  Field& field = signal.shared.field;
  if (std::exchange(signal.shared.state, state_) == state_) return signal.shared;
  if (!signal.timing.shifted()) {
    convolve(index);
    return signal.shared;
  }
  const bool foreseen = future_ != nullptr && signal.timing.looks_ahead();
  const History& history = foreseen ? future_->convolutions_[index].history : signal.history;
  const double then = signal.timing(time_);
  const double last = history.last_time();
  history.look_up(then, signal.buffer);
  if (then > last && time_ > last) {
    convolve(index);
    const double part = std::min(1.0, (then - last) / (time_ - last));
    const Block& owned = field.grid().owned();
    for_each_row(owned, [&](const Row& row) {
      double* values = &signal.buffer[owned.offset(row.first)];
      rows::combine(values, 1 - part, values, part, field.at(row.first), row.count);
    });
  }
  field.load(signal.buffer);
  return signal.shared;
}

const Field& Couplings::field(const Input& input, const Grid& grid) {
  RankLocal::assert_outside();
  Shared& shared =
      input.kind == Input::Kind::density ? density(input.index) : convolution(input.index);
  if (&shared.field.grid() == &grid) return shared.field;
  if (!shared.copies.contains(&grid)) {
    shared.copies.emplace(&grid, Shared::Copy{{shared.field.grid(), grid}, Field(grid), 0});
  }
  Shared::Copy& copy = shared.copies.at(&grid);
  if (std::exchange(copy.state, state_) != state_) {
    const PhaseScope scope(Phase::coupling);
    const auto transfer = [&](const Field& from, Field& to) { copy.transfer.apply(from, to); };
    if (shared.fractions != nullptr) {
      map_open_part(transfer, shared.field, *shared.fractions, copy.field);
    } else {
      transfer(shared.field, copy.field);
    }
  }
  return copy.field;
}

void Couplings::record_convolution(int index) {
  ConvolutionSignal& signal = convolutions_[index];
  convolve(index);
  signal.shared.field.store(signal.history.append(time_));
  signal.shared.state = 0;
}

void Couplings::record() {
  const auto looks_back = [](const Timing& timing) {
    return timing.shifted() && !timing.looks_ahead();
  };
  for (int i = 0; i < std::ssize(convolutions_); ++i) {
    if (!looks_back(convolutions_[i].timing)) continue;
    record_convolution(i);
    convolutions_[i].history.keep_only(convolutions_[i].timing.needed_from(time_));
  }
  for (int depth = 0; depth < std::ssize(integrated_); ++depth) {
    for (int i = 0; i < std::ssize(moments_); ++i) {
      MomentSignal& moment = moments_[i];
      if (moment.depth != depth || !looks_back(moment.timing)) continue;
      record_moment(i);
      moment.history.keep_only(moment.timing.needed_from(time_));
    }
  }
}

void Couplings::survey(std::size_t levels, const std::function<void(std::size_t)>& visit) {
  forget();
  // Convolutions come first and moments by depth, so that whatever one reads is complete.
  for (int depth = -1; depth < std::ssize(integrated_); ++depth) {
    std::vector<std::function<void()>> records;
    for (int i = 0; depth < 0 && i < std::ssize(convolutions_); ++i) {
      if (convolutions_[i].timing.shifted())
        records.emplace_back([this, i] { record_convolution(i); });
    }
    for (int i = 0; i < std::ssize(moments_); ++i) {
      if (moments_[i].depth == depth && moments_[i].timing.shifted())
        records.emplace_back([this, i] { record_moment(i); });
    }
    for (std::size_t level = 0; !records.empty() && level < levels; ++level) {
      visit(level);
      for (const std::function<void()>& record : records) record();
    }
  }
}

void Couplings::forget() {
  for (MomentSignal& moment : moments_) moment.history.clear();
  for (ConvolutionSignal& signal : convolutions_) signal.history.clear();
}

void Couplings::archive(Archive& archive) {
  for (std::size_t i = 0; i < moments_.size(); ++i) {
    if (!moments_[i].timing.shifted()) continue;
    moments_[i].history.archive(archive, problem_.moments[i].name + ".history");
    archive.number(problem_.moments[i].name + ".last", moments_[i].last_instant);
  }
  for (std::size_t i = 0; i < convolutions_.size(); ++i) {
    if (!convolutions_[i].timing.shifted()) continue;
    convolutions_[i].history.archive(archive, problem_.convolutions[i].name + ".history");
  }
}

std::array<double, 2> Couplings::curvature(const Input& convolution) const {
  return convolutions_[convolution.index].convolver.curvature();
}

}  // namespace fpk
