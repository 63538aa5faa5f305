#pragma once

#include <span>
#include <vector>

#include "grid/field.hpp"

/// Stencils along one axis of equal cells. They work in place, and are collective.
namespace fpk::line_filter {

/// The weights of the nodes from -4 to 5 in the polynomial through them, at a place from 0 to 1.
std::array<double, 10> interpolation_weights(double place);
inline constexpr int first_interpolated = -4;

/// The weights of the sum of series[k] times the k-th power of the second difference, from the
/// centre outwards.
std::vector<double> of_second_differences(std::span<const double> series);

/// The weights go from the centre outwards. Walls are mirrors.
void convolve(Field& field, int axis, std::span<const double> weights);

/// The derivative by the index, of order 10. Beside a wall it is of order 2.
void differentiate(Field& field, int axis);

/// The L1 norm of a quarter of the tenth differences, summed over the axes. It falls with the
/// spacing as the errors of a scheme of high order do.
double roughness(const Field& field);

}  // namespace fpk::line_filter
