#pragma once

#include <span>
#include <vector>

#include "grid/jump_averages.hpp"
#include "model/terms.hpp"

namespace fpk {

/// Where noise spreads a population over each cell, and how. Anywhere else its mass may sit on a
/// node.
///
/// It answers for one coefficient, and must not change unless that does. So it knows only the
/// inputs and the axes of that coefficient. Any other input of the noise counts as 1, and any other
/// axis is looked at in one place, which is the same on all ranks.
class Spreading {
 public:
  /// `numbers` has the values of the term's inputs, but for coordinates.
  Spreading(const Term& term, std::span<const double> numbers, const Grid& grid,
            const AxisSet& axes);

  bool is_anywhere() const { return !noise_.empty(); }
  /// Whether it knows all that the noise reads.
  bool is_known() const;
  bool covers(const Index& node, int axis);
  /// Whether a diffusivity changes by a tenth across a cell.
  bool is_interface(const Index& node, int axis);
  /// The shape of the density within a cell: Ito's D m is continuous where D jumps, and Fick's m.
  JumpAverages::Weight profile();
  /// The inverse of the whole noise, by which a drift across the cell tilts the density.
  JumpAverages::Weight resistance();

 private:
  const double* number_of(const Input& input) const;
  double size_of(const Term& term, Point at);
  double ficks(const Point& at);
  double itos(const Point& at, int axis);

  const std::vector<Input>& known_;
  std::span<const double> numbers_;
  const Grid& grid_;
  AxisSet axes_;
  std::vector<Term> noise_;
  std::vector<const double*> inputs_;
};

}  // namespace fpk
