#pragma once

#include <span>
#include <vector>

#include "grid/obstacles.hpp"
#include "rates/jumps.hpp"

namespace fpk {

/// For two differences of something: (2 ahead + behind) / 3 where they are close, and within a
/// multiple of the smaller where not. Differences that are small beside its `level` are those of a
/// smooth extremum, and are not clipped. It is zero if either is NaN.
inline double koren_limiter(double ahead, double behind, double level = 0) {
  constexpr double smooth_part = 0.15;
  const double product = ahead * behind + smooth_part * smooth_part * level * level;
  const double size = 2 * (ahead - behind) * (ahead - behind) + 3 * product;
  return size > 0 ? product / size * (2 * ahead + behind) : 0;
}

/// Takes the fitted flux F = r+ m_i - r- m_i+1 of each face to second order at any Peclet number P:
///
///     F + |s| (r+ + r-) limiter(the differences of g up and downwind),
///     g = sign(P) F / (r+ + r-),   s = coth(P / 2) / 2 - 1 / P,     e^P = r+ / r-.
///
/// Without noise s is 1/2, and this is MUSCL with Koren's smooth limiter. The correction is a
/// change of the upwind rate, so mass and sign are kept, and it vanishes with F, so Boltzmann
/// states are. Calls that are not const are collective.
class FluxCorrection {
 public:
  /// `obstacles` may be null.
  FluxCorrection(const Grid& grid, const Obstacles* obstacles);
  static double bytes(const Grid& grid) {
    return (3 * grid.dimension() + 4) * grid.field_bytes(grid.on_all_axes(2));
  }

  /// Takes up the fitted rates.
  void take(const Jumps& jumps);
  /// Their s, on the face after each node.
  const Field& upwinding(int axis) const { return axes_[axis].upwinding; }
  /// Whether the correction for those masses is worth its cost, beside the error of the diffusive
  /// flux. Both are of second order where the grid resolves the noise, so this does not hang on the
  /// grid.
  bool matters(std::span<const double> masses);
  /// Sets the rates along the axes to the corrected ones, or back to the fitted.
  void apply(std::span<const double> masses, Jumps& jumps);
  void undo(Jumps& jumps) const;

 private:
  /// Of the face after each node.
  struct Faces {
    Field up;    ///< The rates from the node,
    Field down;  ///< which lead back through the face before.
    Field upwinding;
  };

  void load(std::span<const double> masses);
  Block faces_of(int axis, int margin) const;
  void find_corrections(int axis);

  const Grid& grid_;
  std::vector<Faces> axes_;
  Field volumes_;
  Field masses_;
  Field levels_;  ///< g, or NaN where a face is closed.
  Field corrections_;
};

}  // namespace fpk
