#pragma once

#include <algorithm>
#include <array>
#include <cmath>

namespace fpk {

/// How the rate of a jump answers a player's pull p, the fall in value along it over the control
/// cost. With B(s) = s / (e^s - 1), it is the fitted rate of the whole drift:
///
///     rate(p) = noise B(-(drift + gain p) / noise),
///
/// or the upwind one without noise. That is the best rate for a price whose Legendre transform is
/// the integral of rate(p), so the sum of those integrals over the jumps of a node is its
/// Hamiltonian and diffusion together. It is smooth and convex, and its adjoint is the fitted flux.
struct JumpLaw {
  struct Response {
    double rate;
    double slope;     ///< By the pull.
    double integral;  ///< From no pull.
  };

  double noise = 0;
  double drift = 0;
  double gain = 0;
  double length = 1;  ///< In cells.
  double width = 1;   ///< Of its face, over the volume of its cell.

  /// One that no player can change.
  static JumpLaw fixed(double rate) { return {0, rate}; }

  JumpLaw& operator*=(double factor) {
    noise *= factor;
    drift *= factor;
    gain *= factor;
    width *= factor;
    return *this;
  }
  JumpLaw operator*(double factor) const { return JumpLaw(*this) *= factor; }
  /// With more diffusion.
  JumpLaw widened(double diffusion) const {
    return {noise + gain * diffusion, drift, gain, length, width};
  }

  /// The rate without a control, and that of the jump back.
  double rate() const { return fitted(drift); }
  double rate_back() const { return fitted(-drift); }

  Response at(double pull) const {
    return gain == 0 ? Response{drift, 0, drift * pull} : steered(pull);
  }

 private:
  double fitted(double speed) const {
    const double peclet = std::abs(speed) / noise;
    return std::max(speed, 0.0) +
           (peclet == 0 ? noise : (peclet < 700 ? std::abs(speed) / std::expm1(peclet) : 0));
  }
  Response steered(double pull) const;
};

}  // namespace fpk
