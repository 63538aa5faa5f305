#include "time/space_time_validation.hpp"

#include "model/analysis.hpp"
#include "model/openness.hpp"
#include "time/steady_state.hpp"

namespace fpk {

void validate_space_time(const Problem& problem, bool stationary) {
  for (const Term& term : all_terms(problem)) {
    if (term.role != Role::output &&
        std::ranges::count(term.coefficient->inputs(), Input::Kind::exit, &Input::kind) > 0)
      throw InputError(term.place,
                       "reads the rate of an exit, which is not supported in games or by Newton's "
                       "method; use a switch to a population that waits");
  }
  if (!stationary) return;
  for (const Population& population : problem.populations) {
    if (population.terminal_cost)
      throw InputError(
          place_of(population, "terminal-cost"),
          "is paid at the end, which a stationary problem lacks; remove it, or stationary");
  }
  const bool coupled = std::ranges::any_of(all_terms(problem), [](const Term& term) {
    return is_cost(term.role) && reads_populations(*term.coefficient);
  });
  SteadyState::validate(problem, coupled || is_coupled(problem));
  for (const std::vector<int>& switching_group : switching_groups(problem)) {
    const auto leaks = [&](int p) {
      return acts(problem.populations[p].death_rate) ||
             !ways_out(problem, problem.populations[p]).empty();
    };
    if (gains_mass(problem, switching_group) || only_leaks(problem, switching_group) ||
        std::ranges::none_of(switching_group, leaks))
      continue;
    throw InputError(place_of(problem.populations[switching_group[0]], ""),
                     "loses a part of its mass for good and keeps the rest, and a stationary game "
                     "cannot tell how much; add a source, or solve in time");
  }
}

}  // namespace fpk
