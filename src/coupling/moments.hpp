#pragma once

#include "grid/row_source.hpp"

namespace fpk {

/// The integral of `weight` against `density`, over one row or over this rank's part.
double row_moment(const RowSource& weight, const Field& density, const Row& row);
double local_moment(const RowSource& weight, const Field& density);

/// What `diagnostics.csv` says of a density. Mean and variance are those of its living mass.
struct Statistics {
  double mass = 0;
  double absorbed = 0;
  Point mean{};
  double variance = 0;  ///< E |x - mean|^2.
  double minimum = 0;
  double maximum = 0;
};

/// Everything but `absorbed`. Collective.
Statistics statistics(const Field& density);

}  // namespace fpk
