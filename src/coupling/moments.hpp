#pragma once

#include "fpk/coupling/statistics.hpp"
#include "grid/row_source.hpp"
#include "parallel/reduction.hpp"

namespace fpk {

/// A weight, and where its integral against a density adds up.
struct Integral {
  const RowSource* weight;
  double* sum;
};

/// Adds this rank's parts of the integrals over the owned `block`, in one pass, and returns its
/// mass.
double add_integrals(std::span<const Integral> integrals, const Field& density, const Block& block);
double local_moment(const RowSource& weight, const Field& density);

/// A moment, with what it is made of.
struct Weighing {
  /// Per mass, if it is to `normalise`. Collective.
  static Weighing of(const RowSource& weight, const Field& density, bool normalise);

  double net = 0;
  double gross = 0;  ///< Of the weight without its sign.
  /// The part of the mass on which it rests. For a condition, that is the part which meets it.
  double share = 0;
  double mass = 0;
};

/// The owned support, widened so that the last bit of an integral is the same for any support.
Block steady_support(const Field& density);

/// The statistics of a density, but for `absorbed`. Its sums travel with the next reduction.
class Tally {
 public:
  explicit Tally(const Field& density);
  Statistics statistics() const;  ///< Collective.

 private:
  int dimension_;
  Point middle_{};  ///< Positions count from here, so that a distant box loses no digits.
  std::array<double, max_axes + 2> sums_{};  ///< The mass, the first moments, and the second.
  std::array<double, 2> maxima_{};
  PendingReduction reduction_;
};

inline Statistics statistics(const Field& density) { return Tally(density).statistics(); }

}  // namespace fpk
