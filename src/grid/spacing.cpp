#include "grid/spacing.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace fpk {
namespace {

using Knot = std::pair<const double, double>;

/// The integral of dx / h between two knots, which is their distance over the logarithmic mean.
double cells_between(const Knot& from, const Knot& to) {
  const double rise = to.second / from.second - 1;
  return (to.first - from.first) / from.second * (rise != 0 ? std::log1p(rise) / rise : 1);
}

/// Its inverse: the distance that so many cells cover.
double distance_of(const Knot& from, const Knot& to, double cells) {
  const double slope = (to.second - from.second) / (to.first - from.first);
  return from.second * (slope != 0 ? std::expm1(slope * cells) / slope : cells);
}

}  // namespace

Spacing::Spacing(const Axis& axis, double widest, std::map<double, double> widths)
    : axis_(axis), widths_(std::move(widths)) {
  widths_.erase(widths_.begin(), widths_.lower_bound(axis.lower));
  widths_.erase(widths_.upper_bound(axis.upper), widths_.end());
  const std::array known{widths_.empty() ? HUGE_VAL : widths_.begin()->first,
                         widths_.empty() ? HUGE_VAL : widths_.rbegin()->first};
  const int count = static_cast<int>(std::ceil((axis.upper - axis.lower) / widest));
  for (int k = 0; k <= count; ++k) {
    const double position = std::lerp(axis.lower, axis.upper, 1.0 * k / count);
    if (position < known[0] || position > known[1]) widths_[position] = widest;
  }
  bound_growth();
}

double Spacing::at(double position) const {
  const auto after = widths_.lower_bound(position);
  if (after == widths_.begin()) return after->second;
  const auto before = std::prev(after);
  if (after == widths_.end()) return before->second;
  return std::lerp(before->second, after->second,
                   (position - before->first) / (after->first - before->first));
}

void Spacing::limit(double position, double width) {
  position = std::clamp(position, axis_.lower, axis_.upper);
  if (width >= at(position)) return;
  widths_[position] = width;
  bound_growth();
}

void Spacing::bound_growth() {
  const auto sweep = [](auto knot, auto end) {
    for (auto last = knot++; knot != end; last = knot++)
      knot->second =
          std::min(knot->second, last->second + growth * std::abs(knot->first - last->first));
  };
  for (int turn = 0; turn < (axis_.periodic() ? 2 : 1); ++turn) {
    double& first = widths_.begin()->second;
    double& last = widths_.rbegin()->second;
    if (turn > 0) first = last = std::min(first, last);
    sweep(widths_.begin(), widths_.end());
    sweep(widths_.rbegin(), widths_.rend());
  }
}

double Spacing::cells() const {
  double total = 0;
  for (auto from = widths_.begin(), to = std::next(from); to != widths_.end(); from = to++)
    total += cells_between(*from, *to);
  return total;
}

Grading Spacing::grading() const {
  const double total = cells();
  const int count = 2 * static_cast<int>(std::ceil(total));
  std::vector<double> parts{0};
  double passed = 0;
  for (auto from = widths_.begin(), to = std::next(from); to != widths_.end(); from = to++) {
    const double before = std::exchange(passed, passed + cells_between(*from, *to));
    for (auto k = std::ssize(parts); k < count; ++k) {
      const double reached = total * static_cast<double>(k) / count;
      if (reached > passed) break;
      parts.push_back((from->first - axis_.lower + distance_of(*from, *to, reached - before)) /
                      (axis_.upper - axis_.lower));
    }
  }
  parts.push_back(1);
  return Grading::through(std::move(parts));
}

}  // namespace fpk
