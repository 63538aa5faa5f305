#pragma once

#include <deque>

#include "grid/grid.hpp"

namespace fpk {

/// One grid for each distinct box.
class Grids {
 public:
  /// Collective the first time that a box is asked for.
  const Grid& of(const Box& box) {
    for (const Grid& grid : grids_) {
      if (grid.box() == box) return grid;
    }
    return grids_.emplace_back(box);
  }

 private:
  std::deque<Grid> grids_;
};

}  // namespace fpk
