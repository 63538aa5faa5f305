#pragma once

#include <array>
#include <string>
#include <vector>

#include "fpk/grid/grading.hpp"

namespace fpk {

inline constexpr int max_axes = 6;

/// A position. Entries past the dimension of its box are zero.
using Point = std::array<double, max_axes>;

/// A node, or a count per axis. Axes past a grid's dimension have one node, numbered 0.
using Index = std::array<int, max_axes>;

/// What a side of a box does to mass that reaches it.
enum class Boundary {
  reflect,   ///< Noise is mirrored back; drift stops at the wall.
  project,   ///< Whatever crosses is put on the wall.
  periodic,  ///< Mass re-enters at the opposite side, which must be periodic too.
  absorb,    ///< Mass leaves, and is counted as absorbed.
  no_flux,   ///< Nothing crosses. It differs from `reflect` only where noise is oblique to it.
  constrain  ///< The same, and a player may choose no control that points its drift out.
};

/// An interval cut into cells. Nodes lie at both ends, unless the axis is periodic.
struct Axis {
  double lower = 0;
  double upper = 1;
  int cells = 2;
  std::array<Boundary, 2> sides{Boundary::reflect, Boundary::reflect};  ///< Lower, upper.
  Grading grid = {};
  /// `lower` and `upper` may be infinite. The solver then puts a wall where the accuracy allows,
  /// and marks that side here.
  std::array<bool, 2> endless{};

  bool periodic() const { return sides[0] == Boundary::periodic; }
  int nodes() const { return periodic() ? cells : cells + 1; }
  /// The mean, if cells are unequal.
  double spacing() const { return (upper - lower) / cells; }
  /// The position of a node, or of a place between two.
  double coordinate(double node) const {
    return grid.is_uniform() ? lower + (upper - lower) * (node / cells) : graded_coordinate(node);
  }
  /// The inverse of that.
  double index(double position) const;
  bool operator==(const Axis&) const = default;

 private:
  double graded_coordinate(double node) const;
};

/// What keys, messages and results call the axes.
using AxisNames = std::array<std::string, max_axes>;

/// A box of 1 to 6 dimensions with its grid. More than three axes need `names`.
struct Box {
  std::vector<Axis> axes;
  AxisNames names{"x", "y", "z"};

  /// [lower, upper]^dimension with reflecting sides.
  static Box cube(int dimension, double lower, double upper, double spacing);

  int dimension() const { return static_cast<int>(axes.size()); }
  /// Whether the cells of each axis are equal.
  bool is_uniform() const;
  /// Takes the largest spacing up to the given one that divides each axis.
  void set_spacing(double spacing);
  void set_boundary(Boundary boundary);
  bool operator==(const Box&) const = default;
};

}  // namespace fpk
