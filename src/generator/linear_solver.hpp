#pragma once

#include <memory>
#include <span>

#include "generator/jumps.hpp"

namespace fpk {

/// Solves (keep - step Q') x = b for masses x, where `keep` is diagonal and positive. With
/// keep = 1 that is a step of the implicit Euler method.
///
/// The mass of b is shared out between keep x and what leaks, and x is not negative unless b is.
/// Every call is collective.
class LinearSolver {
 public:
  /// Direct in 1D, and by Krylov iterations with multigrid above.
  static std::unique_ptr<LinearSolver> make(const Grid& grid);
  /// The memory of one for so many directions of jumps.
  static double bytes(const Grid& grid, int directions);

  virtual ~LinearSolver() = default;

  /// An empty `keep` stands for ones.
  virtual void set(const Jumps& jumps, double step, std::span<const double> keep = {}) = 0;

  /// `x` holds a guess. An iteration may stop once it has cut the guess's residual by `enough`.
  /// Returns whether it converged.
  virtual bool solve(std::span<const double> b, std::span<double> x, double enough = 0) = 0;

  /// The error of a solve, as a part of the mass.
  virtual double tolerance() const = 0;
  /// The largest product of a step and a rate at which `keep` is not lost to rounding.
  virtual double longest_step() const = 0;

  /// All the work so far, in the units of `Stepper::work`.
  double work() const { return work_; }

 protected:
  double work_ = 0;
};

}  // namespace fpk
