#pragma once

#include <array>
#include <vector>

#include "fpk/model/problem.hpp"

namespace fpk {

/// A named control u that adds g u to the drift along one axis, and q u^2 + l u to the running
/// cost. That is the built-in control alpha = g (u - u0) at the control cost 2 q / g^2, where u0 =
/// -l / 2q is the cheapest.
struct QuadraticControl {
  int axis;
  double gain;           ///< g.
  Coefficient cheapest;  ///< u0, or empty for zero.
  std::array<double, 2> bounds;
};

/// A problem in which the built-in control takes the place of named ones wherever their formulas
/// show that it can. Its Hamiltonian is in closed form, where any other needs a search at each
/// node.
struct ClosedProblem {
  Problem problem;
  /// By population, the controls that have been replaced.
  std::vector<std::vector<QuadraticControl>> controls{problem.populations.size()};

  static ClosedProblem of(const Problem& stated);
};

}  // namespace fpk
