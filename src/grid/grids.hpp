#pragma once

#include <list>

#include "grid/grid.hpp"

namespace fpk {

/// One grid for each distinct box.
class Grids {
 public:
  /// The first time that a box is asked for, `partition` may say how to cut it.
  const Grid& of(const Box& box, const Partition* partition = nullptr) {
    for (const Grid& grid : grids_) {
      if (grid.box() == box) return grid;
    }
    return grids_.emplace_back(box, partition);
  }

 private:
  std::list<Grid> grids_;
};

}  // namespace fpk
