#pragma once

#include <array>
#include <cstddef>
#include <span>

/// The vector kernels of the mollifier. Weights are symmetric, and given from the centre outwards.
/// An output is apart from its input, and its value does not depend on which kernel gave it.
namespace fpk::stencil {

/// Two rows to bring into the cache on the way.
using Upcoming = std::array<const double*, 2>;

/// out[i] = the sum over k of weights[|k|] centre[i + k].
void along_row(double* out, const double* centre, std::span<const double> weights, int count,
               Upcoming upcoming);

/// `across_rows` is fastest on this many rows, which share their loads.
inline constexpr int batch = 4;

/// out[i + j out_stride] = the sum over k of weights[|k|] centre[i + (j + k) stride], for j below
/// `rows`.
void across_rows(double* out, std::ptrdiff_t out_stride, const double* centre,
                 std::ptrdiff_t stride, std::span<const double> weights, int count, int rows);

}  // namespace fpk::stencil
