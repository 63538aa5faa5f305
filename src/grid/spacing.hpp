#pragma once

#include <map>

#include "fpk/grid/box.hpp"

namespace fpk {

/// A width h(x) for the cells of an axis, and the nodes that give each cell an equal share of
///
///     cells = integral of dx / h(x).
///
/// h is linear between the places at which it is set, and |h'| is at most `growth`.
class Spacing {
 public:
  /// The most by which a cell is wider than its neighbour, as a part of it.
  static constexpr double growth = 0.2;

  /// The widths are by position. Beyond those, cells grow to the `widest`.
  Spacing(const Axis& axis, double widest, std::map<double, double> widths);

  /// Makes the cells at a position no wider than that.
  void limit(double position, double width);

  double at(double position) const;
  double cells() const;
  Grading grading() const;

 private:
  void bound_growth();

  Axis axis_;
  std::map<double, double> widths_;
};

}  // namespace fpk
