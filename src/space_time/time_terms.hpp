#pragma once

#include <array>
#include <span>

#include "space_time/vector.hpp"

namespace fpk {

/// What ties the levels of a path together. The equation of each density and value is
///
///     these terms - step * (the rate of change that the generators give) = 0,
///
/// weighed by the volume of its cell. Calls that take whole vectors are collective.
class TimeTerms {
 public:
  virtual ~TimeTerms() = default;

  virtual double step(bool is_value, int level) const = 0;
  /// Adds the terms to a residual that holds the rest. `active` is 0 where there is no equation.
  virtual void add(std::span<const double> path, std::span<const char> active,
                   std::span<double> residual) = 0;

  /// The derivatives of a node's terms, per volume, by its own unknown at this level and at the two
  /// before it, which for a value are the two after.
  virtual void derivatives(std::span<const double> path, int part, int level,
                           std::span<std::array<double, 3>> by_node) const = 0;
  /// Adds what those leave out of the derivative in the direction of `change`. It follows an `add`
  /// on the same path.
  virtual void correct(std::span<const double> /*path*/, std::span<const char> /*active*/,
                       std::span<const double> /*change*/, std::span<double> /*product*/) const {}
};

}  // namespace fpk
