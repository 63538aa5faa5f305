#include "model/landmarks.hpp"

#include <cmath>
#include <cstring>
#include <numbers>

namespace fpk {
namespace {

constexpr int first_samples = 1 << 14;
constexpr int closer_samples = 32;
constexpr int deepest_look = 9;
/// Closer looks at one function, which bounds the work on one that is all spikes.
constexpr int most_looks = 20'000;

/// A stretch is straight if it is this close to its chord, as a part of the function's range.
constexpr double straight = 0.08;

/// Where in the box a coefficient is watched, as parts of each axis.
constexpr std::array<Point, 3> probes{{{0.53, 0.47, 0.51}, {0.17, 0.81, 0.29}, {0.88, 0.23, 0.77}}};

/// By dimension, the points along each axis at which an exit is watched.
constexpr std::array<int, 3> watched_points{65, 15, 6};
/// Steps are sure to fall into a spell that is longer than this part of the horizon.
constexpr double short_spell = 0.03;

/// They are uneven so that no wave can hide between them.
std::vector<double> uneven_times(double from, double to, int intervals) {
  std::vector<double> times(intervals + 1, to);
  for (int k = 0; k < intervals; ++k) {
    const double turns = k * (k * std::numbers::phi);
    times[k] = from + (to - from) * (k + 0.5 * (turns - std::floor(turns))) / intervals;
  }
  return times;
}

/// A function of time, with its other inputs held fixed.
class Signal {
 public:
  struct Samples {
    std::vector<double> times;
    std::vector<double> values;
  };

  Signal(const Coefficient& coefficient, std::vector<double> others)
      : coefficient_(coefficient), others_(std::move(others)) {}

  Samples sample(double from, double to, int intervals) const {
    Samples found{uneven_times(from, to, intervals)};
    found.values = at(found.times);
    return found;
  }

  /// Narrows an interval down to neighbouring numbers, keeping `is_later` false at its start and
  /// true at its end.
  template <class Test>
  std::array<double, 2> bisect(double from, double to, Test is_later) const {
    for (int halvings = 0; halvings < 80; ++halvings) {
      const double middle = from + (to - from) / 2;
      if (middle <= from || middle >= to) break;
      (is_later((*this)(middle)) ? to : from) = middle;
    }
    return {from, to};
  }

  double operator()(double time) const { return at({time})[0]; }

 private:
  /// What is not finite counts as zero; the solver reports it if it gets there.
  std::vector<double> at(const std::vector<double>& times) const {
    std::vector<std::vector<double>> rows;
    std::vector<const double*> inputs;
    rows.reserve(others_.size());
    for (std::size_t i = 0; i < others_.size(); ++i) {
      inputs.push_back(coefficient_.inputs()[i] == input::t
                           ? times.data()
                           : rows.emplace_back(times.size(), others_[i]).data());
    }
    std::vector<double> values(times.size());
    try_evaluating(coefficient_, inputs.data(), values.data(), static_cast<int>(times.size()));
    std::ranges::replace_if(
        values, [](double value) { return !std::isfinite(value); }, 0);
    return values;
  }

  const Coefficient& coefficient_;
  std::vector<double> others_;
};

/// Halves the samples from `first` to `last` until each part is straight.
void add_bends(const Signal::Samples& samples, int first, int last, double allowed,
               std::vector<double>& times) {
  const auto& [t, f] = samples;
  bool bent = false;
  for (int k = first + 1; !bent && k < last; ++k) {
    bent = std::abs(f[k] - f[first] -
                    (f[last] - f[first]) * (t[k] - t[first]) / (t[last] - t[first])) > allowed;
  }
  if (!bent) return;
  const int middle = (first + last) / 2;
  times.push_back(t[middle]);
  add_bends(samples, first, middle, allowed, times);
  add_bends(samples, middle, last, allowed, times);
}

void add_jumps_and_bends(const Signal& signal, double end, std::vector<double>& times) {
  const Signal::Samples samples = signal.sample(0, end, first_samples);
  const auto& [t, f] = samples;
  const auto [lowest, highest] = std::ranges::minmax(f);
  const double allowed = std::max(straight * (highest - lowest), 1e-9 * std::max(-lowest, highest));
  int first = 0;
  for (int k = 0; k < first_samples; ++k) {
    const double rise = f[k + 1] - f[k];
    if (std::abs(rise) <= allowed) continue;
    const auto [before, after] = signal.bisect(
        t[k], t[k + 1], [&, start = f[k]](double value) { return (value - start) / rise > 0.5; });
    if (std::abs(signal(after) - signal(before)) <= allowed) continue;
    times.push_back(after);
    add_bends(samples, std::exchange(first, k + 1), k, allowed, times);
  }
  add_bends(samples, first, first_samples, allowed, times);
}

void add_sign_changes(const Signal& signal, double from, double to, int depth, int& looks,
                      std::vector<double>& times) {
  const int intervals = depth == 0 ? first_samples : closer_samples;
  const auto [t, f] = signal.sample(from, to, intervals);
  for (int k = 0; k <= intervals; ++k) {
    const int before = std::max(k - 1, 0);
    const int after = std::min(k + 1, intervals);
    const bool above = f[k] > 0;
    if ((f[after] > 0) != above) {
      times.push_back(
          signal.bisect(t[k], t[after], [above](double value) { return (value > 0) != above; })[1]);
    }
    // The sample nearest to zero, with a slope that could take the function there in between.
    const double here = std::abs(f[k]);
    const double nearer = std::min(std::abs(f[before]), std::abs(f[after]));
    const double further = std::max(std::abs(f[before]), std::abs(f[after]));
    const bool dips = (f[before] > 0) == above && (f[after] > 0) == above && here <= nearer &&
                      1.2 * here < further;
    if (dips && depth < deepest_look && ++looks < most_looks)
      add_sign_changes(signal, t[before], t[after], depth + 1, looks, times);
  }
}

/// Even points of a box, with its sides, as a row for each axis.
std::array<std::vector<double>, 3> even_points(const Box& box) {
  const int count = watched_points.at(box.dimension() - 1);
  Block lattice{{}, {1, 1, 1}};
  std::fill_n(lattice.end.begin(), box.dimension(), count);
  std::array<std::vector<double>, 3> points;
  for_each_node(lattice, [&](const Index& k) {
    for (int a = 0; a < box.dimension(); ++a)
      points[a].push_back(std::lerp(box.axes[a].lower, box.axes[a].upper, k[a] / (count - 1.0)));
  });
  return points;
}

/// Puts a time into each short spell for which an exit covers a point, or leaves it free. The last
/// sample of a spell serves as many others as any can.
void add_visits(const Coefficient& condition, const Box& box, double end,
                std::vector<double>& times) {
  const std::array<std::vector<double>, 3> points = even_points(box);
  const std::size_t count = points[0].size();
  std::vector<double> now(count);
  std::vector<const double*> inputs;
  for (const Input& input : condition.inputs())
    inputs.push_back(input == input::t ? now.data() : points[input.index].data());
  std::vector<double> held(count);
  std::vector<double> before(count);
  std::vector<double> since(count, -HUGE_VAL);
  double marked = -HUGE_VAL;
  double last = 0;
  for (const double time : uneven_times(0, end, first_samples)) {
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
  constexpr double same = 1e-14;
  std::erase_if(times,
                [&](double time) { return !(time > 1e-20 * end && time < end * (1 - same)); });
  std::ranges::sort(times);
  times.erase(std::unique(times.begin(), times.end(),
                          [](double one, double other) { return other - one <= same * other; }),
              times.end());
  return times;
}

}  // namespace

std::vector<double> landmarks(const Problem& problem) {
  std::vector<double> times = problem.switch_times;
  for (const Term& term : all_terms(problem)) {
    const std::vector<Input>& inputs = term.coefficient->inputs();
    if (!reads(*term.coefficient, input::t) || term.role == Role::terminal_cost ||
        term.role == Role::output)
      continue;
    for (const Point& probe : probes) {
      std::vector<double> others;
      others.reserve(inputs.size());
      for (const Input& input : inputs)
        others.push_back(typical_value(problem, *term.population, input, probe[input.index % 3]));
      add_jumps_and_bends({*term.coefficient, others}, problem.end_time, times);
      if (inputs.size() == 1) break;
    }
  }
  for (const Exit& exit : problem.exits) {
    std::vector<Box> watched;
    for (const Population& population : problem.populations) {
      if (!reads(exit.where, input::t) || !takes(exit, population) ||
          std::ranges::count(watched, population.box) > 0)
        continue;
      add_visits(exit.where, watched.emplace_back(population.box), problem.end_time, times);
    }
  }
  return tidied(times, problem.end_time);
}

std::vector<double> sign_changes(const Coefficient& function, double end) {
  std::vector<double> times;
  int looks = 0;
  add_sign_changes({function, {0}}, 0, end, 0, looks, times);
  return tidied(times, end);
}

}  // namespace fpk
