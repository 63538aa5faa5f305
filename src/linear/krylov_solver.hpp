#pragma once

#include <petscksp.h>

#include <tuple>

#include "grid/dmda.hpp"
#include "linear/linear_solver.hpp"
#include "linear/star_matrix.hpp"

namespace fpk {

/// GMRES on a matrix of the DMDA. The preconditioner is algebraic multigrid, whose set-up serves
/// for many steps, or an incomplete LU factorisation while steps are too short to need that.
/// PETSc's options -ksp_* and -pc_* apply. If all jumps are along the axes and no option names a
/// method, a `StarMatrix` does all but multigrid.
///
/// The exact solution has the mass of b, and an iterate falls short by the sum of its residual.
/// That is handed out in proportion to the iterate, as a last correction on a grid of one cell.
class KrylovSolver final : public LinearSolver {
 public:
  KrylovSolver(const Grid& grid, const std::vector<const Field*>& fractions);
  static double bytes(const Grid& grid, int directions);

  void set(Layers layers, double step, std::span<const double> keep) override;
  bool solve(std::span<const double> b, std::span<double> x, double enough) override;
  double tolerance() const override { return tolerance_; }
  double longest_step() const override { return 1e10; }

 private:
  void lay_out(Layers layers);
  void wrap_star();
  void fill_matrix();
  Mat product() const { return star_ ? shell_.get() : matrix_.get(); }
  void choose_preconditioner(double stiffness);
  std::array<double, 2> keep_unsolved(std::span<const double> b, double part);
  bool iterate(std::span<const double> b, std::span<double> x, double enough,
               bool repeated = false);
  bool has_reduced(double wanted) const;
  void balance(std::span<const double> b, std::span<double> x) const;

  const Grid& grid_;
  Dmda dmda_;
  Matrix matrix_;  ///< Beside a star, it is made and filled only for multigrid.
  /// For each block of `entries_`, where its jumps lead: a direction, from one layer to another.
  std::vector<std::tuple<Index, int, int>> blocks_;
  std::optional<StarMatrix> star_;
  Matrix shell_;
  Vector residual_;
  Vector correction_;
  Handle<KSP, KSPDestroy> krylov_;
  double tolerance_ = 0;
  std::size_t directions_ = 0;  ///< Of all layers together, with their switches.
  double unknowns_;
  std::vector<double> entries_;
  std::vector<double> column_sums_;
  /// Of each cell that is open. The unknowns are densities, since masses halve at a wall, and
  /// multigrid needs the smooth errors to be nearly constant.
  std::vector<double> shares_;

  bool multigrid_ = false;
  /// In its place, once it has failed. It can on the wide jumps of nearly singular noise.
  bool factorises_ = false;
  bool fresh_ = false;    ///< Whether the preconditioner is of the present matrix.
  double stiffness_ = 0;  ///< The largest step times rate of the present matrix,
  double built_for_ = 0;  ///< and of the preconditioner's; 0 if it is to be built anew.
  double best_pace_ = 0;  ///< Its fewest iterations per digit.
};

}  // namespace fpk
