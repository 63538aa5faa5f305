#pragma once

#include <functional>
#include <span>
#include <vector>

#include "grid/grid.hpp"

namespace fpk {

/// Mends the values that a function has at the nodes, where they are to stand for whole cells. A
/// node is good to second order, unless a jump cuts its cell. It then gets the average over a few
/// lines through the cell, which follows the jump smoothly as that moves.
///
///     average = sum over lines of (W- f- + W+ f+) / sum over lines of (W- + W+),
///
/// where f is the value in the middle of each side of the jump, and W the integral of the weight
/// there.
///
/// A jump is a change of which about half or more lies within 1/32 of a cell. One along a wall, in
/// the half cell there, is left as it is: that cell may hold a point mass, for which the node is
/// right.
class JumpAverages {
 public:
  /// Scattered points, axis by axis.
  using Points = std::array<std::vector<double>, max_axes>;
  /// Sets a value for each point, or NaN if it has none there.
  using Function = std::function<void(const Points& points, std::span<double> values)>;
  /// A cell with a jump.
  struct Cut {
    Index node;
    int axis;  ///< That crosses the jump.
    double average;
    double size;   ///< Of the jump, as a mean over the lines.
    bool slanted;  ///< Whether the lines meet it at different places, or some miss it.
  };
  using Visitor = std::function<void(const Cut& cut)>;
  /// How much a point counts, on a line along `axis`.
  using Weight = std::function<double(const Point& at, int axis)>;

  /// The function depends on the `axes` alone. Without a weight, all points count alike.
  JumpAverages(const Grid& grid, const AxisSet& axes, Function function, Weight weight = {});

  /// Visits the nodes of `block` that need an average. `values` are those at its nodes.
  void find(const Block& block, std::span<const double> values, const Visitor& visit);

 private:
  /// A line through a cell, and the stretch of it in which a jump is sought.
  struct Line {
    Index node;
    int axis;
    Point through;
    std::array<double, 2> ends;
    std::array<double, 2> stretch = ends;
    std::array<double, 2> values{};  ///< At the ends of the stretch.
    double change = 0;               ///< Along the whole line.
    bool jumps = false;

    /// The part of it that lies between the jump and one of its ends.
    std::array<double, 2> side(int end) const;
  };

  std::span<const double> evaluate();
  void sample_corners(const Block& tile);
  int axis_across(const Index& node, const Block& tile) const;
  void add_lines(const Index& node, int axis);
  void find_suspects(const Block& tile, const Block& block, std::span<const double> values);
  template <class Where>
  std::span<const double> sample(std::span<Line* const> lines, Where where);
  void halve(std::span<Line* const> lines);
  void locate_jumps();
  double share(const Line& line, int end) const;
  void average(const Visitor& visit);

  const Grid& grid_;
  AxisSet axes_;
  std::size_t level_;  ///< Their number, less one.
  Function function_;
  Weight weight_;
  Points points_;
  std::vector<double> samples_;
  std::vector<Line> lines_;  ///< Those of a cell follow each other.
};

}  // namespace fpk
