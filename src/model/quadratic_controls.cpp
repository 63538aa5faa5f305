#include "model/quadratic_controls.hpp"

#include <cmath>

#include "expression/algebra.hpp"
#include "expression/interval.hpp"
#include "expression/polynomial.hpp"
#include "model/controls.hpp"
#include "model/openness.hpp"
#include "model/terms.hpp"

namespace fpk {
namespace {

/// `otherwise` if there is none, and NaN if it is no constant.
double constant_or(const Coefficient& coefficient, double otherwise) {
  if (!coefficient) return otherwise;
  double value = NAN;
  if (coefficient.inputs().empty()) coefficient.evaluate(nullptr, &value, 1);
  return value;
}

/// For any place, time and positive density.
bool is_positive(const Problem& problem, const Box& box, const Coefficient& coefficient) {
  std::vector<Interval> ranges;
  for (const Input& input : coefficient.inputs()) {
    Interval& range = ranges.emplace_back(Interval{-HUGE_VAL, HUGE_VAL});
    if (input.kind == Input::Kind::coordinate)
      range = {box.axes[input.index].lower, box.axes[input.index].upper};
    if (input.kind == Input::Kind::time) range = {0, problem.end_time};
    if (input.kind == Input::Kind::density) range = {1e-30, 1e30};
  }
  IntervalProgram enclosure(coefficient);
  return enclosure && enclosure(ranges).lower > 0 && !enclosure(ranges).has_nan;
}

Coefficient sum(const Coefficient& one, const Coefficient& other) {
  return one && other ? combined("+", {one, other}) : (one ? one : other);
}

/// The control that moves an axis, with the rest of that drift.
std::optional<std::pair<QuadraticControl, int>> control_along(int a, Population& population) {
  const std::optional drift = Polynomial::of(population.drift[a], Input::Kind::control, 1);
  if (!drift) return {};
  std::vector<Polynomial::Monomial> linear = drift->monomials();
  std::erase(linear, Polynomial::Monomial());
  if (linear.size() != 1) return {};
  const double gain = constant_or(drift->factor(linear[0]), 0);
  const Control& control = population.controls[number_of({Input::Kind::control, linear[0][0]})];
  const std::array bounds{constant_or(control.lower, -HUGE_VAL),
                          constant_or(control.upper, HUGE_VAL)};
  if (!std::isnormal(gain) || !(bounds[0] <= 0 && bounds[1] >= 0)) return {};
  population.drift[a] = drift->factor({});
  return std::pair(QuadraticControl{a, gain, {}, bounds}, linear[0][0]);
}

/// Puts the built-in control in the place of the named ones, and returns those. If it cannot, it
/// returns none and has spoilt the population.
std::vector<QuadraticControl> close(const Problem& problem, Population& population) {
  const int dimension = population.box.dimension();
  const std::optional cost = Polynomial::of(population.running_cost, Input::Kind::control, 2);
  const auto mixes = [](const Polynomial::Monomial& each) {
    return each.size() == 2 && each[0] != each[1];
  };
  if (!cost || std::ssize(population.controls) != dimension ||
      std::ranges::any_of(cost->monomials(), mixes))
    return {};
  population.running_cost = cost->factor({}) ? cost->factor({}) : Coefficient(0.0);
  std::vector<QuadraticControl> found(dimension, {-1});
  const int first = control_of(population, 0).index;
  for (int a = 0; a < dimension; ++a) {
    const auto along = control_along(a, population);
    if (!along) return {};
    const int u = along->second;
    QuadraticControl& control = found[u - first];
    if (control.axis >= 0 || !cost->are_alike({u, u}, {first, first})) return {};
    control = along->first;
    const Coefficient linear = cost->factor({u});
    // A bound is one on the speed through each face, which walls and inflows would have to know.
    if ((std::isfinite(control.bounds[0]) || std::isfinite(control.bounds[1])) &&
        (linear || is_constrained(population) || has_inflow(problem, population)))
      return {};
    if (!linear) continue;
    control.cheapest = combined("/", {linear, combined("*", {-2.0, cost->factor({u, u})})});
    population.drift[a] = sum(population.drift[a], combined("*", {control.gain, control.cheapest}));
    population.running_cost = sum(population.running_cost,
                                  combined("*", {0.5, combined("*", {linear, control.cheapest})}));
  }
  const double gain = std::abs(found[0].gain);
  population.control_cost = combined("*", {cost->factor({first, first}), 2 / (gain * gain)});
  const auto has_that_gain = [&](const QuadraticControl& each) {
    return std::abs(each.gain) == gain;
  };
  if (!std::ranges::all_of(found, has_that_gain) ||
      !is_positive(problem, population.box, population.control_cost))
    return {};
  population.controls.clear();
  population.outputs.clear();
  return found;
}

}  // namespace

ClosedProblem ClosedProblem::of(const Problem& stated) {
  ClosedProblem closed{stated};
  const std::vector<Term> terms = all_terms(stated);
  for (const Population& population : stated.populations) {
    const auto needs_search = [&](const Term& term) {
      return term.population == &population && reads_controls(*term.coefficient) &&
             term.role != Role::drift && term.role != Role::running_cost &&
             term.role != Role::output;
    };
    if (population.controls.empty() || std::ranges::any_of(terms, needs_search)) continue;
    Population changed = population;
    const int p = population.density.index;
    closed.controls[p] = close(stated, changed);
    if (!closed.controls[p].empty()) closed.problem.populations[p] = std::move(changed);
  }
  return closed;
}

}  // namespace fpk
