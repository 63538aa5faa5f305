#pragma once

#include <vector>

#include "grid/obstacles.hpp"

namespace fpk {

/// Where the jumps of a grid meet the exits of one population.
///
/// A node within an exit is held at its density. A jump from any other node ends where it first
/// meets one, and is that much shorter, as in the symmetric form of Shortley and Weller's scheme.
/// An exit that lies on a side of the box is a door, which opens its part of the faces there.
class Exits {
 public:
  struct Link {
    Index node;
    int direction;  ///< Its place among the directions of the jumps.
    int exit;
    double length;  ///< As a part of the jump; 0 for a door.
    double width;   ///< As a part of the face.
    Point position;
  };
  /// Consecutive nodes, by their offsets among the owned ones.
  struct Held {
    std::ptrdiff_t begin;
    std::ptrdiff_t end;
    int exit;
  };
  /// A face beside an exit that is itself the edge of the domain, and so is no wall there.
  struct Widened {
    Index node;
    int direction;
    double aperture;
  };

  /// `labels` gives the number of the first exit that holds at a point, plus one, and `depth`
  /// is a level for `Shape`. `depth`, `domain` and `obstacles` may be empty.
  Exits(const Grid& grid, const Obstacles* obstacles, const PointFunction& domain,
        const PointFunction& labels, const PointFunction& depth);

  static double bytes(const Grid& grid) { return 4 * grid.field_bytes(grid.on_all_axes(1)); }

  /// Looks between the nodes, and remembers where `locate` must do so. Returns whether an exit may
  /// be missed: one that moves and covers no node, or one that no line of the grid meets.
  /// Collective.
  bool survey(bool moving);

  /// Finds the exits as the labels now are. The first directions are those of the axes. Collective.
  void locate(const std::vector<Index>& directions);

  const std::vector<Link>& links() const { return links_; }
  const std::vector<Held>& held() const { return held_; }
  Point position(std::ptrdiff_t offset) const {
    return labels_.position(place_of(grid_.owned().node_at(offset)));
  }
  const std::vector<Widened>& widened() const { return widened_; }

 private:
  bool is_open(const Index& node) const {
    return obstacles_ == nullptr || obstacles_->fractions()[node] > 0;
  }
  Point anchor(const Index& node) const {
    return obstacles_ != nullptr ? obstacles_->anchor(node) : place_of(node);
  }
  bool passes_side(const Index& node, int direction) const;
  double aperture(const Index& node, int direction, const std::vector<Index>& directions) const;
  double label_behind(const Shape::Crossing& crossing, double label_at_end) const;
  double holder_of_cut_cell(const Index& node) const;
  void label_nodes();
  void follow_jumps(const Index& node, const std::vector<Index>& directions);
  void end_jumps();
  void link_to_held(const Index& node, const std::vector<Index>& directions, std::ptrdiff_t met);
  void find_doors(int axis, int side);
  void widen_faces();

  const Grid& grid_;
  const Obstacles* obstacles_;
  PointFunction label_function_;
  Shape labels_;
  Shape free_;      ///< In the domain, and in no exit.
  Shape passable_;  ///< In the domain, or in an exit.
  bool moving_ = false;
  bool has_suspects_ = false;
  Field suspect_;
  Field label_;   ///< At the nodes.
  Field holder_;  ///< The label of the exit that holds a cell.
  std::vector<Link> links_;
  std::vector<Shape::Crossing> crossings_;  ///< Of the links, until they have their lengths.
  std::vector<Point> ends_;
  std::vector<Held> held_;
  std::vector<Widened> widened_;
  std::vector<double> beside_;
};

}  // namespace fpk
