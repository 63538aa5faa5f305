#include "model/monotony.hpp"

#include <cmath>

#include "expression/algebra.hpp"
#include "expression/bisection.hpp"
#include "expression/derivative.hpp"
#include "model/analysis.hpp"
#include "model/terms.hpp"

namespace fpk {
namespace {

/// Densities are tried from 2^-11 to 2^10 times the mean, and with this limits.
constexpr Interval octaves{-11, 10};
constexpr SearchLimits limits{.samples = 1 << 12, .pieces = 1 << 7};

/// In the search, the density's input stands for its logarithm. A derivative would not show a jump,
/// so a cost that may have one is compared with itself a third of an octave higher.
bool rises_with_density(const Problem& problem, const Term& term) {
  const Population& population = *term.population;
  const auto cost_at = [&](double shift) {
    return substituted(*term.coefficient, [&](const Input& input) -> Coefficient {
      if (input != population.density) return {};
      const double mean = std::exp2(shift) * mean_density(population);
      return combined("*", {mean, combined("pow", {2.0, variable(input)})});
    });
  };
  const Coefficient cost = cost_at(0);
  const Coefficient rise = Expression::may_jump(cost, population.density)
                               ? combined("-", {cost_at(1.0 / 3), cost})
                               : derivative(cost, population.density);
  const Coefficient beyond_rounding =
      combined("+", {rise, combined("*", {1e-12, combined("abs", {cost})})});
  std::vector<Interval> box(beyond_rounding.inputs().size());
  std::ranges::transform(beyond_rounding.inputs(), box.begin(), [&](const Input& input) {
    Interval side;
    for (const double part : {0, 1}) side.include(typical_value(problem, population, input, part));
    return is_field(input) ? octaves : side;
  });
  return !find_outside(beyond_rounding, box, {0, HUGE_VAL}, limits);
}

}  // namespace

bool has_pole_at_zero(const Problem& problem, const Input& field) {
  return std::ranges::any_of(all_terms(problem), [&](const Term& term) {
    if (term.role == Role::output || term.role == Role::bound || !reads(*term.coefficient, field))
      return false;
    const auto holds = [&](double part) {
      const double value = typical_result(problem, term, 0.43, part);
      return std::isfinite(value) && (term.range != Range::positive || value > 0);
    };
    return holds(1) && !holds(0);
  });
}

bool looks_monotone(const Problem& problem) {
  return std::ranges::all_of(all_terms(problem), [&](const Term& term) {
    if (term.role == Role::output || term.role == Role::moment ||
        !reads_populations(*term.coefficient))
      return true;
    const auto is_plain = [&](const Input& input) {
      return !is_signal(input) || input == term.population->density;
    };
    return is_cost(term.role) && std::ranges::all_of(term.coefficient->inputs(), is_plain) &&
           rises_with_density(problem, term);
  });
}

}  // namespace fpk
