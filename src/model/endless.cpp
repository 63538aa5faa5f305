#include "model/endless.hpp"

#include <fmt/format.h>

#include <cmath>
#include <map>

#include "expression/algebra.hpp"
#include "expression/bisection.hpp"
#include "model/features.hpp"

namespace fpk {
namespace {

/// Data are sought at distances from 2^-60 to 2^60, and count down to this part of their mass.
constexpr int furthest = 60;
constexpr double negligible = 1e-6;
/// A formula that switches more often than this goes on doing so for ever.
constexpr std::size_t most_edges = 16;

double& side_of(Axis& axis, int side) { return side == 0 ? axis.lower : axis.upper; }

/// From where distances count: the finite side, or zero.
double anchor_of(const Axis& axis) {
  return std::isfinite(axis.lower) ? axis.lower : (std::isfinite(axis.upper) ? axis.upper : 0);
}

/// The box with each infinite side at that distance.
Box cut_off(Box box, double distance) {
  for (Axis& axis : box.axes) {
    const double anchor = anchor_of(axis);
    if (std::isinf(axis.lower)) axis.lower = anchor - distance;
    if (std::isinf(axis.upper)) axis.upper = anchor + distance;
  }
  return box;
}

/// About the largest value in a box, by branch and bound.
double highest(const Coefficient& function, const Box& box) {
  std::vector<Interval> sides;
  for (const Input& input : function.inputs())
    sides.push_back({box.axes[input.index].lower, box.axes[input.index].upper});
  double best = 0;
  const auto urgency = [&](const Piece& piece) {
    if (std::isfinite(piece.seen.upper)) best = std::max(best, piece.seen.upper);
    return piece.depth < 30 * std::ssize(sides) ? piece.bound.upper - 4 * best : 0;
  };
  bisect(function, sides, urgency, {.samples = 256, .pieces = 8});
  return best;
}

/// How far towards a side the mass of a function of the position reaches. It is 0 if there is none,
/// and infinite if it does not die away.
double reach_of(const Coefficient& function, const Box& box, int a, int side) {
  const double anchor = anchor_of(box.axes[a]);
  std::map<double, double> masses;
  double most = 0;
  for (int k = -furthest; k <= furthest; ++k) {
    const double distance = std::ldexp(1.0, k);
    Box shell = cut_off(box, distance);
    side_of(shell.axes[a], 1 - side) = anchor + (side - 0.5) * distance;
    if (!(shell.axes[a].lower < shell.axes[a].upper)) continue;
    most = std::max(most, masses[distance] = distance * highest(function, shell));
  }
  if (most == 0) return 0;
  const auto last = std::find_if(masses.rbegin(), masses.rend(), [&](const auto& shell) {
    return shell.second > negligible * most;
  });
  return last == masses.rbegin() ? HUGE_VAL : last->first;
}

/// Other inputs than the coordinates of the box are 1.
Coefficient of_position(const Coefficient& function, const Box& box) {
  return substituted(function, [&](const Input& input) {
    return input.kind == Input::Kind::coordinate && input.index < box.dimension()
               ? Coefficient()
               : Coefficient(1.0);
  });
}

double reach_of_data(const Population& population, int a, int side) {
  const Box& box = population.box;
  const auto beyond = [&](double position) {
    return std::max(0.0, (2 * side - 1) * (position - anchor_of(box.axes[a])));
  };
  double reach = 0;
  if (population.initial_point) reach = beyond((*population.initial_point)[a]);
  if (population.initial_table && a < std::ssize(population.initial_table->edges)) {
    const std::vector<double>& edges = population.initial_table->edges[a];
    reach = std::isfinite(edges.front() + edges.back())
                ? beyond(side == 0 ? edges.front() : edges.back())
                : HUGE_VAL;
  }
  if (population.initial) {
    const Coefficient initial = population.domain
                                    ? combined("?", {population.domain, population.initial, 0.0})
                                    : population.initial;
    reach = reach_of(of_position(initial, box), box, a, side);
  }
  if (std::isinf(reach)) {
    throw InputError(
        place_of(population, population.initial ? "initial" : "initial-file"),
        fmt::format("has no finite mass, since it does not die away towards {} = {}inf; "
                    "let it do so, or give that side a number",
                    box.names[a], side == 0 ? "-" : ""));
  }
  const double fed =
      population.source ? reach_of(of_position(population.source, box), box, a, side) : 0;
  return std::isfinite(fed) ? std::max(reach, fed) : reach;
}

double reach_of_edges(const Problem& problem, const Population& population, int a, int side,
                      double reach) {
  std::vector<Coefficient> formulas{population.domain};
  for (const Term& term : all_terms(problem)) {
    if (term.population == &population) formulas.push_back(*term.coefficient);
  }
  for (const Exit& exit : problem.exits) {
    if (takes(exit, population)) formulas.push_back(exit.where);
  }
  const double anchor = anchor_of(population.box.axes[a]);
  const Box wide = cut_off(population.box, reach > 0 ? 1e10 * reach : 1e10);
  for (const Coefficient& formula : formulas) {
    const std::vector<double> edges = formula ? edges_of(formula, wide)[a] : std::vector<double>();
    for (std::size_t k = 0; edges.size() <= most_edges && k < edges.size(); ++k)
      reach = std::max(reach, (2 * side - 1) * (edges[k] - anchor));
  }
  return reach;
}

}  // namespace

/// Populations that share a box go on sharing it. A side with nothing to go by takes the reach of
/// the opposite one, or 1.
void bound_endless_sides(Problem& problem) {
  const Problem stated = problem;
  for (Population& population : problem.populations) {
    const Box given = population.box;
    for (int a = 0; a < given.dimension(); ++a) {
      Axis& axis = population.box.axes[a];
      const std::array endless{axis.lower == -HUGE_VAL, axis.upper == HUGE_VAL};
      if (!endless[0] && !endless[1]) continue;
      if (axis.periodic())
        throw InputError(
            place_of(population, "boundary"),
            fmt::format(
                "is periodic along {}, which has a side without end; give both sides a number",
                given.names[a]));
      std::array<double, 2> reach{};
      for (const Population& each : stated.populations) {
        for (int side = 0; side < 2 && each.box == given; ++side) {
          if (endless[side])
            reach[side] = std::max(
                reach[side], reach_of_edges(stated, each, a, side, reach_of_data(each, a, side)));
        }
      }
      const double anchor = anchor_of(axis);
      const double usual = std::max(reach[0], reach[1]) > 0 ? std::max(reach[0], reach[1]) : 1;
      for (int side = 0; side < 2; ++side) {
        if (!endless[side]) continue;
        side_of(axis, side) = anchor + (2 * side - 1) * 2 * (reach[side] > 0 ? reach[side] : usual);
        axis.endless[side] = true;
        if (axis.sides[side] == Boundary::absorb) axis.sides[side] = Boundary::reflect;
      }
    }
  }
}

}  // namespace fpk
