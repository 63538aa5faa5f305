#include "scheme/path_equations.hpp"

#include <cmath>

#include "evaluation/initial.hpp"
#include "evaluation/regions.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"
#include "scheme/backward_differences.hpp"
#include "scheme/steady_terms.hpp"

namespace fpk {
namespace {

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
  chains_.show(0);
  double rate = 0;
  for (int p = 0; p < layout_.populations(); ++p) {
    const Moves& moves = chains_.moves(p);
    const std::vector<double>& weights = layout_.weights(p);
    enum { volume, jumps, price, cost, squared_cost, count };
    std::array<double, count> sums{};
    for (std::size_t i = 0; i < weights.size(); ++i) {
      for (int k = moves.first(i); k < moves.first(i + 1); ++k)
        sums[jumps] += weights[i] * chains_.flows(p).best.choices[k].rate;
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
      const double last = moves.terminal_costs()[i];
      if (chains_.is_active(p, i))
        paid = std::max(
            paid, std::abs(last) +
                      problem_.end_time * std::abs(moves.costs()[i] - chains_.ending() * last));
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

void PathEquations::set_times(std::vector<double> times) {
  jacobian_.reset();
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
    for (std::size_t i = 0; i < places.size(); ++i) {
      double saving = moves.population().discount * value[i] + flows.best.refunds[i];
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

void PathEquations::drop_given(std::span<double> vector) const {
  for (std::size_t i = 0; i < vector.size(); ++i) vector[i] = active_[i] != 0 ? vector[i] : 0;
}

void PathEquations::evaluate(std::span<double> path, std::span<double> residual,
                             const std::function<void(int)>& visit) {
  const PhaseScope scope(Phase::control);
  for (int p = 0; !is_steady() && p < layout_.populations(); ++p)
    std::ranges::copy(initial_[p], layout_.of(path, p, 0).begin());
  chains_.follow(path);
  for (int n = 0; n < layout_.levels(); ++n) {
    chains_.show(n);
    hold(n, path);
    add_chains(n, path, residual);
    visit(n);
  }
  time_->add(path, active_, residual);
  raise_deferred();
}

void PathEquations::evaluate(std::span<double> path, std::span<double> residual) {
  evaluate(path, residual, [](int /*level*/) {});
  drop_given(residual);
}

void PathEquations::linearise(std::span<const double> path, const std::vector<double>& scales,
                              bool directly) {
  const PhaseScope scope(Phase::control);
  if (!jacobian_) jacobian_.emplace(chains_, layout_);
  jacobian_->assemble(linearised_ = path, *time_, scales, directly);
}

void PathEquations::multiply(std::span<const double> change, std::span<double> product) {
  jacobian_.value().multiply(change, product);
  time_->correct(linearised_, active_, change, product);
  drop_given(product);
}

}  // namespace fpk
