#pragma once

#include "fpk/solver/settings.hpp"

namespace fpk {

/// How far an iterate is from the next: the largest change of the unknowns that are wanted most,
/// and the largest change of any over the size of its kind.
struct Distance {
  double absolute = 0;
  double relative = 0;
};

/// A bound on one of those; the relative one, unless that is zero.
struct Tolerance {
  double absolute = 0;
  double relative = 0;

  static Tolerance of(const Settings& settings) {
    return {settings.tolerance, settings.tolerance > 0 ? 0 : settings.relative_tolerance};
  }

  /// The distance over the bound.
  double excess(const Distance& distance) const {
    return relative > 0 ? distance.relative / relative : distance.absolute / absolute;
  }
};

}  // namespace fpk
