#pragma once

#include <vector>

#include "grid/obstacles.hpp"

namespace fpk {

/// The mollifier among obstacles or on unequal cells: heat spreads for the time deviation^2 / 2,
/// and no wall lets it through. In the open that is the Gaussian. It keeps the integral of a field,
/// and keeps a constant constant.
///
/// The exponential of the Laplacian is a Chebyshev series, whose terms each take one exchange. They
/// number about 7 sqrt(d) times the deviation in the smallest cells.
class HeatMollifier {
 public:
  /// `obstacles` may be null.
  HeatMollifier(const Grid& grid, const Obstacles* obstacles, double deviation);

  static bool is_needed(const Box& box, const Obstacles* obstacles) {
    return !box.is_uniform() || (obstacles != nullptr && obstacles->obstruct());
  }
  static double bytes(const Grid& grid) {
    return (2 + 2 * grid.dimension()) * grid.field_bytes(grid.on_all_axes(1));
  }

  void apply(const Field& source, Field& target);  ///< Collective.

 private:
  const Grid& grid_;
  std::vector<std::vector<double>> weights_;  ///< Of the neighbours in a step, by direction.
  std::vector<double> series_;
  std::array<Field, 2> terms_;
};

}  // namespace fpk
