#include "space_time/fields.hpp"

#include <cmath>

#include "model/openness.hpp"
#include "space_time/steady_terms.hpp"

namespace fpk {

namespace {

bool is_terminal(const SpaceTimeEquations& equations, int population, int level) {
  return level > 0 && level + 1 == equations.layout().levels() &&
         !equations.problem().populations[population].myopic;
}

/// Named ones need not have a minimum for the terminal cost itself, so they are those of the last
/// unknown.
void named_controls_at(SpaceTimeGenerators& generators, int population, std::span<Field> controls) {
  const Block& owned = controls[0].grid().owned();
  for_each_node(owned, [&](const Index& node) {
    for (std::size_t j = 0; j < controls.size(); ++j)
      controls[j][node] = generators.flows(population).steered.controls[owned.offset(node)][j];
  });
}

}  // namespace

void value_at(SpaceTimeEquations& equations, std::span<const double> path, int population,
              int level, Field& value) {
  const SpaceTimeLayout& layout = equations.layout();
  const Grid& grid = value.grid();
  value.load(layout.of(path, layout.value_of(population), level));
  if (is_terminal(equations, population, level)) {
    SpaceTimeGenerators& generators = equations.generators();
    generators.follow(path);
    generators.show(level);
    return for_each_node(grid.owned(), [&](const Index& node) {
      const std::ptrdiff_t i = grid.owned().offset(node);
      if (generators.is_active(population, i))
        value[node] = generators.transitions(population).terminal_costs()[i];
    });
  }
  if (equations.is_steady() && is_ergodic(equations.problem(), population)) {
    const TimeTerms& terms = equations.time_terms();
    const double mean =
        static_cast<const SteadyTerms&>(terms).ergodic_cost(population) * terms.step(true, 0);
    for_each_node(grid.owned(), [&](const Index& node) {
      value[node] -= layout.weights(population)[grid.owned().offset(node)] > 0 ? mean : 0;
    });
  }
  // The unknown of a half cell lies a quarter of a cell inside. Where mass leaves, that shows.
  for (int a = 0; a < grid.dimension(); ++a) {
    if (!absorbs(grid.axis(a))) continue;
    value.fill_halo(grid.on_all_axes(1));
    for (int side = 0; side < 2; ++side) {
      if (grid.axis(a).sides[side] != Boundary::absorb) continue;
      for_each_node(grid.wall(a, side), [&](const Index& node) {
        if (value[node] != 0)
          value[node] += (value[node] - value[shifted(node, a, 1 - 2 * side)]) / 3;
      });
    }
  }
}

void control_at(SpaceTimeEquations& equations, std::span<double> path, int population, int level,
                std::span<Field> control) {
  SpaceTimeGenerators& generators = equations.generators();
  if (generators.policy_solvers().contains(population)) {
    generators.follow(path);
    generators.show(level);
    return named_controls_at(generators, population, control);
  }
  // At the end, the terminal cost takes the place of the last unknown for a moment.
  const std::span<double> value =
      equations.layout().of(path, equations.layout().value_of(population), level);
  const std::vector<double> kept(value.begin(), value.end());
  const bool at_end = is_terminal(equations, population, level);
  if (at_end) {
    value_at(equations, path, population, level, control[0]);
    control[0].store(value);
  }
  generators.follow(path);
  generators.show(level);
  std::ranges::copy(kept, value.begin());
  const Transitions& transitions = generators.transitions(population);
  const Flows::Policy& policy = generators.flows(population).of_mass();
  const Grid& grid = control[0].grid();
  for_each_node(grid.owned(), [&](const Index& node) {
    const std::ptrdiff_t i = grid.owned().offset(node);
    Point differences{};
    Point lengths{};
    Index diffusive{};
    for (int k = transitions.first(i); k < transitions.first(i + 1); ++k) {
      const Transition& transition = transitions.all()[k];
      if (transition.side < 0 || transition.law.gain == 0) continue;
      differences[transition.side / 2] +=
          (transition.side % 2 * 2 - 1) * policy.choices[k].difference;
      // A terminal cost is known at the nodes, and not at the centres of half cells.
      lengths[transition.side / 2] +=
          (at_end && transition.population != Transition::out
               ? grid.gap(transition.side / 2, node[transition.side / 2] + transition.side % 2 - 1)
               : transition.law.length) *
          grid.axis(transition.side / 2).spacing();
      diffusive[transition.side / 2] +=
          transition.law.noise * policy.prices[i] >
                  transition.law.gain * std::abs(policy.choices[k].difference)
              ? 1
              : 2;
    }
    // Noise levels the value at a closed side.
    for (int a = 0; a < 3; ++a)
      differences[a] = lengths[a] > 0 && (diffusive[a] > 1 || !grid.on_wall(a, node[a]))
                           ? differences[a] / (lengths[a] * policy.prices[i])
                           : 0;
    for (int direction = 0; direction < 2 * grid.dimension(); ++direction) {
      const int a = direction / 2;
      const double inward = 1 - 2 * (direction % 2);
      const double least = transitions.drift_out(node, a, direction % 2) * grid.axis(a).spacing();
      if (inward * differences[a] < least) differences[a] = inward * least;
    }
    const double excess = std::max(1.0, std::hypot(differences[0], differences[1], differences[2]) /
                                            transitions.population().max_speed);
    for (int a = 0; a < grid.dimension(); ++a) control[a][node] = differences[a] / excess;
  });
}

}  // namespace fpk
