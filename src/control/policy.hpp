#pragma once

#include <array>
#include <optional>
#include <vector>

#include "control/bellman.hpp"

namespace fpk {

/// The control alpha = -grad(height) / c, cut down to the speed limit. The height is a value
/// function or a smoothed one. Its central gradient varies continuously with the crowd, which the
/// minimiser of the backward step does not.
class Policy {
 public:
  Policy(const Grid& grid, double max_speed);

  /// Both fields must outlive their use; a null `price` stands for c = 1. Collective.
  void follow(Field& height, const Field* price);

  Motion::Slope slope() const { return {height_, mobility_rows_ ? &*mobility_rows_ : nullptr}; }

  /// One component of alpha.
  void control(int axis, Field& out) const;

  /// out = density |alpha|^2 / 2.
  void energy(const Field& density, Field& out);

  /// This rank's part of the rate at which the crowd overpays, compared with the best control for
  /// `value`. Collective.
  double regret(Field& value, const Field& density);

 private:
  /// The dot product of two central gradients along a row.
  const double* gradient_product(const Field& one, const Field& other, const Row& row, int slot);
  double mobility(double squared_gradient, double price) const;

  const Grid& grid_;
  double max_speed_;
  const Field* height_ = nullptr;
  const Field* price_ = nullptr;
  std::optional<Field> mobility_;
  std::optional<FieldRows> mobility_rows_;
  std::array<std::vector<double>, 3> buffers_;
};

}  // namespace fpk
