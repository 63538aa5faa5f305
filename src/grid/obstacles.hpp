#pragma once

#include <map>
#include <vector>

#include "grid/quadrature.hpp"
#include "grid/shape.hpp"

namespace fpk {

/// The cells of a grid, cut by the edge of a domain. Each keeps its node, even if that lies
/// outside, and has the open parts of its volume and of its faces. Fluxes that are weighed by those
/// are of second order at a curved wall.
///
/// A wall that is thinner than a cell splits it. The cell then goes to the side of its anchor, and
/// a face is open only where a path through it joins the two anchors.
class Obstacles {
 public:
  /// Collective.
  Obstacles(const Grid& grid, PointFunction domain);
  Obstacles(const Obstacles&) = delete;
  Obstacles& operator=(const Obstacles&) = delete;

  static double bytes(const Grid& grid) {
    return (4 + 2 * grid.dimension()) * grid.field_bytes(grid.on_all_axes(1));
  }

  const Shape& shape() const { return shape_; }
  /// The open part of each cell, with one layer of ghosts.
  const Field& fractions() const { return fractions_; }
  /// The open part of each owned cell's face, in a direction that is numbered as `loss::side` does.
  const std::vector<double>& apertures(int direction) const { return apertures_[direction]; }
  /// The same for jumps along another direction of the lattice. Collective at first use.
  const std::vector<double>& apertures(const Index& direction) const;

  /// A place of an owned cell that is in the domain: its node, if it can be.
  Point anchor(const Index& node) const;
  /// Whether an owned cell is not wholly open, or may be split.
  bool cuts(const Index& node) const { return fractions_[node] < 1 || near_thin_[node] != 0; }
  /// The mean of a function over even samples of the part of an owned cell that belongs to it.
  double average(const LineFunction& function, const Index& node) const;

  /// Whether anything is cut at all, and whether walls are so thin that some may have been missed.
  /// All ranks agree.
  bool obstruct() const { return obstruct_; }
  bool faint() const { return faint_; }

 private:
  std::optional<Point> find_anchor(const Index& node) const;
  double passage(const Index& node, int axis) const;
  void measure_faces(const Field& near_edge);
  void close_dead_ends();

  const Grid& grid_;
  Shape shape_;
  Field fractions_;
  Field near_thin_;
  std::vector<std::vector<double>> apertures_;
  mutable std::map<Index, std::vector<double>> lattice_apertures_;
  std::map<Index, Point> anchors_;  ///< Those that are not nodes.
  bool obstruct_ = false;
  bool faint_ = false;
};

/// Applies a linear map of averages between grids to the open part of a density alone: the image of
/// its mass, over that of the `fractions`. Collective.
void map_open_part(const std::function<void(const Field&, Field&)>& map, const Field& density,
                   const Field& fractions, Field& target);

}  // namespace fpk
