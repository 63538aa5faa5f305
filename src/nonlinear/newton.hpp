#pragma once

#include <functional>
#include <memory>
#include <span>

#include "nonlinear/tolerance.hpp"
#include "parallel/error.hpp"

namespace fpk {

/// Equations F(x) = 0 for a vector that is shared out among ranks, with their Jacobian J. The
/// entries of F must weigh alike in its norm. Every call is collective.
class NonlinearSystem {
 public:
  virtual ~NonlinearSystem() = default;

  /// It may set the entries of x that are given.
  virtual void evaluate(std::span<double> x, std::span<double> residual) = 0;
  /// At the x that was evaluated last. `directly` asks for a preconditioner that copes with more,
  /// whatever it costs.
  virtual void linearise(std::span<const double> x, bool directly) = 0;
  virtual void multiply(std::span<const double> change, std::span<double> product) = 0;
  virtual void precondition(std::span<const double> residual, std::span<double> change) = 0;

  /// Keeps a trial from x within the bounds of the unknowns, and returns how far it has moved.
  virtual Distance confine(std::span<const double> x, std::span<double> trial) = 0;
  /// Takes a trial towards where solutions are likely, given that distance for the whole step.
  /// Returns whether it is worth evaluating.
  virtual bool temper(std::span<const double> /*x*/, std::span<double> /*trial*/,
                      const Distance& /*whole*/, bool /*is_whole*/) {
    return true;
  }
  /// The relative error that the last residual shows in unknowns which have no size to go by.
  virtual double unsettled(std::span<const double> /*residual*/) const { return 0; }
  /// Whether an error may be that of an iterate, and not of the equations.
  virtual bool forgives(const Error& /*error*/) { return false; }
};

/// Newton's method, x <- x - s J^-1 F(x), by PETSc's SNES and GMRES. Their options -newton_snes_*
/// and -newton_ksp_* apply.
///
/// The part s is halved while F is far above its recent values, or is not defined. It has converged
/// when a whole step changes x by less than the tolerance.
class Newton {
 public:
  /// The vectors that it keeps, as a rule.
  static constexpr int vectors = 20;

  struct Options {
    Tolerance tolerance;
    int most_steps = 30;
    /// Whether whole steps converge from anywhere, as they do for a convex F with a monotone J.
    bool is_convex = false;
    /// What GMRES takes the residual down by. With 0, that follows the last step.
    double reduction = 0;
    /// How far above the tolerance the rounding of F may keep the steps.
    double rounding_floor = 1;
  };
  struct Step {
    Distance change;
    int krylov_iterations;
    bool is_last = false;
  };
  /// Called after each step, when x is the new iterate. It may throw.
  using Monitor = std::function<void(const Step&)>;

  /// Starts the parts of PETSc that it needs.
  Newton();
  ~Newton();

  /// Returns whether it converged. If it throws `Stopped`, x is the last iterate. Collective.
  bool solve(NonlinearSystem& system, std::span<double> x, const Options& options,
             const Monitor& monitor);
  /// Frees what it keeps for the next solve of the same vector. Collective.
  void release();

 private:
  class Attempt;
  struct Petsc;

  std::unique_ptr<Petsc> petsc_;
};

}  // namespace fpk
