#pragma once

#include <optional>
#include <string>
#include <vector>

#include "grid/spacing.hpp"
#include "model/features.hpp"
#include "solver/mesh_monitor.hpp"

namespace fpk {

/// Chooses the grids that are left to the solver: where their nodes lie, and how far a side without
/// end reaches. No call is collective, and all ranks get the same.
///
/// An error of second order is the integral of h^2 e(x), where e is the bending that a
/// `MeshMonitor` sees. For a given number of cells that is least if h is in proportion to e^(-1/3).
class Placement {
 public:
  struct Proposal {
    std::vector<Box> boxes;
    /// By population and axis: its part of the error on those boxes.
    std::vector<Point> blame;
    double gain = 1;        ///< What they should divide the error by, on as many cells.
    bool resolves = false;  ///< Whether they look closer at a peak that is about a cell wide.
  };

  /// Marks the axes whose nodes it may move. Only a scheme that takes unequal cells `allows` any.
  Placement(Problem& problem, double accuracy, bool allows);

  /// Changes the first grids until their coefficients hide nothing between the nodes. Returns a
  /// warning for each that still does.
  std::vector<std::string> reveal_features(const Problem& problem, std::vector<Box>& boxes);

  /// The boxes of a problem that has been solved, with the walls of sides without end moved out if
  /// they were in the way. `times` is how often that has happened.
  std::optional<std::vector<Box>> widened(const Problem& problem, const MeshMonitor& monitor,
                                          int times) const;
  /// Whether they stopped so much of a travelling mass that the solution says nothing of the right
  /// grid.
  static bool is_held_back(const Problem& problem, const MeshMonitor& monitor);
  /// A warning if they were in the way.
  std::string complaint(const Problem& problem, const MeshMonitor& monitor) const;

  /// Places the nodes of `boxes`, which may be wider than those that were solved on.
  Proposal propose(const Problem& problem, const MeshMonitor& monitor,
                   std::vector<Box> boxes) const;
  /// The same without moving any.
  static Proposal keep(const Problem& problem, const MeshMonitor& monitor, std::vector<Box> boxes);

 private:
  bool is_in_the_way(const MeshMonitor& monitor, int population, int axis, int side) const;
  Spacing spacing_for(const Problem& problem, const MeshMonitor& monitor,
                      const std::vector<int>& sharing, const Box& box, int axis) const;
  void add_features(const std::vector<int>& sharing, int axis, Spacing& spacing) const;

  double accuracy_;
  std::vector<std::vector<Feature>> features_;  ///< By population.
};

/// Whether it has an axis whose nodes the solver may move.
bool is_placeable(const Population& population);

}  // namespace fpk
