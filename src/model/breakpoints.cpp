#include "model/breakpoints.hpp"

#include <cmath>
#include <cstring>
#include <iterator>
#include <numeric>

#include "expression/algebra.hpp"
#include "expression/bisection.hpp"
#include "expression/evaluate.hpp"

namespace fpk {
namespace {

/// A stretch is straight if it is this close to its chord, as a part of the function's range.
constexpr double straight = 0.08;
/// The horizon is cut so often in any case, which shows that range. Towards a pole it is cut so
/// often at most, or the pole would dwarf all else.
constexpr int least_depth = 8;
constexpr int depth_at_poles = 14;
/// Two times are the same if they differ by this part.
constexpr double same = 1e-14;

/// Of the accuracy, what one stretch may leave at the fourth order. None is halved once there are
/// so many.
constexpr double part_of_a_stretch = 0.01;
constexpr std::size_t most_halved = 1 << 14;

/// Where in the box a coefficient is watched, as parts of each axis.
constexpr std::array<Point, 3> probes{{{0.53, 0.47, 0.51, 0.43, 0.57, 0.49},
                                       {0.17, 0.81, 0.29, 0.69, 0.11, 0.93},
                                       {0.88, 0.23, 0.77, 0.13, 0.71, 0.37}}};

/// By dimension, the points along each axis at which an exit is watched.
constexpr std::array<int, 3> watched_points{65, 15, 6};
/// Steps are sure to fall into a spell that is longer than this part of the horizon.
constexpr double short_spell = 0.03;

/// Pairs of a time and a value, in rising order.
using Curve = std::span<const std::pair<double, double>>;

/// Halves a curve until each part is straight.
void add_bends(Curve curve, double allowed, std::vector<double>& times) {
  if (curve.size() < 3) return;
  const auto [from, first] = curve.front();
  const auto [to, last] = curve.back();
  const double slope = (last - first) / (to - from);
  if (std::ranges::all_of(curve, [&, t = from, f = first](const auto& point) {
        return std::abs(point.second - f - slope * (point.first - t)) <= allowed;
      }))
    return;
  const auto middle =
      std::lower_bound(curve.begin() + 1, curve.end() - 2, std::pair((from + to) / 2, 0.0));
  times.push_back(middle->first);
  add_bends({curve.begin(), middle + 1}, allowed, times);
  add_bends({middle, curve.end()}, allowed, times);
}

/// Of a function of the time alone. It is cut until it changes little within any piece.
void add_jumps_and_bends(const Coefficient& function, double end, std::vector<double>& times) {
  std::vector<std::pair<double, double>> curve;
  Interval range{};
  const auto allowed = [&] {
    return std::max(straight * range.width(), 1e-9 * std::max(-range.lower, range.upper));
  };
  bisect(function, {{0, end}}, [&](const Piece& piece) {
    for (const Sample* each : {&piece.corners[0], &piece.corners[1], &piece.inside.back()}) {
      if (!std::isfinite(each->value)) continue;  // The solver reports it if it gets there.
      curve.emplace_back(each->at[0], each->value);
      range.include(each->value);
    }
    if (piece.depth < (std::isinf(piece.bound.width()) ? depth_at_poles : least_depth))
      return HUGE_VAL;
    return std::isinf(piece.bound.width()) ? 0 : piece.bound.width() - allowed();
  });
  std::ranges::sort(curve);
  curve.erase(std::unique(curve.begin(), curve.end()), curve.end());
  auto first = curve.begin();
  for (auto point = first; curve.end() - point > 1; ++point) {
    const auto [time, value] = point[1];
    if (std::abs(value - point->second) <= allowed() || time - point->first > same * time) continue;
    times.push_back(time);
    add_bends({std::exchange(first, point + 1), point + 1}, allowed(), times);
  }
  add_bends({first, curve.end()}, allowed(), times);
}

/// Puts a time into each short spell for which an exit covers a point, or leaves it free. The last
/// sample of a spell serves as many others as any can.
void add_visits(const Coefficient& condition, const Box& box, double end,
                std::vector<double>& times) {
  const int along = watched_points.at(box.dimension() - 1);
  Block lattice = Block::of({});
  std::fill_n(lattice.end.begin(), box.dimension(), along);
  const std::size_t count = lattice.size();
  std::vector<double> now(count);
  std::array<std::vector<double>, 3> points;
  for_each_node(lattice, [&](const Index& k) {
    for (int a = 0; a < box.dimension(); ++a)
      points[a].push_back(std::lerp(box.axes[a].lower, box.axes[a].upper, k[a] / (along - 1.0)));
  });
  std::vector<const double*> inputs;
  for (const Input& input : condition.inputs())
    inputs.push_back(input == input::t ? now.data() : points[input.index].data());
  std::vector<double> held(count);
  std::vector<double> before(count);
  std::vector<double> since(count, -HUGE_VAL);
  double marked = -HUGE_VAL;
  double last = 0;
  constexpr int looks = SearchLimits().samples;
  for (int k = 0; k <= looks; ++k) {
    // The times are uneven, so that no wave can hide between them.
    const double time = k == 0 ? 0 : end * (k - even_part(k, 0) / 2) / looks;
    std::ranges::fill(now, time);
    if (try_evaluating(condition, inputs.data(), held.data(), static_cast<int>(count)))
      return;  // The solver reports it.
    const bool changed = std::memcmp(held.data(), before.data(), count * sizeof(double)) != 0;
    for (std::size_t i = 0; changed && time > 0 && i < count; ++i) {
      if (held[i] == before[i]) continue;
      if (marked < since[i] && time - since[i] < short_spell * end) times.push_back(marked = last);
      since[i] = time;
    }
    std::swap(held, before);
    last = time;
  }
}

/// Sorts the times, and drops those that are within rounding of another or of an end.
std::vector<double> tidied(std::vector<double> times, double end) {
  std::erase_if(times,
                [&](double time) { return !(time > 1e-20 * end && time < end * (1 - same)); });
  std::ranges::sort(times);
  times.erase(std::unique(times.begin(), times.end(),
                          [](double one, double other) { return other - one <= same * other; }),
              times.end());
  return times;
}

void add_switches(const Coefficient& coefficient, double end, std::vector<double>& times) {
  for (const Coefficient& each : Expression::of(coefficient).switching_functions(true)) {
    if (each.inputs() == std::vector{input::t})
      std::ranges::copy(sign_changes(each, {0, end}), std::back_inserter(times));
  }
}

std::vector<Term> terms_in_time(const Problem& problem) {
  std::vector<Term> terms = all_terms(problem);
  std::erase_if(terms, [](const Term& term) {
    return !reads(*term.coefficient, input::t) || term.role == Role::terminal_cost ||
           term.role == Role::output;
  });
  return terms;
}

/// A term as functions of the time alone.
std::vector<Coefficient> at_probes(const Problem& problem, const Term& term) {
  std::vector<Coefficient> functions;
  for (const Point& probe : probes) {
    functions.push_back(substituted(*term.coefficient, [&](const Input& input) {
      if (input == input::t) return Coefficient();
      return Coefficient(
          typical_value(problem, *term.population, input, probe[input.index % max_axes]));
    }));
    if (term.coefficient->inputs().size() == 1) break;
  }
  return functions;
}

/// The error on a stretch counts beside the integral of the function's distance from its mean.
void halve_unresolved(const Coefficient& function, double accuracy, std::vector<double>& times) {
  constexpr std::array parts{1e-9, 0.25, 0.5, 0.75, 1 - 1e-9};
  constexpr int looks = parts.size();
  for (int depth = 0; depth < depth_at_poles && times.size() < most_halved; ++depth) {
    const int count = static_cast<int>(times.size()) - 1;
    const std::vector<double> values =
        values_at(function, looks * count, [&](int /*input*/, int k) {
          return std::lerp(times[k / looks], times[k / looks + 1], parts[k % looks]);
        });
    const auto integral = [&](const auto& of) {
      double sum = 0;
      for (int k = 0; k < count; ++k) sum += (times[k + 1] - times[k]) * of(values[looks * k + 2]);
      return sum;
    };
    const double mean = integral(std::identity()) / times.back();
    const double allowed = part_of_a_stretch * accuracy *
                           integral([&](double value) { return std::abs(value - mean); });
    for (int k = 0; k < count; ++k) {
      const double* f = &values[static_cast<std::size_t>(looks) * k];
      const double difference = std::abs(f[0] - 4 * f[1] + 6 * f[2] - 4 * f[3] + f[4]);
      if (difference > 1e-7 * std::abs(f[4] - f[0]) + 1e-13 * std::abs(f[2]) &&
          difference / 6 * (times[k + 1] - times[k]) > allowed)
        times.push_back(std::midpoint(times[k], times[k + 1]));
    }
    if (std::ssize(times) == count + 1) return;
    std::ranges::sort(times);
  }
}

}  // namespace

std::vector<double> breakpoints(const Problem& problem) {
  std::vector<double> times = problem.switch_times;
  for (const Term& term : terms_in_time(problem)) {
    add_switches(*term.coefficient, problem.end_time, times);
    for (const Coefficient& function : at_probes(problem, term))
      add_jumps_and_bends(function, problem.end_time, times);
  }
  for (const Exit& exit : problem.exits) {
    if (!reads(exit.where, input::t)) continue;
    add_switches(exit.where, problem.end_time, times);
    std::vector<Box> watched;
    for (const Population& population : problem.populations) {
      if (takes(exit, population) && std::ranges::count(watched, population.box) == 0)
        add_visits(exit.where, watched.emplace_back(population.box), problem.end_time, times);
    }
  }
  return tidied(times, problem.end_time);
}

std::vector<double> for_fourth_order(const Problem& problem, std::vector<double> breakpoints,
                                     double accuracy) {
  breakpoints.insert(breakpoints.begin(), 0);
  breakpoints.push_back(problem.end_time);
  for (const Term& term : terms_in_time(problem)) {
    for (const Coefficient& function : at_probes(problem, term))
      halve_unresolved(function, accuracy, breakpoints);
  }
  return tidied(std::move(breakpoints), problem.end_time);
}

std::vector<double> switch_times(const Problem& problem, const Coefficient& coefficient) {
  std::vector<double> times = problem.switch_times;
  add_switches(coefficient, problem.end_time, times);
  return tidied(times, problem.end_time);
}

}  // namespace fpk
