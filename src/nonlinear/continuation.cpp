#include "nonlinear/continuation.hpp"

#include <algorithm>
#include <cmath>

namespace fpk {
namespace {

/// Of the first stride.
constexpr double longest_stride = 3;
/// A failure at zero shows that less is negligible, by this factor, and at most by the second.
constexpr double closer = 16;
constexpr double closest = 5e4;

}  // namespace

double continue_to_zero(const Homotopy& homotopy, const std::function<StageEnd(double s)>& solve) {
  const bool geometric = homotopy.negligible > 0;
  double solved = homotopy.start;
  double stride = homotopy.stride;
  double negligible = homotopy.negligible;
  while (solved > 0 && stride >= homotopy.least_stride &&
         negligible * closest >= homotopy.negligible) {
    if (!geometric) stride = std::min(stride, solved);
    double next = geometric ? solved * std::exp(-stride) : solved - stride;
    if (next < negligible) next = 0;
    const StageEnd end = solve(next);
    if (end == StageEnd::out_of_work) break;
    if (end == StageEnd::failed) {
      if (next == 0) negligible = std::min(negligible, solved) / closer;
      stride /= 2;
      continue;
    }
    solved = next;
    if (end == StageEnd::solved_quickly)
      stride = std::min(2 * stride, longest_stride * homotopy.stride);
  }
  return solved;
}

}  // namespace fpk
