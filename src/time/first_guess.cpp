#include "time/first_guess.hpp"

#include "model/analysis.hpp"
#include "model/controls.hpp"
#include "model/monotony.hpp"
#include "time/steady_state.hpp"

namespace fpk {
namespace {

constexpr double accuracy = 0.01;
constexpr std::int64_t most_steps = 2000;

/// A steady state would also wipe out the initial data by which learning picks an equilibrium.
bool needs_march(const Problem& problem, bool steady) {
  const std::vector<Input> inputs = derived_inputs(problem);
  if (std::ranges::any_of(inputs,
                          [&](const Input& input) { return Timing(problem, input).looks_ahead(); }))
    return false;
  return (steady && looks_monotone(problem)) ||
         std::ranges::any_of(all_terms(problem), [](const Term& term) {
           return is_reaction(term.role) && reads_populations(*term.coefficient);
         });
}

}  // namespace

std::optional<SpaceTimeVector> uncontrolled_path(SpaceTimeEquations& equations,
                                                 const Method& method) {
  const Problem problem = with_typical_controls(equations.problem());
  const SpaceTimeLayout& layout = equations.layout();
  if (!needs_march(problem, equations.is_steady() && !has_named_controls(equations.problem())))
    return {};
  SpaceTimeVector path = equations.at_rest();
  Listener nobody;
  try {
    March march(problem, method, false, layout.grids(), nullptr);
    for (int p = 0; p < layout.populations(); ++p)
      march.densities()[p].load(layout.of(path.values, p, 0));
    march.rewind();
    march.stepper().allow(accuracy / 2);
    if (equations.is_steady()) {
      SteadyState steady(march, accuracy);
      while (steady.iterate(nobody) == SteadyState::Progress::going &&
             steady.steps() < most_steps) {
      }
      if (steady.iterate(nobody) != SteadyState::Progress::reached) return {};
    }
    StepControl control(method.control(), accuracy, 1, 1, problem.end_time / 20);
    for (int n = 0; n < layout.levels(); ++n) {
      while (march.time() < layout.times()[n]) {
        if (march.steps() > most_steps) return {};
        control.step(march, layout.times()[n], problem.end_time, nobody);
      }
      for (int p = 0; p < layout.populations(); ++p)
        march.densities()[p].store(layout.of(path.values, p, n));
    }
  } catch (const Error&) {
    return {};
  }
  return path;
}

}  // namespace fpk
