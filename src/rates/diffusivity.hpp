#pragma once

#include <optional>

#include "grid/jump_averages.hpp"
#include "grid/obstacles.hpp"
#include "grid/row_source.hpp"
#include "rates/face_rates.hpp"

namespace fpk {

/// What Fick's form adds to a motion.
struct Diffusivity {
  const RowSource* root = nullptr;  ///< sqrt(2 K); null stands for zero.
  /// Faces take the harmonic mean, which is right for layers, unless K follows a density: that
  /// mean would hold back its fronts.
  bool follows_density = false;
  /// K itself, if it has been searched for jumps. Layers then end where they do, and not at a node.
  JumpAverages::Function function = {};
  /// With it, the cells in which `root` stands for the arithmetic mean over a jump.
  const std::vector<JumpAverages::Cut>* cuts = nullptr;
};

/// A diffusivity on the faces between cells. Layers conduct side by side along a jump, and in
/// series across it.
class FaceDiffusivities {
 public:
  FaceDiffusivities(const Grid& grid, const Obstacles* obstacles);

  /// `given` must last while faces are asked for. Collective.
  void sample(const Diffusivity& given);

  /// Adds K to the two nodes of a face, in their units. At a jump it also weighs their drifts,
  /// and sets their mobility.
  void add(const Index& node, int axis, std::array<face::Node, 2>& ends);

 private:
  /// The face after a node.
  struct Face {
    Index node;
    int axis;
    double diffusion;  ///< Ito's.
  };

  /// Integrals of the inverse of the whole noise, from a node to the next.
  struct Resistance {
    std::array<double, 2> halves{};
    double square = 0;
  };

  bool is_open(const Face& face) const;
  template <class Part>
  std::span<const double> along(const Face& face, int count, Part part);
  std::array<double, 2> at_nodes(const Face& face);
  std::optional<double> find_jump(const Face& face, int k, std::array<double, 2> sides);
  Resistance integrate(const Face& face);
  void join_layers(const Face& face, bool jumps, std::array<face::Node, 2>& ends);

  const Grid& grid_;
  const Obstacles* obstacles_;
  const Diffusivity* given_ = nullptr;
  Point in_cells_{};  ///< The factors that take a diffusion into the units of faces.
  Field roots_;
  std::optional<Field> cut_axes_;  ///< The axis that crosses a jump in each cell, plus one.
  JumpAverages::Points points_;
  std::vector<double> values_;
};

}  // namespace fpk
