#pragma once

#include <span>
#include <vector>

#include "grid/field.hpp"

namespace fpk {

/// A linear map from values along one axis to the cells of another.
struct AxisMap {
  /// The weights of consecutive source values in one target cell.
  struct Stencil {
    int first = 0;
    std::vector<double> weights;
  };
  std::vector<Stencil> stencils;

  /// The source values that it reads, as [begin, end).
  std::array<int, 2> reach() const;
};

/// Averages, over the cells of nodes [begin, end) of `target`, of the function that is linear
/// between the `knots` and zero outside them.
AxisMap average_linear(std::span<const double> knots, const Axis& target, int begin, int end);

/// The same for the function that is constant between each two `edges`.
AxisMap average_constant(std::span<const double> edges, const Axis& target, int begin, int end);

/// Applies one map per axis to a block of source values, axis by axis.
class Resampler {
 public:
  explicit Resampler(std::vector<AxisMap> maps);

  /// The source values that `apply` expects, with x running fastest.
  const Block& window() const { return window_; }
  void apply(std::span<const double> source, Field& target);

 private:
  std::vector<AxisMap> maps_;
  Block window_;
  std::array<std::vector<double>, 2> stages_;
};

/// Moves a field to another grid of the same dimension: each target cell gets the average of the
/// source's multilinear interpolant, which is zero outside the source's box or repeats if it is
/// periodic. That keeps mass and sign, and is of second order. Values at points are interpolated at
/// order 9 instead, which keeps neither.
class Transfer {
 public:
  Transfer(const Grid& from, const Grid& to);      ///< Collective.
  void apply(const Field& source, Field& target);  ///< Collective.

 private:
  Resampler resampler_;
  Exchange gather_;
  Field staged_;
  std::vector<double> window_;
};

/// An exchange from fields without a margin to an array of just the nodes of `window`, which may
/// be any block, and differ between ranks. Collective.
Exchange window_exchange(const Grid& grid, const Block& window);

}  // namespace fpk
