#pragma once

#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "grid/field.hpp"

namespace fpk {

/// Sets `out` at `count` points, whose coordinates come axis by axis. Zero stands for false.
using PointFunction =
    std::function<void(const std::array<const double*, 3>& at, double* out, int count)>;

inline Point place_of(const Index& node) { return {1.0 * node[0], 1.0 * node[1], 1.0 * node[2]}; }

inline Point between(const Point& from, const Point& to, double part) {
  return {from[0] + part * (to[0] - from[0]), from[1] + part * (to[1] - from[1]),
          from[2] + part * (to[2] - from[2])};
}

/// The set where a condition holds, measured on a grid. Only the condition's value at points is
/// known, so edges are found by sampling and then by bisection.
///
/// Places are in cells. One past a side is folded back, and one on a side is taken just inside.
class Shape {
 public:
  /// A box of places, which may be flat along some axes.
  struct Patch {
    Point low;
    Point high;
  };

  /// A `level` passes through zero at some of the edges, and so is a short cut to them.
  Shape(const Grid& grid, PointFunction condition, PointFunction level = {});

  /// The cell of a node, and its face in a direction, numbered as `loss::side` does.
  Patch cell(const Index& node) const;
  Patch face(const Index& node, int direction) const;
  Point position(const Point& place) const;

  /// The condition's values, valid until the next call.
  std::span<const double> at(std::span<const Point> places) const {
    return evaluate(condition_, places);
  }
  double at(const Point& place) const { return at({&place, 1})[0]; }
  void at_nodes(const Row& row, double* out) const;
  bool holds(const Point& place) const { return at(place) != 0; }

  /// The middles of `count` equal parts of a patch along each of its axes.
  static std::vector<Point> lattice(const Patch& patch, int count);
  /// The count with which `part` samples a patch.
  int lattice_count(const Patch& patch) const;
  /// The part of a patch in which it holds.
  double part(const Patch& patch) const;

  /// A segment along which it first fails between the parts `inner` and `outer`.
  struct Crossing {
    Point from;
    Point to;
    double inner = 0;
    double outer = 1;

    Point place(double part) const { return between(from, to, part); }
  };
  /// Looks closely along a segment, from a start where it holds.
  std::optional<Crossing> crossing(const Point& from, const Point& to) const;
  bool joins(const Point& from, const Point& to) const { return !crossing(from, to); }
  /// Closes in on the edges. Many share the calls of the condition.
  void narrow(std::span<Crossing> crossings) const;

  /// What the lines of the grid show within each owned cell, as a sum of these flags.
  enum Seen : char {
    inside = 1,
    outside = 2,
    thin_inside = 4,  ///< A stretch in which it holds is so short that it may split a cell,
    thin_outside = 8  ///< or one in which it fails is.
  };
  struct Scan {
    std::vector<char> seen;
    double specks = 0;  ///< The stretches of a single sample.
  };
  Scan scan() const;
  /// Whether it changes within a cell that is not `near_edge`, between the lines. Collective.
  bool hides_spots(const Field& near_edge) const;

  /// The width in cells down to which a wall or a door is sure to be found.
  static double finest(const Box& box, int axis);

 private:
  /// An edge that is still sought, and the last mark along its crossing that is thought to hold.
  struct Sought {
    Crossing* crossing;
    int mark;
  };

  std::span<const double> evaluate(const PointFunction& function,
                                   std::span<const Point> places) const;
  void follow_level() const;
  void bisect() const;
  void scan_line(int axis, const Index& first, Scan& found) const;

  const Grid* grid_;
  PointFunction condition_;
  PointFunction level_;
  Index samples_{};                ///< In a cell, along the lines of the grid.
  mutable std::vector<double> x_;  ///< Of the owned nodes.
  mutable std::array<std::vector<double>, 3> coordinates_;
  mutable std::vector<double> values_;
  mutable std::vector<Point> places_;
  mutable std::vector<Sought> sought_;
};

/// Sets each node to 1 if it or one of its 3^d - 1 neighbours is `marked`, and fills one layer of
/// ghosts. Collective.
Field dilated(const Grid& grid, const std::function<bool(std::ptrdiff_t offset)>& marked);

}  // namespace fpk
