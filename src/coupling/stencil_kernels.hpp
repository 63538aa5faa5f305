#pragma once

#include <cstddef>
#include <span>

/// The vector kernels of the mollifier. Weights are symmetric, and given from the centre outwards.
/// An output is apart from its input, and its value does not depend on its place in a row.
namespace fpk::stencil {

/// out[i] = the sum over k of weights[|k|] centre[i + k]. On the way it brings the row `upcoming`
/// into the cache.
void along_row(double* out, const double* centre, std::span<const double> weights, int count,
               const double* upcoming);

/// `across_rows` gives this many rows, which share their loads.
inline constexpr int batch = 4;

/// A batch of rows that lie evenly apart.
template <class Value>
struct Rows {
  Value* first;
  std::ptrdiff_t stride;
};

/// Row j of `out` = the sum over k of weights[|k|] times row j + k + the radius of `in`. It takes
/// whole vectors, and so may pass `count`. On the way it brings `upcoming` into the cache.
void across_rows(Rows<double> out, const double* const* in, std::span<const double> weights,
                 int count, Rows<const double> upcoming);

}  // namespace fpk::stencil
