#include "scheme/path_fields.hpp"

#include <cmath>

#include "model/openness.hpp"
#include "scheme/steady_terms.hpp"

namespace fpk {

namespace {

bool is_terminal(const PathEquations& equations, int population, int level) {
  return level > 0 && level + 1 == equations.layout().levels() &&
         !equations.problem().populations[population].myopic;
}

/// Named ones need not have a minimum for the terminal cost itself, so they are those of the last
/// unknown.
void named_controls_at(PathChains& chains, int population, std::span<Field> controls) {
  const Block& owned = controls[0].grid().owned();
  for_each_node(owned, [&](const Index& node) {
    for (std::size_t j = 0; j < controls.size(); ++j)
      controls[j][node] = chains.flows(population).steered.controls[owned.offset(node)][j];
  });
  const Stagger& stagger = chains.stagger(population);
  for (std::size_t j = 0; stagger.is_on() && j < controls.size(); ++j) {
    const std::span values(controls[j].at(owned.begin), owned.size());
    stagger.return_to_nodes(values);
    for (int i = 0; i < std::ssize(values); ++i) {
      const auto& [lower, upper] = chains.moves(population).control_terms()->bounds(i);
      if (stagger.part(i) > 0) values[i] = std::clamp(values[i], lower[j], upper[j]);
    }
  }
}

}  // namespace

void value_at(PathEquations& equations, std::span<const double> path, int population, int level,
              Field& value) {
  const PathLayout& layout = equations.layout();
  const Grid& grid = value.grid();
  value.load(layout.of(path, layout.value_of(population), level));
  if (is_terminal(equations, population, level)) {
    PathChains& chains = equations.chains();
    chains.follow(path);
    chains.show(level);
    return for_each_node(grid.owned(), [&](const Index& node) {
      const std::ptrdiff_t i = grid.owned().offset(node);
      if (chains.is_active(population, i))
        value[node] = chains.moves(population).terminal_costs()[i];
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

void control_at(PathEquations& equations, std::span<double> path, int population, int level,
                std::span<Field> control) {
  PathChains& chains = equations.chains();
  if (chains.steerings().contains(population)) {
    chains.follow(path);
    chains.show(level);
    return named_controls_at(chains, population, control);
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
  chains.follow(path);
  chains.show(level);
  std::ranges::copy(kept, value.begin());
  const Moves& moves = chains.moves(population);
  const Flows::Policy& policy = chains.flows(population).of_mass();
  const Grid& grid = control[0].grid();
  for_each_node(grid.owned(), [&](const Index& node) {
    const std::ptrdiff_t i = grid.owned().offset(node);
    Point falls{};
    Point lengths{};
    Index diffusive{};
    for (int k = moves.first(i); k < moves.first(i + 1); ++k) {
      const Move& move = moves.all()[k];
      if (move.side < 0 || move.law.gain == 0) continue;
      falls[move.side / 2] += (move.side % 2 * 2 - 1) * policy.choices[k].fall;
      // A terminal cost is known at the nodes, and not at the centres of half cells.
      lengths[move.side / 2] +=
          (at_end && move.population != Move::out
               ? grid.gap(move.side / 2, node[move.side / 2] + move.side % 2 - 1)
               : move.law.length) *
          grid.axis(move.side / 2).spacing();
      diffusive[move.side / 2] +=
          move.law.noise * policy.prices[i] > move.law.gain * std::abs(policy.choices[k].fall) ? 1
                                                                                               : 2;
    }
    // Noise levels the value at a closed side.
    for (int a = 0; a < 3; ++a)
      falls[a] = lengths[a] > 0 && (diffusive[a] > 1 || !grid.on_wall(a, node[a]))
                     ? falls[a] / (lengths[a] * policy.prices[i])
                     : 0;
    for (int direction = 0; direction < 2 * grid.dimension(); ++direction) {
      const int a = direction / 2;
      const double inward = 1 - 2 * (direction % 2);
      const double least = moves.drift_out(node, a, direction % 2) * grid.axis(a).spacing();
      if (inward * falls[a] < least) falls[a] = inward * least;
    }
    const double excess =
        std::max(1.0, std::hypot(falls[0], falls[1], falls[2]) / moves.population().max_speed);
    for (int a = 0; a < grid.dimension(); ++a) control[a][node] = falls[a] / excess;
  });
}

}  // namespace fpk
