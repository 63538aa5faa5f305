#pragma once

#include <cstdint>
#include <functional>

#include "grid/field.hpp"

namespace fpk {

/// Sets `out` from the `values` on a row.
using RowMap = std::function<void(const Row& row, const double* values, double* out)>;

/// A number per owned node that kernels read row by row. It need not be stored.
class RowSource {
 public:
  virtual ~RowSource() = default;

  /// The values on part of an owned row, valid until the next call.
  virtual const double* row(const Row& row) const = 0;

  /// False only if the values are the same all along an axis. All ranks give the same answer.
  virtual bool varies(int axis) const = 0;

  /// Changes whenever the values may have. All ranks give the same answer.
  virtual std::int64_t revision() const = 0;

  bool uniform() const {
    for (int a = 0; a < max_axes; ++a) {
      if (varies(a)) return false;
    }
    return true;
  }

  /// The owned cells that differ from `node` only on axes along which the values do not vary.
  Block cells_like(const Index& node, const Grid& grid) const {
    Block cells = grid.owned();
    for (int a = 0; a < grid.dimension(); ++a) {
      if (varies(a)) cells = cells.slab(a, node[a], node[a] + 1);
    }
    return cells;
  }

  /// The value at the first owned node.
  double first(const Grid& grid) const { return *row({grid.owned().begin, 1}); }

  /// Stores the values in the owned part of `region`.
  void copy_to(Field& field, const Block& region) const {
    for_each_row(region.intersection(field.grid().owned()),
                 [&](const Row& part) { write(part, field.at(part.first)); });
  }

 protected:
  virtual void write(const Row& part, double* out) const {
    std::copy_n(row(part), part.count, out);
  }
};

/// The rows of a field, which may change at any time.
class FieldRows final : public RowSource {
 public:
  explicit FieldRows(const Field& field) : field_(&field) {}
  const double* row(const Row& row) const override { return field_->at(row.first); }
  bool varies(int axis) const override { return axis < field_->grid().dimension(); }
  std::int64_t revision() const override { return ++revision_; }

 private:
  const Field* field_;
  mutable std::int64_t revision_ = 0;
};

}  // namespace fpk
