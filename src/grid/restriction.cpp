#include "grid/restriction.hpp"

#include <cmath>
#include <numeric>

#include "grid/resample.hpp"

namespace fpk {
namespace {

/// The fine node whose cell holds a position.
int fine_node(const Axis& fine, double position) {
  const int node = static_cast<int>(std::floor(fine.index(position) + 0.5));
  return fine.periodic() ? node : std::clamp(node, 0, fine.cells);
}

Block window_for(const Grid& fine, const Grid& coarse) {
  Block window = coarse.owned();
  for (int a = 0; a < fine.dimension(); ++a) {
    window.begin[a] = fine_node(fine.axis(a), cell_of(coarse.axis(a), window.begin[a])[0]) - 1;
    window.end[a] = fine_node(fine.axis(a), cell_of(coarse.axis(a), window.end[a] - 1)[1]) + 2;
  }
  return window;
}

/// The part of a coarse cell that lies in a fine one.
struct Overlap {
  int node;
  double weight;
  double offset;  ///< Of its centre from that of the fine cell, whose width is the unit.
  double span;    ///< From the centre of the fine cell before to that of the next.
};

std::vector<Overlap> overlaps(const Axis& fine, const Axis& coarse, int node) {
  const auto centre = [&](int i) {
    return std::midpoint(cell_of(fine, i)[0], cell_of(fine, i)[1]);
  };
  const auto [lower, upper] = cell_of(coarse, node);
  std::vector<Overlap> found;
  for (int i = fine_node(fine, lower); i <= fine_node(fine, upper); ++i) {
    const auto [from, to] = cell_of(fine, i);
    const double left = std::max(from, lower);
    const double right = std::min(to, upper);
    found.push_back({i, (right - left) / (upper - lower),
                     (left - from + right - to) / 2 / (to - from),
                     (centre(i + 1) - centre(i - 1)) / (to - from)});
  }
  return found;
}

/// The monotonised central slope of van Leer, per cell.
double limited_slope(const double* value, std::ptrdiff_t stride, double span) {
  const double before = value[0] - value[-stride];
  const double after = value[stride] - value[0];
  if (before * after <= 0) return 0;  // Also on a wall, past which the values are mirrored.
  return std::copysign(
      std::min({std::abs(before + after) / span, 2 * std::abs(before), 2 * std::abs(after)}),
      after);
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
    Block after = before;
    after.begin[a] = coarse.grid().owned().begin[a];
    after.end[a] = coarse.grid().owned().end[a];
    std::vector<double> averages(after.size());
    const std::ptrdiff_t stride = before.offset(shifted(before.begin, a, 1));
    for (int index = after.begin[a]; index < after.end[a]; ++index) {
      const std::vector<Overlap> parts = overlaps(fine_.axis(a), coarse.grid().axis(a), index);
      for_each_node(after.slab(a, index, index + 1), [&](const Index& node) {
        double& total = averages[after.offset(node)];
        for (const Overlap& part : parts) {
          const double* value = &values[before.offset(shifted(node, a, part.node - index))];
          total += part.weight * (*value + limited_slope(value, stride, part.span) * part.offset);
        }
      });
    }
    values = std::move(averages);
    before = after;
  }
  coarse.load(values);
}

}  // namespace fpk
