#include "time/schedule.hpp"

#include <fmt/format.h>

#include <cmath>

#include "evaluation/indicators.hpp"

namespace fpk {
namespace {

constexpr int most_snapshots = 999'999;
constexpr double most_steps = 1e12;

}  // namespace

void validate(const Settings& settings, double end_time) {
  const auto require = [](bool holds, const char* key, const char* rule, double value) {
    if (!holds) throw InputError({"", key}, fmt::format("must be {}, not {}", rule, value));
  };
  require(settings.step >= 0 && std::isfinite(settings.step), "step", "positive", settings.step);
  require(settings.step == 0 || end_time / settings.step < most_steps, "step",
          "more than 1e-12 of end-time", settings.step);
  for (const double accuracy : {settings.accuracy, settings.default_accuracy})
    require(accuracy == 0 || (accuracy >= 1e-10 && accuracy <= 0.5), "accuracy",
            "from 1e-10 to 0.5", accuracy);
  require(settings.tolerance >= 0, "tolerance", "positive", settings.tolerance);
  require(settings.tolerance > 0 ||
              (settings.relative_tolerance > 0 && settings.relative_tolerance < 1),
          "relative-tolerance", "between 0 and 1", settings.relative_tolerance);
  require(settings.order == 0 || settings.order == 2 || settings.order == 9, "order",
          "2, 9 or auto", settings.order);
  if (settings.order != 0 && settings.scheme != Scheme::remap &&
      settings.scheme != Scheme::automatic)
    throw InputError({"", "order"}, "is for the scheme remap alone; remove it");
  require(settings.budget > 0, "budget", "positive", settings.budget);
  require(settings.max_sweeps > 0, "max-sweeps", "at least 1", settings.max_sweeps);
  require(settings.snapshots > 0 && settings.snapshots <= most_snapshots, "snapshots",
          "from 1 to 999999", settings.snapshots);
  for (const double time : settings.snapshot_times) {
    require(time >= 0 && time <= end_time, "snapshot-times",
            fmt::format("from 0 to end-time ({})", end_time).c_str(), time);
  }
}

std::vector<double> snapshot_times(const Settings& settings, double end_time) {
  if (settings.stationary) return {0};
  std::vector<double> times = settings.snapshot_times;
  for (int i = 1; settings.snapshot_times.empty() && i < settings.snapshots; ++i) {
    times.push_back(end_time * i / settings.snapshots);
  }
  times.push_back(0);
  times.push_back(end_time);
  std::sort(times.begin(), times.end());
  const auto same = [&](double one, double other) { return other - one <= 1e-12 * end_time; };
  times.erase(std::unique(times.begin(), times.end(), same), times.end());
  times.back() = end_time;
  return times;
}

std::vector<double> time_levels(const std::vector<double>& snapshots, double step) {
  std::vector<double> times{0};
  for (std::size_t i = 1; i < snapshots.size(); ++i) {
    const double length = snapshots[i] - snapshots[i - 1];
    const double count = std::max(1.0, std::ceil(length / step - 1e-9));
    for (std::int64_t k = 1; static_cast<double>(k) < count; ++k) {
      times.push_back(snapshots[i - 1] + length * static_cast<double>(k) / count);
    }
    times.push_back(snapshots[i]);
  }
  return times;
}

double given_step(const Problem& problem, const Settings& settings, const Method& method) {
  if (settings.stationary) return 0;
  // A rule of thumb is for explicit steps, and gives way to a stated accuracy where that can act.
  const bool by_rule = (is_implicit(problem) && !method.solves_space_time()) ||
                       method.control() == Method::Control::none ||
                       (method.control() == Method::Control::doubling && settings.accuracy == 0);
  if (settings.step > 0 || !settings.step_for_spacing || !by_rule) return settings.step;
  double spacing = HUGE_VAL;
  for (const Population& population : problem.populations) {
    spacing = std::min(spacing, smallest_spacing(population.box));
  }
  const double step = settings.step_for_spacing(spacing);
  if (!(step > 0)) throw InputError({"", "step"}, fmt::format("must be positive, not {}", step));
  return step;
}

double accuracy_of(const Problem& problem, const Settings& settings) {
  if (settings.accuracy > 0) return settings.accuracy;
  if (settings.default_accuracy > 0) return settings.default_accuracy;
  const auto is_line = [](const Population& population) { return population.box.dimension() == 1; };
  return std::ranges::all_of(problem.populations, is_line) ? 1e-3 : 1e-2;
}

double longest_automatic_step(const Problem& problem) {
  int steps = 100;
  for (const Population& population : problem.populations) {
    // A player's speed is not known yet: allow for crossing the box twice.
    for (const Axis& axis : population.box.axes)
      steps = std::max(steps, population.plays() ? axis.cells : 0);
  }
  return problem.end_time / steps;
}

double automatic_step(const Problem& problem, March& march) {
  double rate = 1 / longest_automatic_step(problem);
  int cells = 0;
  for (std::size_t p = 0; p < problem.populations.size(); ++p) {
    const Box& box = problem.populations[p].box;
    rate = std::max(rate, indicators::crossing_rate(march.stepper().dynamics()[p], box));
    for (const Axis& axis : box.axes) cells = std::max(cells, axis.cells);
  }
  // Whole tens of steps are the same on any number of ranks, and suit the default snapshots.
  const double steps = std::min(rate * problem.end_time, std::max(100.0, 20.0 * cells));
  return problem.end_time / (10 * std::ceil(steps / 10 - 1e-6));
}

}  // namespace fpk
