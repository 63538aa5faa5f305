#pragma once

#include <memory>
#include <span>

#include "grid/field.hpp"
#include "rates/jumps.hpp"

namespace fpk {

/// Solves (keep - step Q') x = b for masses x, where `keep` is diagonal and positive. With
/// keep = 1 that is a step of the implicit Euler method.
///
/// The mass of b is shared out between keep x and what leaks, and x is not negative unless b is.
/// Chains that switch into each other are its layers, which follow one another in each vector.
/// Every call is collective.
class LinearSolver {
 public:
  using Layers = std::span<const Jumps* const>;

  /// Direct in 1D, and by Krylov iterations with multigrid above. `fractions` has the open parts of
  /// each layer's cells, or null.
  static std::unique_ptr<LinearSolver> make(const Grid& grid,
                                            const std::vector<const Field*>& fractions = {nullptr});
  /// The memory of each layer of one, for so many directions of jumps.
  static double bytes(const Grid& grid, int directions, int layers);

  virtual ~LinearSolver() = default;

  /// An empty `keep` stands for ones.
  virtual void set(Layers layers, double step, std::span<const double> keep) = 0;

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
