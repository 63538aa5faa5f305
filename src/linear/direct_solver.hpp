#pragma once

#include <memory>
#include <span>

#include "linear/smoother.hpp"

namespace fpk {

inline bool is_steady_line(const Stencil& stencil) {
  return stencil.levels() == 1 && stencil.lattice().nodes() == stencil.lattice().count(0);
}

/// A sparse LU factorisation of a stencil, by PETSc. Its options -coarse_pc_* apply. Vectors are as
/// for `Smoother`. Every call is collective.
class DirectSolver {
 public:
  /// Coarse functions that obstacles have cut down can depend on each other.
  static constexpr double diagonal_excess = 1e-12;

  DirectSolver(const Stencil& stencil, std::span<const Proxy> proxies);
  ~DirectSolver();

  /// Whether so many unknowns can be shared out among ranks, or are few enough not to be.
  static bool takes(double unknowns);

  void solve(std::span<const double> right, std::span<double> x);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace fpk
