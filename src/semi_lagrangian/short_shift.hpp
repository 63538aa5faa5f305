#pragma once

#include <vector>

#include "semi_lagrangian/flow.hpp"

namespace fpk {

/// What `Shift` does to a drift that moves no face by more than half a cell, as it does wherever
/// stability sets the step. Each foot then lies in a cell next to its face, so tracing, cutting and
/// gathering are one pass over the density, in place.
class ShortShift {
 public:
  static bool suits(const Flow& drift, double duration);

  /// The drift must have been measured, and the support must have room for it. Collective.
  void apply(const Flow& drift, double duration, Field& density);
  /// The same along x, into the support of a target that may be another field.
  void along_rows(const Flow& drift, double duration, Field& density, Field& target);

 private:
  void prepare(const Flow& drift, Field& density);
  void across_rows(const Flow& drift, double duration, Field& density);

  std::vector<double> fluxes_;
};

}  // namespace fpk
