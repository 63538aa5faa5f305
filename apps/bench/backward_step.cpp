// The backward step of the Markov scheme in 2D, on a problem whose value is known: with the
// terminal cost |x|^2 / 2 and no noise, it is |x|^2 / (2 + 2 s) at a time s before the end.
#include <fmt/core.h>

#include <cmath>

#include "bench.hpp"
#include "control/markov_bellman.hpp"

namespace fpk::bench {
namespace {

constexpr double horizon = 0.5;
constexpr double largest_control = 1;  // The steepest slope of the terminal cost.

/// Tries a square list of `count` controls per axis at every node.
void search_step(const Field& from, int count, double step, Field& to) {
  const Axis& axis = from.grid().axis(0);
  std::vector<double> controls(count);
  for (int k = 0; k < count; ++k) controls[k] = largest_control * (2.0 * k / (count - 1) - 1);
  const double scale = step / axis.spacing();
  const std::ptrdiff_t stride = from.stride(1);
  for_each_node(from.grid().owned(), [&](const Index& node) {
    double best = HUGE_VAL;
    for (const double along_y : controls) {
      const double y = std::clamp<double>(node[1] + scale * along_y, 0, axis.cells);
      const int below = std::min(static_cast<int>(y), axis.cells - 1);
      const double* line = from.at({0, below, 0});
      for (const double along_x : controls) {
        const double x = std::clamp<double>(node[0] + scale * along_x, 0, axis.cells);
        const int left = std::min(static_cast<int>(x), axis.cells - 1);
        const double lower = line[left] + (x - left) * (line[left + 1] - line[left]);
        const double upper =
            line[left + stride] + (x - left) * (line[left + stride + 1] - line[left + stride]);
        best = std::min(best, lower + (y - below) * (upper - lower) +
                                  step * (along_x * along_x + along_y * along_y) / 2);
      }
    }
    to[node] = best;
  });
}

double exact(const Point& at, double before_end) {
  return (at[0] * at[0] + at[1] * at[1]) / (2 + 2 * before_end);
}

}  // namespace

void backward_step(double scale) {
  const int cells = scaled(256, scale);
  const int steps = cells / 4;
  const Grid grid(Box{{{-1, 1, cells}, {-1, 1, cells}}});
  Field value(grid);
  Field spare(grid);
  MarkovBellman bellman(grid);
  const auto solve = [&](int list) {
    for_each_node(grid.owned(),
                  [&](const Index& node) { value[node] = exact(grid.position(node), 0); });
    for (int k = 0; k < steps; ++k) {
      if (list == 0) {
        bellman.step_back(value, {}, {}, horizon / steps);
      } else {
        search_step(value, list, horizon / steps, spare);
        std::swap(value, spare);
      }
    }
  };
  const auto error = [&](int list) {
    solve(list);
    double largest = 0;
    for_each_node(grid.owned(), [&](const Index& node) {
      largest = std::max(largest, std::abs(value[node] - exact(grid.position(node), horizon)));
    });
    return largest;
  };
  // A list never quite matches the exact minimum, so it may be a quarter worse.
  const double own_error = error(0);
  int list = 3;
  double list_error = 0;
  while ((list_error = error(list)) > 1.25 * own_error) list += 2 * (1 + list / 8);
  const std::vector<double> seconds = best_seconds(2, {[&] { solve(0); }, [&] { solve(list); }});
  const double per_update = 1e9 / (node_count(grid.box()) * steps);
  report(fmt::format("{}^2: fpk, error {:.2e}", cells, own_error), seconds[0] * per_update,
         "ns/node");
  report(fmt::format("{}^2: {}^2 controls, error {:.2e}", cells, list, list_error),
         seconds[1] * per_update, "ns/node",
         fmt::format("fpk is {:.0f} times as fast", seconds[1] / seconds[0]));
}

}  // namespace fpk::bench
