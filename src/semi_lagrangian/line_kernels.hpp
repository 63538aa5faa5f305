#pragma once

#include "semi_lagrangian/shift_kernels.hpp"

/// The vector kernels of the backward step. Lengths are in cells.
///
/// Between nodes, a value is linear or cubic. The cubic takes the second differences at the two
/// ends of its cell, each limited to twice the other and to zero if their signs differ, so that it
/// is the straight line beside a kink.
namespace fpk::line {

/// out = keep base + weight (value at `away` scale cells from each node, kept between two walls).
/// A null `base` is 0, and `out` may be `base`.
struct Lookup {
  const double* away = nullptr;
  double scale = 1;
  std::array<double, 2> walls{};
  bool cubic = false;
  double weight = 1;
  const double* base = nullptr;
  double keep = 0;
};
void look_up(const Lookup& lookup, const shift::Lines& value, double* out);

/// out = the least of price (z - p)^2 / 2 + value(z) over z between the walls, where p is where
/// the drift alone leads. Going to p is free even if a wall is in the way. Ghosts past a wall must
/// be mirror images.
struct Search {
  const double* drift = nullptr;  ///< p = node + drift_scale drift. Null stands for zero.
  double drift_scale = 0;
  const double* price = nullptr;  ///< Null stands for one.
  double price_scale = 1;
  /// If not zero, `price` is a line with ghosts and this stride, and is averaged along the path.
  std::ptrdiff_t price_stride = 0;
  const double* limit = nullptr;  ///< A bound on |z - p|. Null stands for none.
  std::array<double, 2> walls{};
  int reach = 1;  ///< The minimum lies within this many cells of p.
  bool cubic = false;
};
void minimise(const Search& search, const shift::Lines& value, double* out);

}  // namespace fpk::line
