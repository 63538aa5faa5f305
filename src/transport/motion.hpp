#pragma once

#include <array>
#include <optional>
#include <vector>

#include "grid/row_source.hpp"

namespace fpk {

/// The coefficients of dX = (drift - sum of mobility grad height) dt + volatility dW, frozen for
/// one step.
struct Motion {
  /// One entry per axis; null stands for zero.
  using Vector = std::array<const RowSource*, 3>;

  /// Motion down a gradient: that of a potential, or of a player's value.
  struct Slope {
    const Field* height;                  ///< With one layer of ghosts filled.
    const RowSource* mobility = nullptr;  ///< Null stands for one.
    std::int64_t revision = 0;            ///< If not zero, it changes whenever the slope does.
  };

  Vector drift{};
  std::vector<Slope> slopes;
  std::vector<Vector> volatility;  ///< By noise column.
  bool rough = false;              ///< Whether first order in time will do, as in a predictor.
  std::optional<Block> region;     ///< If given, the motion is known only there.

  /// The whole drift along an axis at the nodes of a row, with central differences for the slopes.
  /// The last so many slopes may be `left_out`. The result may lie in `buffer`.
  const double* velocity(int axis, const Row& row, double* buffer, std::size_t left_out = 0) const;
};

}  // namespace fpk
