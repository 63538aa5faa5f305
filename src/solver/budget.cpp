#include "solver/budget.hpp"

#include <fmt/core.h>

#include "equilibrium/accelerator.hpp"
#include "parallel/memory.hpp"
#include "parallel/session.hpp"
#include "scheme/player.hpp"

namespace fpk::budget {
namespace {

constexpr int widest_window = 20;
constexpr int narrowest_window = 2;

/// The part of the free memory that trajectories may take.
constexpr double usable = 0.8;

double field_bytes(const Population& population) {
  return sizeof(double) * node_count(population.box) / rank_count();
}

/// The bytes of the convolutions that are looked at at other times, each times `levels(timing)`.
template <class Levels>
double history_bytes(const Problem& problem, Levels levels) {
  double bytes = 0;
  for (int i = 0; i < std::ssize(problem.convolutions); ++i) {
    const Timing timing(problem, {Input::Kind::convolution, i});
    if (!timing.shifted()) continue;
    bytes +=
        levels(timing) * field_bytes(problem.populations[problem.convolutions[i].population.index]);
  }
  return bytes;
}

}  // namespace

double check_fields(const Problem& problem, const Settings& settings, double step) {
  double bytes = 0;
  for (const Population& population : problem.populations) {
    Grid::check_fits(population.box);
    const int scheme = settings.scheme == Scheme::remap ? 4 + 3 * population.box.dimension() : 3;
    bytes += field_bytes(population) *
             (scheme + (population.potential ? 1 : 0) + (population.smoothing > 0 ? 1 : 0) +
              (population.plays() ? 8 : 0));
  }
  for (const Convolution& convolution : problem.convolutions) {
    const Population& source = problem.populations[convolution.population.index];
    bytes += field_bytes(source) * (2 + 4 * (1 << source.box.dimension()));
  }
  if (step > 0) {
    bytes += history_bytes(problem, [&](const Timing& timing) {
      return timing.looks_ahead() ? 0 : timing.longest_memory() / step;
    });
  }
  const double available = available_bytes_per_rank();
  if (bytes <= available) return available / bytes;
  throw InputError(
      fmt::format("the grid is too large for memory: the run needs about {} per rank, and {} "
                  "is free; use a larger spacing, or more nodes",
                  format_bytes(bytes), format_bytes(available)));
}

Trajectories fit_trajectories(const Problem& problem, Iteration method, double levels,
                              double available) {
  double iterate = 0;
  double fixed = history_bytes(problem, [&](const Timing&) { return levels; });
  for (const Population& population : problem.populations) {
    const double trajectory = levels * field_bytes(population);
    iterate += trajectory * (Player::congested(population) ? 2 : 1);
    if (population.plays()) fixed += trajectory * Player::trajectories(population);
  }
  const auto bytes = [&](int window) {
    return fixed + iterate * (2 + Accelerator::vectors(method, window));
  };
  int window = widest_window;
  while (window > narrowest_window && bytes(window) > usable * available) --window;
  if (bytes(window) > usable * available) {
    throw InputError(
        fmt::format("the trajectories are too large for memory: {:.0f} time levels need {} per "
                    "rank, and {} is free; "
                    "use a larger step or spacing, or more nodes",
                    levels, format_bytes(bytes(window)), format_bytes(available)));
  }
  std::string summary = fmt::format("Trajectories of {:.0f} time levels need up to {} per rank",
                                    levels, format_bytes(bytes(window)));
  if (method == Iteration::anderson) {
    summary += fmt::format(", with an acceleration window of {}", window);
    if (window < widest_window)
      summary += fmt::format(" (cut from {} to fit the memory)", widest_window);
  }
  return {window, summary + "."};
}

}  // namespace fpk::budget
