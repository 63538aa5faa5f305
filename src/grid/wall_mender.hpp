#pragma once

#include "grid/obstacles.hpp"
#include "grid/resample.hpp"

namespace fpk {

/// A transfer from another grid mixes the two sides of a wall that is within a cell or two of that
/// grid. This gives the nodes there the values of their own side. All calls are collective.
class WallMender {
 public:
  /// `transfer` goes from the grid of `from` to that of `to`.
  WallMender(const Obstacles& from, const Obstacles& to, Transfer& transfer);

  /// Extends a transferred field up to the walls, without a slope.
  void mend(Field& image) const;

 private:
  const Obstacles& obstacles_;
  Field sound_;     ///< 1 where nothing is mixed, else 0.
  int layers_ = 0;  ///< How many nodes deep the rest may be.
};

}  // namespace fpk
