#pragma once

#include "fpk/coupling/statistics.hpp"
#include "grid/row_source.hpp"

namespace fpk {

/// The integral of `weight` against `density`, over one row or over this rank's part.
double row_moment(const RowSource& weight, const Field& density, const Row& row);
double local_moment(const RowSource& weight, const Field& density);

/// Everything but `absorbed`. Collective.
Statistics statistics(const Field& density);

}  // namespace fpk
