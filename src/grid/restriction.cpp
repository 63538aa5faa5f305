#include "grid/restriction.hpp"

#include <cmath>

#include "grid/resample.hpp"

namespace fpk {
namespace {

/// The fine node whose cell holds a position given in coarse cells.
int fine_node(const Axis& fine, const Axis& coarse, double position) {
  const int node = static_cast<int>(std::floor(position * fine.cells / coarse.cells + 0.5));
  return fine.periodic() ? node : std::clamp(node, 0, fine.cells);
}

Block window_for(const Grid& fine, const Grid& coarse) {
  Block window = coarse.owned();
  for (int a = 0; a < fine.dimension(); ++a) {
    window.begin[a] = fine_node(fine.axis(a), coarse.axis(a), coarse.owned().begin[a] - 0.5) - 1;
    window.end[a] = fine_node(fine.axis(a), coarse.axis(a), coarse.owned().end[a] - 0.5) + 2;
  }
  return window;
}

/// The ends of a node's cell, in cells.
std::array<double, 2> ends_of(const Axis& axis, int node) {
  if (axis.periodic()) return {node - 0.5, node + 0.5};
  return {std::max(node - 0.5, 0.0), std::min<double>(node + 0.5, axis.cells)};
}

double centre_of(const Axis& axis, int node) {
  const auto [from, to] = ends_of(axis, node);
  return (from + to) / 2;
}

/// The monotonised central slope of van Leer, per cell.
double limited_slope(const Axis& axis, int node, const double* value, std::ptrdiff_t stride) {
  const double before = value[0] - value[-stride];
  const double after = value[stride] - value[0];
  if (before * after <= 0) return 0;  // Also on a wall, past which the values are mirrored.
  const double central =
      std::abs(before + after) / (centre_of(axis, node + 1) - centre_of(axis, node - 1));
  return std::copysign(std::min({central, 2 * std::abs(before), 2 * std::abs(after)}), after);
}

}  // namespace

Restriction::Restriction(const Grid& fine, const Grid& coarse)
    : fine_(fine), window_(window_for(fine, coarse)), gather_(window_exchange(fine, window_)) {}

void Restriction::apply(const Field& fine, Field& coarse) const {
  std::vector<double> values(window_.size());
  {
    Field staged(fine_);
    staged.assign(fine);
    gather_.fetch(staged.data(), values.data());
  }
  Block before = window_;
  for (int a = 0; a < fine_.dimension(); ++a) {
    const Axis& from = fine_.axis(a);
    const Axis& to = coarse.grid().axis(a);
    Block after = before;
    after.begin[a] = coarse.grid().owned().begin[a];
    after.end[a] = coarse.grid().owned().end[a];
    std::vector<double> averages(after.size());
    const std::ptrdiff_t stride = before.offset(shifted(before.begin, a, 1));
    for_each_node(after, [&](const Index& node) {
      const auto [lower, upper] = ends_of(to, node[a]);
      const double ratio = 1.0 * from.cells / to.cells;
      double total = 0;
      for (int i = fine_node(from, to, lower); i <= fine_node(from, to, upper); ++i) {
        const double left = std::max(ends_of(from, i)[0], lower * ratio);
        const double right = std::min(ends_of(from, i)[1], upper * ratio);
        const double* value = &values[before.offset(shifted(node, a, i - node[a]))];
        total += (right - left) * (*value + limited_slope(from, i, value, stride) *
                                                ((left + right) / 2 - centre_of(from, i)));
      }
      averages[after.offset(node)] = total / ((upper - lower) * ratio);
    });
    values = std::move(averages);
    before = after;
  }
  coarse.load(values);
}

}  // namespace fpk
