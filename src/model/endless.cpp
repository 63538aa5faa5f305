#include "model/endless.hpp"

#include <fmt/format.h>

#include <cfloat>
#include <cmath>
#include <map>

#include "expression/algebra.hpp"
#include "expression/bisection.hpp"
#include "expression/derivative.hpp"
#include "model/features.hpp"

namespace fpk {
namespace {

/// Data are sought at distances from 2^-60 to 2^60, and count down to this part of their mass.
constexpr int furthest = 60;
constexpr double negligible = 1e-6;
/// A formula that switches more often than this goes on doing so for ever.
constexpr std::size_t most_edges = 16;
/// The turns of a coefficient are sought over so many doublings beyond the data. One counts if it
/// changes the coefficient by this part, and none do if they go on into the last few doublings.
constexpr int doublings = 30;
constexpr int last_doublings = 4;
constexpr double slight_turn = 1e-4;
/// For inputs that are no coordinates. Few formulas vanish there, as they do at 0 and 1.
constexpr double typical = 0.37;
constexpr SearchLimits limits{.samples = 256, .pieces = 8};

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

/// The outer half of that, towards one side.
Box shell_of(const Box& box, int a, int side, double distance) {
  Box shell = cut_off(box, distance);
  side_of(shell.axes[a], 1 - side) = anchor_of(box.axes[a]) + (side - 0.5) * distance;
  return shell;
}

std::vector<Interval> sides_for(const Coefficient& function, const Box& box) {
  std::vector<Interval> sides;
  for (const Input& input : function.inputs())
    sides.push_back({box.axes[input.index].lower, box.axes[input.index].upper});
  return sides;
}

/// About the largest value in a box, by branch and bound. It is at least `best`.
double highest(const Coefficient& function, const Box& box, double best = 0) {
  const std::vector<Interval> sides = sides_for(function, box);
  const auto urgency = [&](const Piece& piece) {
    if (std::isfinite(piece.seen.upper)) best = std::max(best, piece.seen.upper);
    return piece.depth < 30 * std::ssize(sides) ? piece.bound.upper - 4 * best : 0;
  };
  bisect(function, sides, urgency, limits);
  return best;
}

/// How far towards a side the mass of a function of the position reaches. It is 0 if there is none,
/// and infinite if it does not die away.
double reach_of(const Coefficient& function, const Box& box, int a, int side) {
  std::map<double, double> masses;
  double most = 0;
  for (int k = -furthest; k <= furthest; ++k) {
    const double distance = std::ldexp(1.0, k);
    const Box shell = shell_of(box, a, side, distance);
    if (!(shell.axes[a].lower < shell.axes[a].upper)) continue;
    most = std::max(most, masses[distance] = distance * highest(function, shell));
  }
  if (most == 0) return 0;
  const auto last = std::find_if(masses.rbegin(), masses.rend(), [&](const auto& shell) {
    return shell.second > negligible * most;
  });
  return last == masses.rbegin() ? HUGE_VAL : last->first;
}

Coefficient of_position(const Coefficient& function, const Box& box) {
  return substituted(function, [&](const Input& input) {
    return input.kind == Input::Kind::coordinate && input.index < box.dimension()
               ? Coefficient()
               : Coefficient(typical);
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

/// How far towards a side a function has wells, bumps and steps: the last distance at which its
/// derivative of that order changes sign. Mass may well stay clear of a wall before that, and yet
/// belong beyond it.
double reach_of_turns(const Coefficient& function, int order, const Box& box, int a, int side,
                      double start) {
  Coefficient turning = function;
  for (int k = 0; k < order; ++k) turning = derivative(turning, input::coordinate(a));
  const std::array signs{turning, combined("-", {turning})};
  const Coefficient size = combined("abs", {function});
  std::array<bool, 2> seen{};
  double level = 0;
  int last = -1;
  for (int k = 0; k < doublings; ++k) {
    const double distance = std::ldexp(start, k);
    const Box shell = shell_of(box, a, side, distance);
    // Where it overflows, its turns are those of rounding.
    if (find_outside(size, sides_for(size, shell), {0, DBL_MAX}, limits)) continue;
    level = highest(size, shell, level / 2);
    const double least = slight_turn * level / std::pow(distance, order);
    const std::array found{highest(signs[0], shell, least / 4) > least,
                           highest(signs[1], shell, least / 4) > least};
    if ((found[0] && (found[1] || seen[1])) || (found[1] && seen[0])) last = k;
    if (found[0] || found[1]) seen = {!found[1], !found[0]};
  }
  return last < 0 || last >= doublings - last_doublings ? 0 : std::ldexp(start, last);
}

/// `reach` is that of the data, and `usual` stands in if there are none towards this side.
double reach_of_terms(const Population& population, int a, int side, double reach, double usual) {
  const double start = reach > 0 ? reach : usual;
  for (const Term& term : terms_of(population)) {
    if (!(term.drives() || is_cost(term.role)) || !reads(*term.coefficient, input::coordinate(a)))
      continue;
    const Coefficient function = of_position(*term.coefficient, population.box);
    const bool sign_matters = term.role == Role::drift || term.role == Role::source;
    for (int order = sign_matters ? 0 : 1; order <= 2; ++order)
      reach = std::max(reach, reach_of_turns(function, order, population.box, a, side, start));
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
        const double of_data = reach[side];
        for (const Population& each : stated.populations) {
          if (each.box == given)
            reach[side] = std::max(reach[side], reach_of_terms(each, a, side, of_data, usual));
        }
        side_of(axis, side) = anchor + (2 * side - 1) * 2 * (reach[side] > 0 ? reach[side] : usual);
        axis.endless[side] = true;
        if (axis.sides[side] == Boundary::absorb) axis.sides[side] = Boundary::reflect;
      }
    }
  }
}

}  // namespace fpk
