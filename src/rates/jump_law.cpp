#include "rates/jump_law.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace fpk {
namespace {

/// The Taylor coefficients of B(x) for x^2, x^4 and so on: Bernoulli's numbers over factorials.
constexpr std::array taylor{0.083333333333333329,   -0.0013888888888888889,
                            3.3068783068783071e-05, -8.2671957671957675e-07,
                            2.08767569878681e-08,   -5.2841901386874932e-10,
                            1.3382536530684679e-11, -3.3896802963225827e-13,
                            8.5860620562778452e-15, -2.1748686985580619e-16};
/// They serve to rounding up to the first of these, and past the second B is lost to rounding.
constexpr double near = 1;
constexpr double far = 42;

/// B(x), its derivative, and its integral from zero, which is a Debye function.
JumpLaw::Response series(double x) {
  const double square = x * x;
  JumpLaw::Response sums{};
  for (int k = static_cast<int>(taylor.size()); k > 0; --k) {
    const double term = taylor[k - 1];
    sums = {sums.rate * square + term, sums.slope * square + 2 * k * term,
            sums.integral * square + term / (2 * k + 1)};
  }
  return {1 - x / 2 + square * sums.rate, x * sums.slope - 0.5,
          x * (1 - x / 4 + square * sums.integral)};
}

/// The same for any x that is not negative, by the reflection formula of the dilogarithm.
JumpLaw::Response bernoulli(double x) {
  constexpr double whole = std::numbers::pi * std::numbers::pi / 6;
  if (x <= near) return series(x);
  if (x >= far) return {0, 0, whole};
  const double decay = std::exp(-x);
  const double ratio = decay / (1 - decay);
  const double image =
      decay > 1e-4 ? -std::log(1 - decay) : decay * (1 + decay * (0.5 + decay / 3));
  return {x * ratio, ratio * (1 - x * (1 + ratio)), whole - x * image - series(image).integral};
}

}  // namespace

double JumpLaw::rate_at(double speed) const {
  const double size = std::abs(speed);
  const double peclet = size / noise;
  const double fitted = peclet == 0 ? noise : (peclet < 700 ? size / std::expm1(peclet) : 0);
  return std::max(speed, 0.0) + (1 - central) * fitted + central * std::max(noise - size / 2, 0.0);
}

/// B, its derivative and its integral.
JumpLaw::Response JumpLaw::spread(double peclet) const {
  const Response fitted = central < 1 ? bernoulli(peclet) : Response{};
  if (central == 0) return fitted;
  const double x = std::min(peclet, 2.0);
  return {std::lerp(fitted.rate, 1 - x / 2, central),
          std::lerp(fitted.slope, x < 2 ? -0.5 : 0, central),
          std::lerp(fitted.integral, x - x * x / 4, central)};
}

JumpLaw::Response JumpLaw::steered(double gradient) const {
  const double change = gain * gradient;
  const double speed = drift + change;
  const double before = std::max(drift, 0.0);
  const double after = std::max(speed, 0.0);
  Response found{after, speed > 0 ? gain : (speed == 0 ? gain / 2 : 0),
                 (before > 0 && after > 0 ? change : after - before) * (after + before) / 2};
  if (noise > 0) {
    const Response added = spread(std::abs(speed) / noise);
    found.rate += noise * added.rate;
    found.slope = gain * (speed > 0 ? 1 + added.slope : -added.slope);
    // The difference of two integrals would cancel.
    if (std::abs(change) < 1e-5 * noise)
      return {found.rate, found.slope, (found.rate - found.slope * gradient / 2) * gradient};
    const double start =
        drift != 0 ? std::copysign(spread(std::abs(drift) / noise).integral, drift) : 0;
    found.integral += noise * noise * (std::copysign(added.integral, speed) - start);
  }
  found.integral /= gain;
  return found;
}

}  // namespace fpk
