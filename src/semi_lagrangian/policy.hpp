#pragma once

#include <optional>
#include <vector>

#include "semi_lagrangian/bellman.hpp"

namespace fpk {

/// The control alpha = -grad(height) / c, cut down to the speed limit. The height is a value
/// function or a smoothed one. Its central gradient varies continuously with the crowd, which the
/// minimiser of the backward step does not.
class Policy {
 public:
  Policy(const Grid& grid, double max_speed);

  /// The speed at which noise alone takes mass from a node on a wall of an axis.
  using Escape = std::function<double(const Index& node, int axis)>;

  /// Both fields must outlive their use; a null `price` stands for c = 1. The height is mirrored at
  /// walls, so no control acts across one. But where the one-sided slope calls for more speed away
  /// from a wall than `escape` gives, the control makes up the rest. Collective.
  void follow(Field& height, const Field* price, const Escape& escape = {});

  Motion::Slope slope() const { return {height_, mobility_rows_ ? &*mobility_rows_ : nullptr}; }

  /// One component of alpha.
  void control(int axis, Field& out) const;

  /// out = density |alpha|^2 / 2. The two may be one field.
  void energy(const Field& density, Field& out);

 private:
  /// The square of the central gradient along a row.
  const double* squared_gradient(const Row& row);
  void release_from_walls(Field& height, const Field* price, const Escape& escape) const;
  double mobility(double squared_gradient, double price) const;

  const Grid& grid_;
  double max_speed_;
  const Field* height_ = nullptr;
  std::optional<Field> mobility_;
  std::optional<FieldRows> mobility_rows_;
  std::vector<double> buffer_;
};

}  // namespace fpk
