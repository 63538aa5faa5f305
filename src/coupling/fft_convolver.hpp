#pragma once

#include <memory>
#include <optional>

#include "grid/field.hpp"

namespace fpk {

/// A discrete convolution by FFTW-MPI. Walled axes are padded with zeros, so that nothing wraps.
class FftConvolver {
 public:
  /// `weights` has no margin, and holds the offset zero at node `centre`. Collective.
  FftConvolver(const Grid& grid, const Field& weights, const Index& centre);
  ~FftConvolver();
  FftConvolver(const FftConvolver&) = delete;
  FftConvolver& operator=(const FftConvolver&) = delete;

  /// `masses` has no margin, and is overwritten. Collective.
  void apply(Field& masses, Field& result);

 private:
  class Transform;

  std::unique_ptr<Transform> transform_;
  std::vector<double> spectrum_;
  std::optional<Exchange> nodes_;
};

}  // namespace fpk
