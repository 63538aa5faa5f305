#include "space_time/equations.hpp"

#include <cmath>

#include "evaluation/initial.hpp"
#include "evaluation/regions.hpp"
#include "model/controls.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

#include "parallel/pause.hpp"
#include "parallel/session.hpp"
#include "space_time/backward_differences.hpp"
#include "space_time/steady_terms.hpp"

namespace fpk {
namespace {

/// The Schur complement is probed as a whole if it has so few unknowns: as a rule, and when a cycle
/// has failed.
constexpr std::array<int, 2> most_probes{12, 1000};
/// It then serves so many steps.
constexpr int schur_complement_life = 4;
/// The answers of the fields are stored for so few unknowns, which saves a cycle in two.
constexpr int most_responses = 2;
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

SpaceTimeEquations::SpaceTimeEquations(Problem problem, std::vector<double> times)
    : problem_(std::move(problem)),
      grids_(grids_for(problem_)),
      layout_(problem_, grids_, times),
      generators_(problem_, layout_),
      numbers_(generators_, layout_),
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

double SpaceTimeEquations::bytes(const Problem& problem, Grids& grids) {
  double total = 0;
  for (const Population& population : problem.populations) {
    const Grid& grid = grids.of(population.box);
    total += Transitions::bytes(problem, population, grid) +
             grid.field_bytes() * (30 + 24 * grid.dimension());
  }
  return total;
}

/// The discount, and how fast noise and the gradient of the costs cross the box.
double SpaceTimeEquations::find_slow_rate() {
  const SpaceTimeVector path = at_rest();
  generators_.follow(path.values);
  std::vector<int> strides(layout_.populations(), 1);
  for (auto& [p, policy_solver] : generators_.policy_solvers()) {
    policy_solver.sampled = strides[p] =
        sample_strides[node_count(problem_.populations[p].box) > small_grid ? 1 : 0];
  }
  generators_.show(0);
  for (auto& entry : generators_.policy_solvers()) entry.second.sampled = 1;
  double rate = 0;
  for (int p = 0; p < layout_.populations(); ++p) {
    const Transitions& transitions = generators_.transitions(p);
    const std::vector<double>& weights = layout_.weights(p);
    enum { volume, jumps, price, cost, squared_cost, count };
    std::array<double, count> sums{};
    for (std::size_t i = 0; i < weights.size(); ++i) {
      for (int k = transitions.first(i); k < transitions.first(i + 1); ++k)
        sums[jumps] += strides[p] * weights[i] * generators_.flows(p).best.choices[k].rate;
      const double here = transitions.costs().empty() ? 0 : transitions.costs()[i];
      sums[volume] += weights[i];
      sums[price] += weights[i] * transitions.prices()[i];
      sums[cost] += weights[i] * here;
      sums[squared_cost] += weights[i] * here * here;
    }
    reduce(sums, {});
    const double cells = most_cells(transitions.population().box);
    const double length = longest_side(transitions.population().box);
    const double spread =
        std::sqrt(std::max(0.0, sums[squared_cost] * sums[volume] - sums[cost] * sums[cost]));
    rate = std::max({rate, transitions.population().discount,
                     sums[jumps] / (sums[volume] * cells * cells),
                     0.1 * std::sqrt(spread / sums[price]) / length});
  }
  return rate > 0 ? rate : 1;
}

/// A small part of the most that a player at rest would pay, spread over the horizon.
std::vector<double> SpaceTimeEquations::find_calm_slopes() {
  constexpr double calm = 0.05;
  const SpaceTimeVector path = at_rest();
  generators_.follow(path.values);
  generators_.show(layout_.levels() - 1);
  std::vector<double> slopes(layout_.parts().size());
  for (int p = 0; p < layout_.populations(); ++p) {
    if (layout_.value_of(p) < 0) continue;
    const Transitions& transitions = generators_.transitions(p);
    double paid = 0;
    for (const Transition& transition : transitions.all())
      paid = std::max(paid, std::abs(transition.cost));
    for (std::size_t i = 0; i < transitions.costs().size(); ++i) {
      const double last = generators_.ending(p) > 0 ? transitions.terminal_costs()[i] : 0;
      if (generators_.is_active(p, i))
        paid =
            std::max(paid, std::abs(last) +
                               problem_.end_time *
                                   std::abs(transitions.costs()[i] - generators_.ending(p) * last -
                                            (transitions.control_terms() != nullptr
                                                 ? generators_.flows(p).best.refunds[i]
                                                 : 0)));
    }
    slopes[layout_.value_of(p)] = calm * paid / problem_.end_time;
  }
  reduce({}, slopes);
  return slopes;
}

void SpaceTimeEquations::set_bdf2_weight(double bdf2_weight) {
  bdf2_weight_ = bdf2_weight;
  if (!is_steady()) time_ = std::make_unique<BackwardDifferences>(layout_, calm_, bdf2_weight_);
}

void SpaceTimeEquations::settle() {
  jacobian_.reset();
  schur_complement_.reset();
  responses_ = {};
  scratch_ = {};
}

void SpaceTimeEquations::set_unknowns(Unknowns unknowns) {
  if (std::exchange(unknowns_, unknowns) != unknowns) settle();
}

void SpaceTimeEquations::set_times(std::vector<double> times) {
  settle();
  for (auto& entry : generators_.policy_solvers()) entry.second.forget();
  generators_.set_corrections({});
  layout_ = SpaceTimeLayout(problem_, grids_, std::move(times));
  active_.assign(layout_.size(), 0);
  if (!is_steady()) {
    time_ = std::make_unique<BackwardDifferences>(layout_, calm_, bdf2_weight_);
    return;
  }
  std::vector<double> masses(initial_.size());
  for (int p = 0; p < layout_.populations(); ++p) masses[p] = layout_.weighed(p, initial_[p]);
  reduce(masses, {});
  time_ = std::make_unique<SteadyTerms>(problem_, layout_, 1 / slow_rate_, masses);
}

SpaceTimeVector SpaceTimeEquations::at_rest() const {
  SpaceTimeVector path(layout_);
  const std::vector<double> guesses = first_numbers(problem_);
  for (int k = 0; k < layout_.numbers(); ++k)
    std::ranges::fill(layout_.number(path.values, k), guesses[k]);
  for (int p = 0; p < layout_.populations(); ++p) {
    for (int n = 0; n < layout_.levels(); ++n)
      std::ranges::copy(initial_[p], layout_.of(path.values, p, n).begin());
  }
  return path;
}

void SpaceTimeEquations::hold(int level, std::span<double> path) {
  for (int k = 0; k < std::ssize(layout_.parts()); ++k) {
    const SpaceTimeLayout::Part& part = layout_.parts()[k];
    if (level == 0 && !part.is_value && !is_steady()) continue;
    std::ranges::copy(generators_.active(part.population), layout_.of(active_, k, level).begin());
    const std::span<double> values = layout_.of(path, k, level);
    for (std::size_t i = 0; i < values.size(); ++i)
      values[i] = generators_.is_active(part.population, i) ? values[i] : 0;
    for (const Transitions::Held& held : generators_.transitions(part.population).held())
      values[held.node] = part.is_value ? held.value : held.density;
  }
}

void SpaceTimeEquations::add_generators(int level, std::span<const double> path,
                                        std::span<double> residual) {
  for (int p = 0; p < layout_.populations(); ++p)
    inflows_[p].assign(generators_.lattice(p).places(), 0);
  for (int p = 0; p < layout_.populations(); ++p) {
    const Transitions& transitions = generators_.transitions(p);
    const Flows& flows = generators_.flows(p);
    const std::vector<int>& places = generators_.lattice(p).owned();
    for (std::size_t i = 0; i < places.size(); ++i) {
      double net = flows.source.empty() ? 0 : flows.source[i];
      for (int k = transitions.first(i); k < transitions.first(i + 1); ++k) {
        const Transition& transition = transitions.all()[k];
        net -= flows.fluxes[k];
        if (transition.population != Transition::out)
          inflows_[transition.population][transition.target] += flows.fluxes[k];
      }
      inflows_[p][places[i]] += net;
    }
    if (layout_.value_of(p) < 0) continue;
    const std::span<const double> value = layout_.of(path, layout_.value_of(p), level);
    const std::span<double> out = layout_.of(residual, layout_.value_of(p), level);
    const double step = time_->step(true, level);
    const std::vector<double>& defects = generators_.corrections()[p].hamiltonian;
    for (std::size_t i = 0; i < places.size(); ++i) {
      double saving = transitions.population().discount * value[i] + flows.best.refunds[i];
      if (!defects.empty()) saving += defects[level * places.size() + i];
      for (int k = transitions.first(i); k < transitions.first(i + 1); ++k)
        saving += flows.best.choices[k].gain;
      out[i] = step * layout_.weights(p)[i] * (saving - flows.costs[i]);
    }
  }
  for (int p = 0; p < layout_.populations(); ++p) {
    const Lattice& lattice = generators_.lattice(p);
    lattice.add(inflows_[p]);
    std::ranges::transform(
        lattice.owned(), layout_.of(residual, p, level).begin(),
        [&, step = time_->step(false, level)](int place) { return -step * inflows_[p][place]; });
  }
}

/// Every rank counts them.
double SpaceTimeEquations::number_weight() const {
  return std::sqrt(node_count(layout_.parts()[0].grid->box()) / rank_count());
}

void SpaceTimeEquations::drop_held(std::span<double> vector) const {
  for (int k = 0; k < std::ssize(layout_.parts()); ++k) {
    if (unknowns_ == (layout_.parts()[k].is_value ? Unknowns::densities : Unknowns::values))
      std::ranges::fill(layout_.of(vector, k), 0);
  }
  for (int k = 0; k < layout_.numbers(); ++k) {
    if (numbers_.is_held(k, unknowns_)) std::ranges::fill(layout_.number(vector, k), 0);
  }
}

void SpaceTimeEquations::drop_given(std::span<double> vector) const {
  for (std::size_t i = 0; i < layout_.field_size(); ++i)
    vector[i] = active_[i] != 0 ? vector[i] : 0;
  drop_held(vector);
}

void SpaceTimeEquations::evaluate(std::span<double> path, std::span<double> residual,
                                  const std::function<void(int)>& visit) {
  const PhaseScope scope(Phase::control);
  for (int p = 0; !is_steady() && p < layout_.populations(); ++p)
    std::ranges::copy(initial_[p], layout_.of(path, p, 0).begin());
  generators_.follow(path);
  for (int n = 0; n < layout_.levels(); ++n) {
    stop_if_asked();
    generators_.show(n);
    hold(n, path);
    add_generators(n, path, residual);
    numbers_.add(n, layout_.numbers_of(residual));
    visit(n);
  }
  time_->add(path, active_, residual);
  numbers_.complete(layout_.numbers_of(path), layout_.numbers_of(residual));
  raise_deferred();
}

void SpaceTimeEquations::evaluate(std::span<double> path, std::span<double> residual) {
  evaluate(path, residual, [](int /*level*/) {});
  drop_given(residual);
}

void SpaceTimeEquations::linearise(std::span<const double> path, const std::vector<double>& scales,
                                   bool directly) {
  const PhaseScope scope(Phase::control);
  if (!jacobian_) jacobian_.emplace(generators_, layout_, numbers_, unknowns_);
  jacobian_->assemble(linearised_ = path, *time_, scales_ = scales, directly);
  if (layout_.numbers() > 0 && !numbers_.is_held(layout_.numbers() - 1, unknowns_))
    probe_schur_complement(directly);
}

/// Sets the first scratch vector to a change in the numbers, with about the change in the fields
/// that keeps their equations.
void SpaceTimeEquations::follow_numbers(std::span<const double> numbers) {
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
std::span<double> SpaceTimeEquations::answer_of_numbers(std::span<const double> change) {
  jacobian_.value().multiply(change, scratch_[1], SpaceTimeJacobian::Rows::numbers);
  drop_held(scratch_[1]);
  return layout_.numbers_of(scratch_[1]);
}

/// Where numbers act on their equations at once, that is enough to know, and costs no cycle.
void SpaceTimeEquations::probe_schur_complement(bool directly) {
  const int size = layout_.numbers() * layout_.levels();
  if (size > most_probes[0] && schur_complement_ && schur_complement_->is_whole() &&
      ++schur_complement_age_ % schur_complement_life != 0)
    return;
  for (std::vector<double>& each : scratch_) each.resize(layout_.size());
  const auto answers = [&](const Price& price) {
    return answer_of(problem_, price) == Answer::at_once;
  };
  const bool hard =
      directly || (unknowns_ == Unknowns::all && !std::ranges::all_of(problem_.prices, answers));
  const bool whole = size <= most_probes[hard ? 1 : 0];
  responses_.clear();
  const auto probe = [&](std::span<const double> numbers, std::span<double> answer) {
    if (whole) {
      follow_numbers(numbers);
      if (size <= most_responses) responses_.push_back(scratch_[0]);
    } else {
      std::ranges::fill(scratch_[0], 0);
      std::ranges::copy(numbers, layout_.numbers_of(scratch_[0]).begin());
      drop_held(scratch_[0]);
    }
    std::ranges::copy(answer_of_numbers(scratch_[0]), answer.begin());
  };
  schur_complement_.emplace(layout_.numbers(), layout_.levels(), whole, probe);
}

/// By block elimination: the fields with the numbers held, then the numbers, and the fields again.
void SpaceTimeEquations::precondition(std::span<const double> residual, std::span<double> change) {
  jacobian_.value().precondition(residual, change);
  std::ranges::fill(layout_.numbers_of(change), 0);
  drop_held(change);
  if (!schur_complement_) return;
  const std::span<double> left = answer_of_numbers(change);
  for (std::size_t k = 0; k < left.size(); ++k)
    left[k] = layout_.numbers_of(residual)[k] / number_weight() - left[k];
  std::vector<double> numbers(left.size());
  schur_complement_->solve(left, numbers);

  const auto add = [&](double factor, const std::vector<double>& response) {
    for (std::size_t i = 0; i < change.size(); ++i) change[i] += factor * response[i];
  };
  for (std::size_t k = 0; k < responses_.size(); ++k) add(numbers[k], responses_[k]);
  if (!responses_.empty()) return;
  follow_numbers(numbers);
  add(1, scratch_[0]);
}

void SpaceTimeEquations::multiply(std::span<const double> change, std::span<double> product) {
  jacobian_.value().multiply(change, product, SpaceTimeJacobian::Rows::all);
  time_->correct(linearised_, active_, change, product);
  drop_given(product);
}

}  // namespace fpk
