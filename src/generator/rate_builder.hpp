#pragma once

#include <optional>

#include "generator/jumps.hpp"
#include "generator/selling.hpp"
#include "grid/quadrature.hpp"
#include "transport/motion.hpp"

namespace fpk {

/// The jump rates of a motion, whose masses then solve
///
///     dm/dt = -div(b m) + sum of d_i d_j (A_ij m) + div(K grad m),   A = sigma sigma' / 2.
///
/// Drift, K and the part of A along the axes go through the faces between cells, as `face::rates`
/// says. The rest of A makes jumps along the lattice directions of Selling's decomposition.
class RateBuilder {
 public:
  /// What Fick's form adds to a motion.
  struct Diffusivity {
    const RowSource* root = nullptr;  ///< sqrt(2 K); null stands for zero.
    /// Faces take the harmonic mean, which is right for layers, unless K follows a density: that
    /// mean would hold back its fronts.
    bool follows_density = false;
    /// K itself, if it depends on position alone. Layers then end where they do, and not at a node.
    LineFunction function = {};
  };

  /// `correlated` says whether a noise column has several components.
  RateBuilder(const Grid& grid, bool correlated);

  static double bytes(const Grid& grid, bool correlated);

  /// With `centred`, the heights of slopes stand for the centres of cells, and not for nodes.
  /// Collective.
  void build(const Motion& motion, const Diffusivity& diffusivity, bool centred, Jumps& jumps);

  /// The largest part by which any noise was widened to fit the lattice. All ranks agree.
  double widened() const { return widened_; }

 private:
  void add_diagonal_noise(const Motion& motion);
  void decompose_noise(const Motion& motion, Jumps& jumps);
  void add_lattice_jump(const Index& node, const Index& direction, double weight,
                        Jumps& jumps) const;
  void build_axis(int axis, const Motion& motion, const Diffusivity& diffusivity, bool centred,
                  Jumps& jumps);

  const Grid& grid_;
  int reach_;                  ///< Of lattice directions; 0 without correlated noise.
  std::vector<Field> along_;   ///< By axis, the diffusion that goes through faces.
  std::vector<Field> across_;  ///< By axis, all of A_aa, if that is more.
  Field drift_;
  std::optional<Field> fick_;
  std::vector<double> falls_;
  double widened_ = 0;
};

}  // namespace fpk
