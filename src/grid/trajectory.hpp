#pragma once

#include <span>

#include "grid/field.hpp"
#include "grid/rows.hpp"

namespace fpk {

/// A view of a field's owned values at consecutive time levels, in memory held elsewhere.
class Trajectory {
 public:
  Trajectory() = default;
  Trajectory(const Grid& grid, std::span<double> values) : grid_(&grid), values_(values) {}

  bool empty() const { return values_.empty(); }
  const Grid& grid() const { return *grid_; }
  std::span<double> values() const { return values_; }
  std::size_t levels() const { return values_.size() / grid_->owned().size(); }
  std::span<double> level(std::size_t level) const {
    return values_.subspan(level * grid_->owned().size(), grid_->owned().size());
  }

  /// Sets `field` to the values a `fraction` of the way from one level to the next.
  void interpolate(std::size_t from, double fraction, Field& field) const {
    if (fraction == 0) return field.load(level(from));
    const Block& owned = grid_->owned();
    for_each_row(owned, [&](const Row& row) {
      const double* before = &level(from)[owned.offset(row.first)];
      rows::combine(field.at(row.first), 1 - fraction, before, fraction, before + owned.size(),
                    row.count);
    });
    field.set_support(grid_->whole());
  }

 private:
  const Grid* grid_ = nullptr;
  std::span<double> values_;
};

}  // namespace fpk
