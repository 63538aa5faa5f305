#pragma once

#include <optional>
#include <vector>

#include "space_time/generators.hpp"

namespace fpk {

/// The columns of the Jacobian for the populations on one grid: their densities and values, and
/// then whatever else their equations read.
class SpaceTimeColumns {
 public:
  struct Column {
    int part = -1;               ///< That it is, or is a mollified copy of on this grid.
    double deviation = 0;        ///< Of that mollifier.
    std::optional<Input> input;  ///< By which coefficients read it.
  };

  SpaceTimeColumns(const Problem& problem, const SpaceTimeLayout& layout, const Grid& grid);

  const std::vector<Column>& all() const { return columns_; }
  int fields() const { return fields_; }
  /// The field of a part, or -1.
  int field(int part) const;
  /// The column with the value that a player's mass follows.
  int followed(int population) const;

 private:
  const SpaceTimeLayout& layout_;
  std::vector<Column> columns_;
  int fields_ = 0;
};

}  // namespace fpk
