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
  using Vector = std::array<const RowSource*, max_axes>;

  /// Motion down a gradient: that of a potential, or of a player's value.
  struct Slope {
    const Field* height;                  ///< With one layer of ghosts filled.
    const RowSource* mobility = nullptr;  ///< Null stands for one.
    std::int64_t revision = 0;            ///< If not zero, it changes whenever the slope does.
  };

  /// Makes the height of the first slope from a density, in 2D.
  class Bands {
   public:
    virtual ~Bands() = default;
    /// The most in a band.
    virtual int rows() const = 0;
    /// Makes the height hold for a band, and no longer for the last. Bands come in order and are
    /// equally wide. Returns the first row of the density that later ones read.
    virtual int sample(const Block& band) = 0;
  };

  Vector drift{};
  std::vector<Slope> slopes;
  std::vector<Vector> volatility;  ///< By noise column.
  bool rough = false;              ///< Whether first order in time will do, as in a predictor.
  std::optional<Block> region;     ///< If given, the motion is known only there.
  Bands* bands = nullptr;          ///< If given, it is known only in their last band.

  /// Calls `visit(band, still_read)` for bands that make up an owned block, each while the motion
  /// holds there. Later bands read no row of the density before `still_read`.
  template <class Visitor>
  void for_each_band(const Block& block, Visitor&& visit) const {
    if (block.empty()) return;
    if (bands == nullptr) return visit(block, block.end[1]);
    // The first band is shorter, as it also needs the heights of a row on each side.
    for (int first = block.begin[1] - 2; first < block.end[1]; first += bands->rows()) {
      const Block band = block.slab(1, first, first + bands->rows());
      const int still_read = bands->sample(band);
      visit(band, band.end[1] == block.end[1] ? block.end[1] : still_read);
    }
  }

  /// The whole drift along an axis at the nodes of a row, with central differences for the slopes.
  /// The last so many slopes may be `left_out`. The result may lie in `buffer`.
  const double* velocity(int axis, const Row& row, double* buffer, std::size_t left_out = 0) const;
};

}  // namespace fpk
