#pragma once

#include "fpk/coupling/statistics.hpp"
#include "grid/row_source.hpp"
#include "parallel/reduction.hpp"

namespace fpk {

/// The integral of `weight` against `density`, over one row or over this rank's part.
/// `mass` is the integral of the density over that row.
double row_moment(const RowSource& weight, const Field& density, const Row& row, double mass);
double local_moment(const RowSource& weight, const Field& density);

/// The statistics of a density, but for `absorbed`. Its sums travel with the next reduction.
class Tally {
 public:
  explicit Tally(const Field& density);
  Statistics statistics() const;  ///< Collective.

 private:
  int dimension_;
  Point middle_{};  ///< Positions count from here, so that a distant box loses no digits.
  std::array<double, 5> sums_{};  ///< The mass, three first moments, and the second.
  std::array<double, 2> maxima_{};
  PendingReduction reduction_;
};

inline Statistics statistics(const Field& density) { return Tally(density).statistics(); }

}  // namespace fpk
