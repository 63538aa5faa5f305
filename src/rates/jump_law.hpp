#pragma once

#include <array>

namespace fpk {

/// The law of all rates. A jump with the noise n and the speed s has the rate
///
///     max(s, 0) + n B(|s| / n),     s = drift + gain p,
///
/// where p is a player's gradient: the difference of the value along the jump, over the control
/// cost. B(x) = x / (e^x - 1) gives the fitted rates of Scharfetter and Gummel, and max(1 - x / 2,
/// 0) the central ones. B is a blend of the two, and without noise the rate is upwind.
///
/// That rate is the best for a cost whose Legendre transform is its integral over p, so the sum of
/// those integrals over the jumps of a node is its Hamiltonian and diffusion together. It is
/// convex, and its adjoint is the flux of the mass.
struct JumpLaw {
  struct Response {
    double rate;
    double slope;     ///< By the gradient.
    double integral;  ///< From no gradient.
  };

  double noise = 0;
  double drift = 0;
  double gain = 0;
  double length = 1;   ///< In cells.
  double width = 1;    ///< Of its face, over the volume of its cell.
  double central = 0;  ///< The part of B that is central.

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
    return {noise + gain * diffusion, drift, gain, length, width, central};
  }

  /// The rate without a control, and that of the jump back.
  double rate() const { return rate_at(drift); }
  double rate_back() const { return rate_at(-drift); }

  Response at(double gradient) const {
    return gain == 0 ? Response{drift, 0, drift * gradient} : steered(gradient);
  }

 private:
  double rate_at(double speed) const;
  Response spread(double peclet) const;
  Response steered(double gradient) const;
};

}  // namespace fpk
