#pragma once

#include <span>
#include <vector>

#include "linear/smoother.hpp"

namespace fpk {

/// What `DirectSolver` does, for a stencil that is a narrow band. It is then cheaper than a single
/// cycle's set-up, at any size.
class BandSolver {
 public:
  /// Whether it is a steady state on a line with two ends, on one rank, and no option asks for
  /// PETSc's factors.
  static bool suits(const Stencil& stencil);

  void factorise(const Stencil& stencil, std::span<const Proxy> proxies);
  void solve(std::span<const double> right, std::span<double> x) const;

 private:
  void assemble(const Stencil& stencil, std::span<const Proxy> proxies);
  double* diagonal(int row) { return &band_[std::size_t{1} * row * (2 * half_ + 1) + half_]; }
  const double* diagonal(int row) const {
    return &band_[std::size_t{1} * row * (2 * half_ + 1) + half_];
  }

  int rows_ = 0;
  int half_ = 0;           ///< The entries on each side of the diagonal.
  std::size_t first_ = 0;  ///< Of the owned unknowns, in a vector.
  /// Row by row: L, the inverse pivot, and U. The inverse is 0 for an unknown without an equation.
  std::vector<double> band_;
};

}  // namespace fpk
