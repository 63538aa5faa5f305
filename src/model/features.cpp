#include "model/features.hpp"

#include <cmath>
#include <iterator>

#include "expression/algebra.hpp"
#include "expression/bisection.hpp"
#include "grid/shape.hpp"

namespace fpk {
namespace {

/// Features below this part of a coefficient's range do not count.
constexpr double slight = 2e-3;
/// The box is cut so often in any case, since a feature can hide within the range of a large piece.
constexpr int least_depth = 10;
/// Below that, only the most doubtful pieces are. What intervals add to a range shrinks with a
/// piece, and a feature does not, so it soon comes first.
constexpr Effort effort{.pieces = 1 << (least_depth - 1)};
/// Each axis is cut so often at most, to a billionth. Near a pole it is less, or rounding would
/// make features of such formulas as (1 - cos(x)) / x^2.
constexpr int most_cuts = 30;
constexpr int most_cuts_at_poles = 14;

/// Where lines cross the other axes and the horizon, as parts of them.
constexpr std::array<Point, 3> crossings{
    {{0.531, 0.473, 0.512}, {0.174, 0.811, 0.293}, {0.883, 0.237, 0.771}}};

/// The number of the last node at or below a position, and so of the stretch that holds it.
int node_below(const Axis& axis, double position) {
  return std::clamp(static_cast<int>(axis.index(position)), 0, axis.cells - 1);
}

/// The lowest and the highest sample of each piece, once those show about all that it holds.
std::vector<Sample> extremes(const Coefficient& function, const Box& box, Interval& range) {
  std::vector<Interval> sides;
  for (const Input& input : function.inputs())
    sides.push_back({box.axes[input.index].lower, box.axes[input.index].upper});
  std::vector<Sample> found;
  const auto urgency = [&](const Piece& piece) {
    for (const double value : {piece.seen.lower, piece.seen.upper}) {
      if (std::isfinite(value)) range.include(value);
    }
    if (piece.depth < least_depth && !piece.is_last) return HUGE_VAL;
    const int cuts = std::isinf(piece.bound.width()) ? most_cuts_at_poles : most_cuts;
    const double doubt =
        piece.depth < cuts * std::ssize(sides)
            ? piece.excess_over(piece.seen) - piece.seen.width() - slight * range.width()
            : 0;
    if (doubt > 0 && piece.depth > least_depth) return doubt;
    for (const double value : {piece.seen.lower, piece.seen.upper}) {
      auto sample = std::ranges::find(piece.inside, value, &Sample::value);
      if (sample == piece.inside.end())
        sample = std::ranges::find(piece.corners, value, &Sample::value);
      if (std::isfinite(value)) found.push_back(*sample);
    }
    return doubt;
  };
  bisect(function, sides, urgency, effort);
  return found;
}

/// Of a function of the position alone.
std::optional<Sample> worst_stray(const Coefficient& function, const Box& box) {
  const std::vector<Input>& inputs = function.inputs();
  const int around = 1 << 2 * inputs.size();
  Interval range;
  const std::vector<Sample> samples = extremes(function, box, range);
  double most = std::max(slight * range.width(), 1e-9 * std::max(range.upper, -range.lower));
  std::array<double, 4> nodes{};
  const std::vector<double> at_nodes =
      values_at(function, around * std::ssize(samples), [&](int input, int k) {
        const Axis& axis = box.axes[inputs[input].index];
        const int first = k % around == 0 ? node_below(axis, samples[k / around].at[input]) - 1 : 0;
        for (int i = 0; k % around == 0 && i < 4; ++i)
          nodes[i] = axis.coordinate(std::clamp(first + i, 0, axis.cells));
        return nodes[k >> 2 * input & 3];
      });
  std::optional<Sample> worst;
  for (int k = 0; k < std::ssize(samples); ++k) {
    Interval near;
    for (const double value : std::span(at_nodes).subspan(k * around, around)) near.include(value);
    const double value = samples[k].value;
    const double excess = std::max(value - near.upper, near.lower - value) - near.width();
    if (near.has_nan || !(excess > most)) continue;
    most = excess;
    worst = samples[k];
  }
  return worst;
}

/// The place among the inputs of the axis along which both neighbouring nodes differ most from it.
int axis_across(const Coefficient& function, const Box& box, const Sample& stray) {
  const int axes = std::ssize(stray.at);
  const std::vector<double> beside = values_at(function, 2 * axes, [&](int input, int k) {
    const Axis& axis = box.axes[function.inputs()[input].index];
    const double own = stray.at[input];
    return input == k / 2 ? axis.coordinate(node_below(axis, own) + k % 2) : own;
  });
  std::vector<double> gaps(axes);
  for (int a = 0; a < axes; ++a)
    gaps[a] =
        std::min(std::abs(beside[2 * a] - stray.value), std::abs(beside[2 * a + 1] - stray.value));
  return std::ranges::max_element(gaps) - gaps.begin();
}

}  // namespace

std::optional<HiddenFeature> hidden_feature(const Problem& problem, const Population& population,
                                            const Box& box) {
  std::vector<Term> terms = terms_of(population);
  for (const Moment& moment : problem.moments) {
    if (moment.population == population.density) terms.push_back(term_of(problem, moment));
  }
  for (const Term& term : terms) {
    if (term.role == Role::output ||
        std::ranges::count(term.coefficient->inputs(), Input::Kind::coordinate, &Input::kind) == 0)
      continue;
    const Coefficient open = population.domain
                                 ? combined("?", {population.domain, *term.coefficient, NAN})
                                 : *term.coefficient;
    for (const Point& crossing : crossings) {
      const Coefficient function = substituted(open, [&](const Input& input) -> Coefficient {
        if (input.kind == Input::Kind::coordinate) return {};
        return typical_value(problem, population, input, crossing[0]);
      });
      if (const std::optional<Sample> stray = worst_stray(function, box)) {
        const std::vector<Input>& inputs = function.inputs();
        HiddenFeature found{term.place, inputs[axis_across(function, box, *stray)].index, {}};
        for (int a = 0; a < box.dimension(); ++a)
          found.position[a] = typical_value(problem, population, input::coordinate(a), 0.5);
        for (std::size_t k = 0; k < inputs.size(); ++k)
          found.position[inputs[k].index] = stray->at[k];
        return found;
      }
      if (!reads(*term.coefficient, input::t)) break;
    }
  }
  return {};
}

/// Two edges come close near any corner, so they must do so on more than one line.
std::optional<ThinWall> thin_wall(const Coefficient& condition, const Box& box, double end) {
  const std::vector<Coefficient> surfaces = Expression::of(condition).switching_functions(false);
  for (int a = 0; a < box.dimension(); ++a) {
    const Axis& axis = box.axes[a];
    const auto finest = [&](double position) {
      const int node = node_below(axis, position);
      return Shape::finest(box, a) * (axis.coordinate(node + 1) - axis.coordinate(node));
    };
    int lines = 0;
    for (const Point& crossing : crossings) {
      const auto on_line = [&](const Input& input) -> Coefficient {
        if (input == input::t) return crossing[0] * end;
        if (input.index == a) return {};
        const Axis& other = box.axes[input.index];
        return std::lerp(other.lower, other.upper, crossing[input.index]);
      };
      std::vector<double> edges;
      for (const Coefficient& surface : surfaces) {
        if (reads(surface, input::coordinate(a)))
          std::ranges::copy(sign_changes(substituted(surface, on_line), {axis.lower, axis.upper}),
                            std::back_inserter(edges));
      }
      std::ranges::sort(edges);
      const auto close = std::ranges::adjacent_find(edges, [&](double one, double other) {
        return other - one > 1e-13 * (axis.upper - axis.lower) && other - one < finest(one);
      });
      if (close != edges.end() && ++lines > 1)
        return ThinWall{a, *close, close[1] - close[0], finest(*close)};
    }
  }
  return {};
}

}  // namespace fpk
