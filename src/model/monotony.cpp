#include "model/monotony.hpp"

#include <cmath>

#include "model/analysis.hpp"
#include "model/terms.hpp"

namespace fpk {
namespace {

bool rises_with_density(const Problem& problem, const Term& term) {
  constexpr int places = 61;
  constexpr int densities = 64;
  std::vector<std::vector<double>> rows;
  std::vector<const double*> inputs;
  for (const Input& input : term.coefficient->inputs()) {
    std::vector<double>& row = rows.emplace_back();
    const double stride =
        std::sqrt(input == input::t ? 7 : 2 + input.index * (input.index + 1) / 2);
    for (int k = 0; k < places * densities; ++k) {
      const int place = k / densities;
      row.push_back(typical_value(problem, *term.population, input,
                                  is_field(input) ? std::exp2(k % densities / 3.0 - 11)
                                                  : std::fmod(0.5 + place * stride, 1.0)));
    }
    inputs.push_back(row.data());
  }
  std::vector<double> values(places * densities);
  if (try_evaluating(*term.coefficient, inputs.data(), values.data(), places * densities))
    return false;
  for (std::size_t k = 1; k < values.size(); ++k) {
    if (k % densities != 0 && values[k] < values[k - 1] - 1e-12 * std::abs(values[k])) return false;
  }
  return true;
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
