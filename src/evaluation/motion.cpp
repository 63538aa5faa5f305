#include "evaluation/motion.hpp"

#include "grid/rows.hpp"

namespace fpk {

const double* Motion::velocity(int axis, const Row& row, double* buffer,
                               std::size_t left_out) const {
  const double* total = drift[axis] != nullptr ? drift[axis]->row(row) : nullptr;
  for (const Slope& slope : std::span(slopes).first(slopes.size() - left_out)) {
    const double* height = slope.height->at(row.first);
    const std::ptrdiff_t stride = slope.height->stride(axis);
    rows::add_difference(buffer, total, -0.5 * slope.height->grid().cells_per_length(axis),
                         slope.mobility != nullptr ? slope.mobility->row(row) : nullptr,
                         height + stride, height - stride, row.count);
    total = buffer;
  }
  if (total != nullptr) return total;
  rows::fill(buffer, 0, row.count);
  return buffer;
}

}  // namespace fpk
