#pragma once

#include <functional>

#include "grid/field.hpp"

namespace fpk {

/// Evaluates a function at `count` points that differ only in x. The other coordinates are those
/// of `rest`.
using LineFunction =
    std::function<void(const double* x, const Point& rest, double* out, int count)>;

/// What is known of a function beforehand.
struct Singularities {
  std::vector<Point> peaks = {};
  std::array<std::vector<double>, max_axes> edges = {};  ///< Where it jumps, by axis.
};

/// Sets each node to the average of `function` over its cell.
///
/// A cell is settled by two fixed rules if they agree. Otherwise it is integrated axis by axis with
/// bisection, which finds jumps, narrow peaks and integrable singularities at the node or a face.
/// A feature that no sample sees is missed, so coarse grids are sampled more finely than their
/// cells, and more finely still while every sample is zero. The cell of each of the `peaks` is cut
/// there. Above three dimensions, it takes just two Gauss points along each axis, on either side of
/// each of the `edges`. Collective.
void cell_averages(const LineFunction& function, Field& averages, const Singularities& known = {});

/// The same, unless the grid holds points and the function is `continuous` and finite at them. Then
/// each node gets its value. Collective.
void node_values(const LineFunction& function, bool continuous, Field& values,
                 const Singularities& known = {});

/// The memory that it takes on the way: a row, which in 1D is the whole block.
inline double cell_average_bytes(const Grid& grid) { return grid.row_bytes(); }

}  // namespace fpk
