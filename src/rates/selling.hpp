#pragma once

#include <array>

#include "grid/geometry.hpp"

namespace fpk {

using Tensor = std::array<Point, 3>;

/// A positive semidefinite matrix as the sum of weight e e' over lattice directions e, with no
/// weight negative. Jumps by +-e at those rates then have that diffusion.
struct Decomposition {
  struct Part {
    Index direction{};
    double weight = 0;
  };
  std::array<Part, 9> parts{};  ///< Selling's six, and one more along each axis.
  /// The part of its trace that had to be added along each axis with noise.
  double added = 0;
};

/// Selling's decomposition. The directions grow as the matrix nears a singular one, unless its
/// range lies along the lattice, so diffusion is added until none is longer than `reach` nodes.
///
/// Drift acts along the axes, and is of second order only where there is diffusion along them. So a
/// part of the diagonal is set aside for the axes first, if the matrix can spare it.
Decomposition decompose(const Tensor& matrix, int dimension, int reach);

}  // namespace fpk
