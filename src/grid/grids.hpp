#pragma once

#include <list>
#include <map>
#include <memory>

#include "grid/obstacles.hpp"

namespace fpk {

/// One grid for each distinct box, and the obstacles of each population that has any.
class Grids {
 public:
  explicit Grids(NodeValues values = NodeValues::means) : values_(values) {}

  /// The first time that a box is asked for, `partition` may say how to cut it.
  const Grid& of(const Box& box, const Partition* partition = nullptr) {
    for (const Grid& grid : grids_) {
      if (grid.box() == box) return grid;
    }
    return grids_.emplace_back(box, partition, values_);
  }

  void confine(int population, std::unique_ptr<Obstacles> obstacles) {
    obstacles_[population] = std::move(obstacles);
  }
  /// Null if it has none.
  const Obstacles* obstacles(int population) const {
    const auto found = obstacles_.find(population);
    return found != obstacles_.end() ? found->second.get() : nullptr;
  }

  /// A density of a population, all zeros, whose integrals leave out the obstacles.
  Field density(int population, const Box& box) {
    Field field(of(box));
    if (const Obstacles* cut = obstacles(population)) field.confine(&cut->fractions());
    return field;
  }

 private:
  NodeValues values_;
  std::list<Grid> grids_;
  std::map<int, std::unique_ptr<Obstacles>> obstacles_;
};

}  // namespace fpk
