#pragma once

#include <vector>

#include "grid/field.hpp"

namespace fpk {

/// Averages a density over the cells of a coarser grid of the same box.
///
/// Cells around nodes do not nest, so fine cells must be split. They are split along a limited
/// slope, which is of fourth order on a smooth density and leaves a spike whole.
class Restriction {
 public:
  Restriction(const Grid& fine, const Grid& coarse);   ///< Collective.
  void apply(const Field& fine, Field& coarse) const;  ///< Collective.

 private:
  const Grid& fine_;
  Block window_;
  Exchange gather_;
};

}  // namespace fpk
