#include "model/features.hpp"

#include <cmath>
#include <iterator>
#include <numeric>

#include "expression/algebra.hpp"
#include "expression/bisection.hpp"
#include "grid/shape.hpp"
#include "grid/spacing.hpp"

namespace fpk {
namespace {

/// Features below this part of a coefficient's range do not count.
constexpr double slight = 2e-3;
/// The box is cut so often in any case, since a feature can hide within the range of a large piece.
constexpr int least_depth = 10;
/// Below that, only the most doubtful pieces are. What intervals add to a range shrinks with a
/// piece, and a feature does not, so it soon comes first.
constexpr SearchLimits limits{.pieces = 1 << (least_depth - 1)};
/// Each axis is cut so often at most, to a billionth. Near a pole it is less, or rounding would
/// make features of such formulas as (1 - cos(x)) / x^2.
constexpr int most_cuts = 30;
constexpr int most_cuts_at_poles = 14;

/// A function is evaluated at so many points at once.
constexpr int most_values = 1 << 15;

/// A feature gets so many cells. A door is narrow below so many, and gets more, since the flux has
/// a pole at each of its edges.
constexpr double cells_across = 6;
constexpr double narrow_door = 4;
constexpr double cells_across_a_door = 16;
/// Nodes are placed for at most so many features of a coefficient.
constexpr std::size_t most_features = 24;
/// What is narrower than this part of its axis is a single point, such as x >= upper.
constexpr double no_width = 1e-11;

/// Where lines cross the other axes and the horizon, as parts of them.
constexpr std::array<Point, 3> crossings{
    {{0.531, 0.473, 0.512}, {0.174, 0.811, 0.293}, {0.883, 0.237, 0.771}}};

/// The number of the last node at or below a position, and so of the stretch that holds it.
int node_below(const Axis& axis, double position, double shift = 0) {
  return std::clamp(static_cast<int>(axis.index(position) - shift), 0, axis.cells - 1);
}

std::vector<Interval> sides_of(const Coefficient& function, const Box& box) {
  std::vector<Interval> sides;
  for (const Input& input : function.inputs())
    sides.push_back({box.axes[input.index].lower, box.axes[input.index].upper});
  return sides;
}

/// The lowest and the highest sample of each piece, once those show about all that it holds.
std::vector<Sample> extremes(const Coefficient& function, const Box& box, Interval& range) {
  const std::vector<Interval> sides = sides_of(function, box);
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
  bisect(function, sides, urgency, limits);
  return found;
}

/// A sample that lies beyond the values at the nodes around it.
struct Stray {
  Sample sample;
  double nearest;  ///< Of those values.
  double excess;
};

/// The `extremes` of a function of the position alone.
class Extremes {
 public:
  Extremes(Coefficient function, const Box& box)
      : function_(std::move(function)), samples_(extremes(function_, box, range_)) {}

  const Coefficient& function() const { return function_; }

  /// On a grid whose nodes are moved by a part of a cell, from the worst down.
  std::vector<Stray> strays(const Box& box, double shift = 0) const {
    const std::vector<Input>& inputs = function_.inputs();
    const int around = 1 << 2 * inputs.size();
    const double least =
        std::max(slight * range_.width(), 1e-9 * std::max(range_.upper, -range_.lower));
    std::array<double, 4> nodes{};
    const int batch = std::max(1, most_values / around);
    std::vector<double> at_nodes;
    std::vector<Stray> found;
    for (int k = 0; k < std::ssize(samples_); ++k) {
      const auto node_near = [&](int input, int j) {
        const Axis& axis = box.axes[inputs[input].index];
        const int first =
            j % around == 0 ? node_below(axis, samples_[k + j / around].at[input], shift) - 1 : 0;
        for (int i = 0; j % around == 0 && i < 4; ++i)
          nodes[i] = axis.coordinate(std::clamp(first + i + shift, shift, axis.cells - shift));
        return nodes[j >> 2 * input & 3];
      };
      if (k % batch == 0)
        at_nodes = values_at(function_, around * std::min<int>(batch, std::ssize(samples_) - k),
                             node_near);
      Interval near;
      for (const double value : std::span(at_nodes).subspan(k % batch * around, around))
        near.include(value);
      const double value = samples_[k].value;
      const double nearest = value > near.upper ? near.upper : near.lower;
      const double excess = std::max(value - near.upper, near.lower - value) - near.width();
      if (!near.has_nan && excess > least) found.push_back({samples_[k], nearest, excess});
    }
    std::ranges::stable_sort(found, std::greater(), &Stray::excess);
    return found;
  }

 private:
  Coefficient function_;
  Interval range_;
  std::vector<Sample> samples_;
};

/// The terms that are evaluated on the grid of a population, and read the position.
std::vector<Term> terms_in_space(const Problem& problem, const Population& population) {
  std::vector<Term> terms = terms_of(population);
  for (const Moment& moment : problem.moments) {
    if (moment.population == population.density) terms.push_back(term_of(problem, moment));
  }
  std::erase_if(terms, [](const Term& term) {
    return term.role == Role::output ||
           std::ranges::count(term.coefficient->inputs(), Input::Kind::coordinate, &Input::kind) ==
               0;
  });
  return terms;
}

/// A term within the domain, with all but the position held at typical values.
Coefficient in_space(const Problem& problem, const Term& term, const Point& crossing) {
  const Population& population = *term.population;
  const Coefficient open = population.domain
                               ? combined("?", {population.domain, *term.coefficient, NAN})
                               : *term.coefficient;
  return substituted(open, [&](const Input& input) -> Coefficient {
    if (input.kind == Input::Kind::coordinate) return {};
    return typical_value(problem, population, input, crossing[0]);
  });
}

Point position_of(const Coefficient& function, const Sample& sample, const Box& box) {
  Point position{};
  for (int a = 0; a < box.dimension(); ++a)
    position[a] = std::midpoint(box.axes[a].lower, box.axes[a].upper);
  for (std::size_t k = 0; k < sample.at.size(); ++k)
    position[function.inputs()[k].index] = sample.at[k];
  return position;
}

/// The stretch along one input in which the function is less than half way back from a stray. It
/// has NaN if it ends at the edge of the domain.
Interval breadth_of(const Coefficient& function, const Stray& stray, int input, const Axis& axis) {
  constexpr int steps = 4 * 44;
  const double start = stray.sample.at[input];
  Interval found{start, start};
  for (const int sign : {-1, 1}) {
    const auto place = [&](int k) {
      return std::clamp(start + sign * (axis.upper - axis.lower) * std::exp2((k + 1 - steps) / 4.0),
                        axis.lower, axis.upper);
    };
    const std::vector<double> values = values_at(function, steps, [&](int which, int k) {
      return which == input ? place(k) : stray.sample.at[which];
    });
    for (int k = 0; k < steps; ++k) {
      found.has_nan = found.has_nan || std::isnan(values[k]);
      if (!((values[k] - stray.nearest) / (stray.sample.value - stray.nearest) > 0.5)) break;
      found.include(place(k));
    }
  }
  return found;
}

/// Adds a feature, unless those of the list need about such cells there anyway.
bool add_feature(const Feature& feature, std::vector<Feature>& features) {
  const bool is_new = std::ranges::none_of(features, [&](const Feature& other) {
    return other.axis == feature.axis &&
           other.spacing + Spacing::growth * std::abs(other.position - feature.position) <
               2 * feature.spacing;
  });
  if (is_new) features.push_back(feature);
  return is_new;
}

/// The nodes of the coarse run may pass over them, or hit them.
std::vector<Feature> spots_of(const Problem& problem, const Term& term, const Box& box) {
  Box half = box;
  for (Axis& axis : half.axes) axis.cells = (axis.cells + 1) / 2;
  std::vector<Feature> found;
  for (const Point& crossing : crossings) {
    const Extremes known(in_space(problem, term, crossing), box);
    const std::vector<Input>& inputs = known.function().inputs();
    const std::size_t before = found.size();
    for (const double shift : {0.0, 0.5}) {
      for (const Stray& stray : known.strays(half, shift)) {
        for (int k = 0; k < std::ssize(inputs) && found.size() <= most_features; ++k) {
          const Axis& axis = box.axes[inputs[k].index];
          const Interval breadth = breadth_of(known.function(), stray, k, axis);
          if (breadth.has_nan) break;
          if (breadth.width() < axis.spacing() &&
              breadth.width() > no_width * (axis.upper - axis.lower))
            add_feature({inputs[k].index, std::midpoint(breadth.lower, breadth.upper),
                         breadth.width() / cells_across},
                        found);
        }
      }
    }
    const bool moves = before > 0 && found.size() > before;
    if (moves || found.size() > most_features) return {};
    if (found.empty() && !reads(*term.coefficient, input::t)) break;
    if (reads_position_alone(*term.coefficient)) break;
  }
  return found;
}

/// The shortest distance between two edges on an axis, or from one to a side.
double shortest_stretch(std::vector<double> edges, const Axis& axis) {
  edges.insert(edges.begin(), axis.lower);
  edges.push_back(axis.upper);
  double shortest = axis.upper - axis.lower;
  for (std::size_t k = 1; k < edges.size(); ++k) {
    if (const double stretch = edges[k] - edges[k - 1];
        stretch > no_width * (axis.upper - axis.lower))
      shortest = std::min(shortest, stretch);
  }
  return shortest;
}

/// All edges of a narrow door or wall need cells of its size, since the density has corners there.
std::vector<Feature> edges_of_condition(const Coefficient& condition, const Box& box) {
  const std::array edges = edges_of(condition, box);
  double part = 1;
  double narrowest = HUGE_VAL;  // In cells.
  for (int a = 0; a < box.dimension(); ++a) {
    const double stretch = shortest_stretch(edges[a], box.axes[a]);
    part = std::min(part, stretch / (box.axes[a].upper - box.axes[a].lower));
    narrowest = std::min(narrowest, stretch / box.axes[a].spacing());
  }
  std::vector<Feature> found;
  for (int a = 0; a < box.dimension() && box.dimension() > 1 && narrowest < narrow_door; ++a) {
    for (const double edge : edges[a])
      add_feature({a, edge, part * (box.axes[a].upper - box.axes[a].lower) / cells_across_a_door},
                  found);
  }
  return found;
}

/// A jump is placed by the nodes alone if the term reads a field, or is a noise that stops there.
/// That is an error of first order, which only small cells make small.
std::vector<Feature> sharp_jumps(const Problem& problem, const Term& term, const Box& box,
                                 double accuracy) {
  if (!Expression::jumps(*term.coefficient)) return {};
  if (std::ranges::none_of(term.coefficient->inputs(), is_field)) {
    if (term.role != Role::diffusion && term.role != Role::volatility) return {};
    const Coefficient size = combined("abs", {in_space(problem, term, crossings[0])});
    if (enclosure(size, sides_of(size, box)).lower > 0) return {};
  }
  const std::array edges = edges_of(*term.coefficient, box);
  std::vector<Feature> found;
  for (int a = 0; a < box.dimension(); ++a) {
    for (const double edge : edges[a]) {
      if (edge > box.axes[a].lower && edge < box.axes[a].upper)
        add_feature({a, edge, accuracy * shortest_stretch(edges[a], box.axes[a]) / 4}, found);
    }
  }
  return found;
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
  const auto hidden_in = [&](const Coefficient& function,
                             const Place& place) -> std::optional<HiddenFeature> {
    const std::vector<Stray> strays = Extremes(function, box).strays(box);
    if (strays.empty()) return {};
    return HiddenFeature{place,
                         function.inputs()[axis_across(function, box, strays[0].sample)].index,
                         position_of(function, strays[0].sample, box)};
  };
  for (const Term& term : terms_in_space(problem, population)) {
    for (const Point& crossing : crossings) {
      if (auto found = hidden_in(in_space(problem, term, crossing), term.place)) return found;
      if (!reads(*term.coefficient, input::t)) break;
    }
  }
  if (box.dimension() <= spatial_axes || population.initial.inputs().empty()) return {};
  return hidden_in(population.initial, place_of(population, "initial"));
}

std::vector<Feature> narrow_features(const Problem& problem, const Population& population,
                                     const Box& box, double accuracy) {
  std::vector<Feature> all;
  const auto add = [&](const std::vector<Feature>& features) {
    if (features.size() > most_features) return;
    for (const Feature& feature : features) add_feature(feature, all);
  };
  for (const Term& term : terms_in_space(problem, population)) {
    add(sharp_jumps(problem, term, box, accuracy));
    add(spots_of(problem, term, box));
  }
  if (population.domain) add(edges_of_condition(population.domain, box));
  for (const Exit& exit : problem.exits) {
    if (takes(exit, population)) add(edges_of_condition(exit.where, box));
  }
  return all;
}

bool starts_smoothly(const Population& population) {
  return population.initial && !Expression::jumps(population.initial);
}

/// Quadrature takes more samples of a function than a search would.
std::vector<Point> initial_peaks(const Population& population) {
  std::vector<Point> peaks;
  if (population.box.dimension() > spatial_axes || population.initial.inputs().empty() ||
      !IntervalProgram(population.initial))
    return peaks;
  const Extremes known(population.initial, population.box);
  for (const Stray& stray : known.strays(population.box))
    peaks.push_back(position_of(known.function(), stray.sample, population.box));
  return peaks;
}

std::array<std::vector<double>, max_axes> edges_of(const Coefficient& function, const Box& box) {
  std::array<std::vector<double>, max_axes> edges;
  for (const Coefficient& surface : Expression::of(function).switching_functions(false)) {
    if (surface.inputs().size() != 1 || surface.inputs()[0].kind != Input::Kind::coordinate ||
        surface.inputs()[0].index >= box.dimension())
      continue;
    const int a = surface.inputs()[0].index;
    const Axis& axis = box.axes[a];
    const double margin = no_width * (axis.upper - axis.lower);
    for (const double edge : sign_changes(surface, {axis.lower - margin, axis.upper + margin}))
      edges[a].push_back(edge < axis.lower + margin
                             ? axis.lower
                             : (edge > axis.upper - margin ? axis.upper : edge));
    std::ranges::sort(edges[a]);
  }
  return edges;
}

/// A drift passes the noise of one axis on to another.
bool may_be_singular(const Population& population) {
  AxisSet noisy{};
  for (const Term& term : terms_of(population)) {
    if (!acts(*term.coefficient) || (!is_diffusion(term.role) && term.role != Role::volatility))
      continue;
    if (Expression::jumps(*term.coefficient)) return true;
    for (int a = 0; a < max_axes; ++a)
      noisy[a] = noisy[a] || is_diffusion(term.role) || term.axis == a;
  }
  const int dimension = population.box.dimension();
  for (int k = 0; k < dimension * dimension * dimension; ++k) {
    const int a = k % dimension;
    const int from = k / dimension % dimension;
    noisy[a] = noisy[a] || (noisy[from] && reads(population.drift[a], input::coordinate(from)));
  }
  return std::count(noisy.begin(), noisy.begin() + dimension, false) > 0;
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
