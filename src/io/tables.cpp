#include "io/tables.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "grid/geometry.hpp"
#include "parallel/error.hpp"

namespace fpk {
namespace {

/// Halfway between rising points, and half a gap past the ends unless the points span just the
/// `axis`.
std::vector<double> edges_around(const std::vector<double>& points, const Axis& axis) {
  const std::size_t n = points.size();
  std::vector<double> edges{points[0] - (points[1] - points[0]) / 2};
  for (std::size_t i = 1; i < n; ++i)
    edges.push_back(points[i - 1] + (points[i] - points[i - 1]) / 2);
  edges.push_back(points[n - 1] + (points[n - 1] - points[n - 2]) / 2);
  const double slack = 1e-6 * (axis.upper - axis.lower);
  if (std::abs(points[0] - axis.lower) < slack && std::abs(points[n - 1] - axis.upper) < slack) {
    edges.front() = std::min(axis.lower, points[0]);
    edges.back() = std::max(axis.upper, points[n - 1]);
  }
  return edges;
}

std::vector<double> edges_along(const Array& array, int a, const Box& box) {
  const Axis& axis = box.axes[a];
  const int count = static_cast<int>(array.shape[array.shape.size() - 1 - a]);
  std::vector<double> points = array.positions[a];
  if (points.empty()) {
    const Axis cells{axis.lower, axis.upper, count};
    if (count == 1) return {axis.lower, axis.upper};
    if (!axis.grid.is_uniform())
      throw InputError(
          fmt::format("{} has no positions, which the unequal cells along {} need; add them",
                      array.source, box.names[a]));
    for (int i = 0; i < count; ++i)
      points.push_back(count == axis.nodes() ? axis.coordinate(i) : cells.coordinate(i + 0.5));
  }
  const auto falls = [](double one, double next) {
    return !(one < next) || !std::isfinite(next - one);
  };
  if (std::ssize(points) != count || count < 2 ||
      std::ranges::adjacent_find(points, falls) != points.end()) {
    throw InputError(
        fmt::format("{}: {} must hold {} rising positions; the axes of a density are [z][y][x]",
                    array.source, box.names[a], count));
  }
  return edges_around(points, array.walled[a] ? Axis{points.front(), points.back()} : axis);
}

}  // namespace

Table table_of(const Array& array, const Box& box) {
  const auto unusable = [](std::uint64_t count) { return count == 0 || count > 1U << 28; };
  if (std::ssize(array.shape) != box.dimension() || std::ranges::any_of(array.shape, unusable)) {
    throw InputError(
        fmt::format("{} has the shape [{}], but the box is {}-dimensional; make them agree",
                    array.source, fmt::join(array.shape, ", "), box.dimension()));
  }
  Table table{.read = array.read};
  for (int a = 0; a < box.dimension(); ++a) table.edges.push_back(edges_along(array, a, box));
  return table;
}

bool is_placed_by_guess(const Array& array, const Box& box) {
  for (int a = 0; a < box.dimension(); ++a) {
    const int count = static_cast<int>(array.shape[array.shape.size() - 1 - a]);
    if (array.positions[a].empty() && count > 1 && count != box.axes[a].nodes() &&
        count != box.axes[a].cells)
      return true;
  }
  return false;
}

}  // namespace fpk
