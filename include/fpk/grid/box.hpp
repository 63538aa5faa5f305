#pragma once

#include <array>
#include <vector>

namespace fpk {

/// A position. Entries past the dimension of its box are zero.
using Point = std::array<double, 3>;

/// What a side of a box does to mass that reaches it.
enum class Boundary {
  reflect,   ///< Noise is mirrored back; drift stops at the wall.
  project,   ///< Whatever crosses is put on the wall.
  periodic,  ///< Mass re-enters at the opposite side, which must be periodic too.
  absorb,    ///< Mass leaves, and is counted as absorbed.
  no_flux,   ///< Nothing crosses. It differs from `reflect` only where noise is oblique to it.
  constrain  ///< The same, and a player may choose no control that points its drift out.
};

/// An interval cut into equal cells. Nodes lie at both ends, unless the axis is periodic.
struct Axis {
  double lower = 0;
  double upper = 1;
  int cells = 2;
  std::array<Boundary, 2> sides{Boundary::reflect, Boundary::reflect};  ///< Lower, upper.

  bool periodic() const { return sides[0] == Boundary::periodic; }
  int nodes() const { return periodic() ? cells : cells + 1; }
  double spacing() const { return (upper - lower) / cells; }
  double coordinate(double node) const { return lower + (upper - lower) * (node / cells); }
  bool operator==(const Axis&) const = default;
};

/// A box of 1, 2 or 3 dimensions with its grid.
struct Box {
  std::vector<Axis> axes;

  /// [lower, upper]^dimension with reflecting sides.
  static Box cube(int dimension, double lower, double upper, double spacing);

  int dimension() const { return static_cast<int>(axes.size()); }
  /// Takes the largest spacing up to the given one that divides each axis.
  void set_spacing(double spacing);
  void set_boundary(Boundary boundary);
  bool operator==(const Box&) const = default;
};

}  // namespace fpk
