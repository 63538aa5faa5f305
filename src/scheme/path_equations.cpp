#include "scheme/path_equations.hpp"

#include <cmath>

#include "evaluation/initial.hpp"
#include "evaluation/regions.hpp"
#include "model/controls.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

#include "parallel/pause.hpp"
#include "parallel/session.hpp"
#include "scheme/backward_differences.hpp"
#include "scheme/steady_terms.hpp"

namespace fpk {
namespace {

/// The border is probed as a whole if it has so few unknowns: as a rule, and when a cycle has
/// failed.
constexpr std::array<int, 2> most_probes{12, 1000};
/// It then serves so many steps.
constexpr int border_life = 4;
/// The answers of the fields are stored for so few unknowns, which saves a cycle in two.
constexpr int most_followers = 2;
/// A sample of the named controls gives the slow rate: one node in so many, on a small grid and on
/// a large one.
constexpr std::array<int, 2> sample_strides{5, 17};
constexpr double small_grid = 1000;

std::shared_ptr<Grids> grids_for(const Problem& problem) {
  auto grids = std::make_shared<Grids>();
  regions::confine(problem, *grids);
  return grids;
}

}  // namespace

PathEquations::PathEquations(Problem problem, std::vector<double> times)
    : problem_(std::move(problem)),
      grids_(grids_for(problem_)),
      layout_(problem_, grids_, times),
      chains_(problem_, layout_),
      numbers_(chains_, layout_),
      inflows_(problem_.populations.size()) {
  for (int p = 0; p < layout_.populations(); ++p) {
    Field density = grids_->density(p, problem_.populations[p].box);
    set_initial_density(problem_, problem_.populations[p], density);
    density.store(initial_.emplace_back(layout_.parts()[p].nodes));
  }
  slow_rate_ = is_steady() ? find_slow_rate() : 1 / problem_.end_time;
  if (!is_steady()) calm_ = find_calm_slopes();
  set_times(std::move(times));
}

double PathEquations::bytes(const Problem& problem, Grids& grids) {
  double total = 0;
  for (const Population& population : problem.populations) {
    const Grid& grid = grids.of(population.box);
    total +=
        Moves::bytes(problem, population, grid) + grid.field_bytes() * (30 + 24 * grid.dimension());
  }
  return total;
}

/// The discount, and how fast noise and the pull of the costs cross the box.
double PathEquations::find_slow_rate() {
  const Path path = at_rest();
  chains_.follow(path.values);
  std::vector<int> strides(layout_.populations(), 1);
  for (auto& [p, steering] : chains_.steerings()) {
    steering.sampled = strides[p] =
        sample_strides[node_count(problem_.populations[p].box) > small_grid ? 1 : 0];
  }
  chains_.show(0);
  for (auto& entry : chains_.steerings()) entry.second.sampled = 1;
  double rate = 0;
  for (int p = 0; p < layout_.populations(); ++p) {
    const Moves& moves = chains_.moves(p);
    const std::vector<double>& weights = layout_.weights(p);
    enum { volume, jumps, price, cost, squared_cost, count };
    std::array<double, count> sums{};
    for (std::size_t i = 0; i < weights.size(); ++i) {
      for (int k = moves.first(i); k < moves.first(i + 1); ++k)
        sums[jumps] += strides[p] * weights[i] * chains_.flows(p).best.choices[k].rate;
      const double here = moves.costs().empty() ? 0 : moves.costs()[i];
      sums[volume] += weights[i];
      sums[price] += weights[i] * moves.prices()[i];
      sums[cost] += weights[i] * here;
      sums[squared_cost] += weights[i] * here * here;
    }
    reduce(sums, {});
    const double cells = most_cells(moves.population().box);
    const double length = longest_side(moves.population().box);
    const double spread =
        std::sqrt(std::max(0.0, sums[squared_cost] * sums[volume] - sums[cost] * sums[cost]));
    rate =
        std::max({rate, moves.population().discount, sums[jumps] / (sums[volume] * cells * cells),
                  0.1 * std::sqrt(spread / sums[price]) / length});
  }
  return rate > 0 ? rate : 1;
}

/// A small part of the most that a player at rest would pay, spread over the horizon.
std::vector<double> PathEquations::find_calm_slopes() {
  constexpr double calm = 0.05;
  const Path path = at_rest();
  chains_.follow(path.values);
  chains_.show(layout_.levels() - 1);
  std::vector<double> slopes(layout_.parts().size());
  for (int p = 0; p < layout_.populations(); ++p) {
    if (layout_.value_of(p) < 0) continue;
    const Moves& moves = chains_.moves(p);
    double paid = 0;
    for (const Move& move : moves.all()) paid = std::max(paid, std::abs(move.cost));
    for (std::size_t i = 0; i < moves.costs().size(); ++i) {
      const double last = chains_.ending(p) > 0 ? moves.terminal_costs()[i] : 0;
      if (chains_.is_active(p, i))
        paid = std::max(
            paid, std::abs(last) +
                      problem_.end_time * std::abs(moves.costs()[i] - chains_.ending(p) * last -
                                                   (moves.control_terms() != nullptr
                                                        ? chains_.flows(p).best.refunds[i]
                                                        : 0)));
    }
    slopes[layout_.value_of(p)] = calm * paid / problem_.end_time;
  }
  reduce({}, slopes);
  return slopes;
}

void PathEquations::set_memory(double memory) {
  memory_ = memory;
  if (!is_steady()) time_ = std::make_unique<BackwardDifferences>(layout_, calm_, memory_);
}

void PathEquations::settle() {
  jacobian_.reset();
  border_.reset();
  followers_ = {};
  scratch_ = {};
}

void PathEquations::set_unknowns(Unknowns unknowns) {
  if (std::exchange(unknowns_, unknowns) != unknowns) settle();
}

void PathEquations::set_times(std::vector<double> times) {
  settle();
  for (auto& entry : chains_.steerings()) entry.second.forget();
  layout_ = PathLayout(problem_, grids_, std::move(times));
  active_.assign(layout_.size(), 0);
  if (!is_steady()) {
    time_ = std::make_unique<BackwardDifferences>(layout_, calm_, memory_);
    return;
  }
  std::vector<double> masses(initial_.size());
  for (int p = 0; p < layout_.populations(); ++p) masses[p] = layout_.weighed(p, initial_[p]);
  reduce(masses, {});
  time_ = std::make_unique<SteadyTerms>(problem_, layout_, 1 / slow_rate_, masses);
}

Path PathEquations::at_rest() const {
  Path path(layout_);
  const std::vector<double> guesses = first_numbers(problem_);
  for (int k = 0; k < layout_.numbers(); ++k)
    std::ranges::fill(layout_.number(path.values, k), guesses[k]);
  for (int p = 0; p < layout_.populations(); ++p) {
    for (int n = 0; n < layout_.levels(); ++n)
      std::ranges::copy(initial_[p], layout_.of(path.values, p, n).begin());
  }
  return path;
}

void PathEquations::hold(int level, std::span<double> path) {
  for (int k = 0; k < std::ssize(layout_.parts()); ++k) {
    const PathLayout::Part& part = layout_.parts()[k];
    if (level == 0 && !part.is_value && !is_steady()) continue;
    std::ranges::copy(chains_.active(part.population), layout_.of(active_, k, level).begin());
    const std::span<double> values = layout_.of(path, k, level);
    for (std::size_t i = 0; i < values.size(); ++i)
      values[i] = chains_.is_active(part.population, i) ? values[i] : 0;
    for (const Moves::Held& held : chains_.moves(part.population).held())
      values[held.node] = part.is_value ? held.value : held.density;
  }
}

void PathEquations::add_chains(int level, std::span<const double> path,
                               std::span<double> residual) {
  for (int p = 0; p < layout_.populations(); ++p)
    inflows_[p].assign(chains_.lattice(p).places(), 0);
  for (int p = 0; p < layout_.populations(); ++p) {
    const Moves& moves = chains_.moves(p);
    const Flows& flows = chains_.flows(p);
    const std::vector<int>& places = chains_.lattice(p).owned();
    for (std::size_t i = 0; i < places.size(); ++i) {
      double net = flows.source.empty() ? 0 : flows.source[i];
      for (int k = moves.first(i); k < moves.first(i + 1); ++k) {
        const Move& move = moves.all()[k];
        net -= flows.fluxes[k];
        if (move.population != Move::out) inflows_[move.population][move.target] += flows.fluxes[k];
      }
      inflows_[p][places[i]] += net;
    }
    if (layout_.value_of(p) < 0) continue;
    const std::span<const double> value = layout_.of(path, layout_.value_of(p), level);
    const std::span<double> out = layout_.of(residual, layout_.value_of(p), level);
    const double step = time_->step(true, level);
    const Stagger& stagger = chains_.stagger(p);
    const std::span<const double> around = chains_.state(p).values[p];
    for (std::size_t i = 0; i < places.size(); ++i) {
      const double here = stagger.part(i) > 0 ? stagger.between(i, around) : value[i];
      double saving = moves.population().discount * here + flows.best.refunds[i];
      for (int k = moves.first(i); k < moves.first(i + 1); ++k)
        saving += flows.best.choices[k].gain;
      out[i] = step * layout_.weights(p)[i] * (saving - flows.costs[i]);
    }
  }
  for (int p = 0; p < layout_.populations(); ++p) {
    const Lattice& lattice = chains_.lattice(p);
    lattice.add(inflows_[p]);
    std::ranges::transform(
        lattice.owned(), layout_.of(residual, p, level).begin(),
        [&, step = time_->step(false, level)](int place) { return -step * inflows_[p][place]; });
  }
}

/// Every rank counts them.
double PathEquations::number_weight() const {
  return std::sqrt(node_count(layout_.parts()[0].grid->box()) / rank_count());
}

void PathEquations::drop_held(std::span<double> vector) const {
  for (int k = 0; k < std::ssize(layout_.parts()); ++k) {
    if (unknowns_ == (layout_.parts()[k].is_value ? Unknowns::densities : Unknowns::values))
      std::ranges::fill(layout_.of(vector, k), 0);
  }
  for (int k = 0; k < layout_.numbers(); ++k) {
    if (numbers_.is_held(k, unknowns_)) std::ranges::fill(layout_.number(vector, k), 0);
  }
}

void PathEquations::drop_given(std::span<double> vector) const {
  for (std::size_t i = 0; i < layout_.field_size(); ++i)
    vector[i] = active_[i] != 0 ? vector[i] : 0;
  drop_held(vector);
}

void PathEquations::evaluate(std::span<double> path, std::span<double> residual,
                             const std::function<void(int)>& visit) {
  const PhaseScope scope(Phase::control);
  for (int p = 0; !is_steady() && p < layout_.populations(); ++p)
    std::ranges::copy(initial_[p], layout_.of(path, p, 0).begin());
  chains_.follow(path);
  for (int n = 0; n < layout_.levels(); ++n) {
    stop_if_asked();
    chains_.show(n);
    hold(n, path);
    add_chains(n, path, residual);
    numbers_.add(n, layout_.numbers_of(residual));
    visit(n);
  }
  time_->add(path, active_, residual);
  numbers_.complete(layout_.numbers_of(path), layout_.numbers_of(residual));
  raise_deferred();
}

void PathEquations::evaluate(std::span<double> path, std::span<double> residual) {
  evaluate(path, residual, [](int /*level*/) {});
  drop_given(residual);
}

void PathEquations::linearise(std::span<const double> path, const std::vector<double>& scales,
                              bool directly) {
  const PhaseScope scope(Phase::control);
  if (!jacobian_) jacobian_.emplace(chains_, layout_, numbers_, unknowns_);
  jacobian_->assemble(linearised_ = path, *time_, scales_ = scales, directly);
  if (layout_.numbers() > 0 && !numbers_.is_held(layout_.numbers() - 1, unknowns_))
    probe_border(directly);
}

/// Sets the first scratch vector to a change in the numbers, with about the change in the fields
/// that keeps their equations.
void PathEquations::follow_numbers(std::span<const double> numbers) {
  auto& [change, product] = scratch_;
  std::ranges::fill(change, 0);
  std::ranges::copy(numbers, layout_.numbers_of(change).begin());
  drop_held(change);
  multiply(change, product);
  for (int k = 0; k < std::ssize(layout_.parts()); ++k) {
    for (double& each : layout_.of(product, k)) each /= -scales_[k];
  }
  jacobian_.value().precondition(product, change);
  drop_held(change);
}

/// The product with a change, in the equations of the numbers alone.
std::span<double> PathEquations::answer_of_numbers(std::span<const double> change) {
  jacobian_.value().multiply(change, scratch_[1], PathJacobian::Rows::numbers);
  drop_held(scratch_[1]);
  return layout_.numbers_of(scratch_[1]);
}

/// Where numbers act on their equations at once, that is enough to know, and costs no cycle.
void PathEquations::probe_border(bool directly) {
  const int size = layout_.numbers() * layout_.levels();
  if (size > most_probes[0] && border_ && border_->is_whole() && ++border_age_ % border_life != 0)
    return;
  for (std::vector<double>& each : scratch_) each.resize(layout_.size());
  const auto answers = [&](const Price& price) {
    return answer_of(problem_, price) == Answer::at_once;
  };
  const bool hard =
      directly || (unknowns_ == Unknowns::all && !std::ranges::all_of(problem_.prices, answers));
  const bool whole = size <= most_probes[hard ? 1 : 0];
  followers_.clear();
  const auto probe = [&](std::span<const double> numbers, std::span<double> answer) {
    if (whole) {
      follow_numbers(numbers);
      if (size <= most_followers) followers_.push_back(scratch_[0]);
    } else {
      std::ranges::fill(scratch_[0], 0);
      std::ranges::copy(numbers, layout_.numbers_of(scratch_[0]).begin());
      drop_held(scratch_[0]);
    }
    std::ranges::copy(answer_of_numbers(scratch_[0]), answer.begin());
  };
  border_.emplace(layout_.numbers(), layout_.levels(), whole, probe);
}

/// By block elimination: the fields with the numbers held, then the numbers, and the fields again.
void PathEquations::precondition(std::span<const double> residual, std::span<double> change) {
  jacobian_.value().precondition(residual, change);
  std::ranges::fill(layout_.numbers_of(change), 0);
  drop_held(change);
  if (!border_) return;
  const std::span<double> left = answer_of_numbers(change);
  for (std::size_t k = 0; k < left.size(); ++k)
    left[k] = layout_.numbers_of(residual)[k] / number_weight() - left[k];
  std::vector<double> numbers(left.size());
  border_->solve(left, numbers);

  const auto add = [&](double factor, const std::vector<double>& follower) {
    for (std::size_t i = 0; i < change.size(); ++i) change[i] += factor * follower[i];
  };
  for (std::size_t k = 0; k < followers_.size(); ++k) add(numbers[k], followers_[k]);
  if (!followers_.empty()) return;
  follow_numbers(numbers);
  add(1, scratch_[0]);
}

void PathEquations::multiply(std::span<const double> change, std::span<double> product) {
  jacobian_.value().multiply(change, product, PathJacobian::Rows::all);
  time_->correct(linearised_, active_, change, product);
  drop_given(product);
}

}  // namespace fpk
