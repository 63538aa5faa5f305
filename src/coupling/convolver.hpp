#pragma once

#include <optional>
#include <vector>

#include "coupling/fft_convolver.hpp"
#include "grid/quadrature.hpp"
#include "grid/rows.hpp"

namespace fpk {

/// (K * m)(x) = the integral over the box of K(x - y) m(y) dy, with the nearest image of y on a
/// periodic axis. K is averaged over a cell at each offset, so it may have an integrable pole.
/// A smooth one may be taken at points.
///
/// A kernel that vanishes outside a few cells is applied as a stencil, and any other by FFT.
class Convolver {
 public:
  enum class Method { cheaper, stencil, fft };

  /// Defers an error that names `owner` if the kernel is not finite. Collective.
  Convolver(const Grid& grid, const LineFunction& kernel, const Place& owner,
            Method method = Method::cheaper, NodeValues values = NodeValues::means);

  /// The memory that one would keep, and how much more it takes while it is made.
  static std::array<double, 2> bytes(const Grid& grid, const LineFunction& kernel);

  void apply(const Field& density, Field& result);  ///< Collective.

  /// Bounds on the Laplacian of the result: per unit of the largest density, and per unit of mass.
  std::array<double, 2> curvature() const { return curvature_; }

 private:
  void apply_stencil(Field& result);

  const Grid& grid_;
  Field masses_;
  Index radius_{};
  std::vector<rows::Tap> taps_;
  std::optional<FftConvolver> fft_;
  bool never_negative_ = false;
  std::array<double, 2> curvature_{};
};

}  // namespace fpk
