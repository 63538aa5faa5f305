#pragma once

#include <optional>

#include "evaluation/motion.hpp"
#include "grid/exits.hpp"
#include "rates/diffusivity.hpp"
#include "rates/jumps.hpp"
#include "rates/selling.hpp"

namespace fpk {

/// The jump rates of a motion, whose masses then solve
///
///     dm/dt = -div(b m) + sum of d_i d_j (A_ij m) + div(K grad m),   A = sigma sigma' / 2.
///
/// Drift, K and the part of A along the axes go through the faces between cells, as `face::law`
/// says. The rest of A makes jumps along the lattice directions of Selling's decomposition.
/// Obstacles then narrow the jumps, and exits turn them into outlets.
class RateBuilder {
 public:
  /// `correlated` says whether a noise column has several components. The pointers may be null.
  /// If a drift `steepens` a density into shocks, those get the viscosity that the noise lacks.
  RateBuilder(const Grid& grid, bool correlated, const Obstacles* obstacles, Exits* exits,
              bool steepens = false);

  static double bytes(const Grid& grid, bool correlated);
  /// The longest jump of correlated noise, in nodes. Longer ones follow nearly singular noise more
  /// closely, but must still shrink with the spacing.
  static int reach_for(const Grid& grid);

  /// What the heights of slopes stand for.
  enum class Heights {
    nodes,
    cells,     ///< The centres of cells, which differ from the nodes on a wall.
    densities  ///< Nodes, but one within an exit has the height of the exit's edge.
  };

  /// Collective.
  void build(const Motion& motion, const Diffusivity& diffusivity, Heights heights, Jumps& jumps);

  /// Has the next `build` locate the exits anew. If nothing else has changed, it starts from the
  /// rates of the last.
  void exits_moved(bool alone) {
    located_ = 0;
    only_exits_moved_ = alone;
  }
  /// Narrows other rates along the axes as `build` did its own, and drops those that it made
  /// outlets.
  void obstruct(Jumps& jumps) const;

  /// The largest part by which any noise was widened to fit the lattice. All ranks agree.
  double widened() const { return widened_; }

 private:
  struct Sampled {
    const Motion& motion;
    const Diffusivity& diffusivity;
    Heights heights;
  };

  void add_diagonal_noise(const Motion& motion);
  void decompose_noise(const Motion& motion, Jumps& jumps);
  void add_lattice_jump(const Index& node, const Index& direction, double weight,
                        Jumps& jumps) const;
  void sample_noise(const Sampled& given, Jumps& jumps);
  void sample_drift(int axis, const Motion& motion);
  void build_axis(int axis, const Sampled& given, Jumps& jumps);
  void find_falls(int a, const Row& row, const Motion& motion);
  template <class Visitor>
  void for_each_face(int axis, const Row& row, const Field& diffusion, const Sampled& given,
                     Visitor&& visit);
  void add_outlet(const Index& node, int direction, int way, const face::Outflow& flow, double open,
                  const Point& position, const Index& neighbour, Jumps& jumps) const;
  void add_sides(int axis, const Sampled& given, Jumps& jumps);
  void add_links(int axis, const Sampled& given, Jumps& jumps);
  void cut_lattice_jumps(Jumps& jumps) const;
  void absorb_lattice_jumps(Jumps& jumps) const;
  /// The open part of a node's cell, or one if there is none.
  double fraction(const Index& node) const;

  const Grid& grid_;
  const Obstacles* obstacles_;
  Exits* exits_;
  bool steepens_;
  std::size_t located_ = 0;    ///< The number of directions for which the exits are.
  int reach_;                  ///< Of lattice directions; 0 without correlated noise.
  std::vector<Field> along_;   ///< By axis, the diffusion that goes through faces.
  std::vector<Field> across_;  ///< By axis, all of A_aa, if that is more.
  Field drift_;
  int drift_axis_ = -1;
  bool only_exits_moved_ = false;
  std::vector<std::vector<double>> open_rates_;  ///< Before obstacles and exits, if they may serve.
  std::optional<FaceDiffusivities> fick_;
  std::vector<double> falls_;
  double widened_ = 0;
};

}  // namespace fpk
