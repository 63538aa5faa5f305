#pragma once

#include <vector>

#include "grid/obstacles.hpp"

namespace fpk {

/// The parts of a domain between which no face is open. Their order depends on the ranks. Calls but
/// `count` are collective.
class Components {
 public:
  explicit Components(const Obstacles& obstacles);

  int count() const { return count_; }
  std::vector<double> masses(const Field& density) const;

 private:
  int count_ = 0;
  std::vector<int> components_;  ///< Of the owned nodes, or -1 in a wall.
};

}  // namespace fpk
