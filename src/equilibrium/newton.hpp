#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "equilibrium/tolerance.hpp"
#include "scheme/path_equations.hpp"

namespace fpk {

/// Newton's method on a path, by PETSc's SNES and GMRES. Its options -newton_snes_* and
/// -newton_ksp_* apply.
///
/// A step is halved while the residual is far above its recent values, or a coefficient is out of
/// its range. Long steps keep densities positive. It has converged when a whole step changes the
/// path by less than the tolerance.
class Newton {
 public:
  /// The vectors that it keeps, as a rule.
  static constexpr int vectors = 20;

  struct Step {
    Distance change;
    int krylov_iterations;
    bool is_last = false;
  };
  /// Called after each step, when the path holds the new iterate. It may throw.
  using Monitor = std::function<void(const Step&)>;

  /// Starts the parts of PETSc that it needs.
  Newton();
  ~Newton();

  /// Returns whether it converged. If it throws `Stopped`, the path has the last iterate.
  /// Collective.
  bool solve(PathEquations& equations, Path& path, const Tolerance& tolerance, int most_steps,
             const Monitor& monitor);

  /// Frees what it keeps for the next solve of the same path. Collective.
  void release();

  /// The latest error of a coefficient that reads a population, which it took for a step too long.
  const std::optional<Error>& obstacle() const { return obstacle_; }

 private:
  class Attempt;
  struct Petsc;

  std::unique_ptr<Petsc> petsc_;
  std::optional<Error> obstacle_;
};

/// The largest density, or the range of the value, of each part of a path. Collective.
std::vector<double> sizes_of(const PathLayout& layout, std::span<const double> path);

}  // namespace fpk
