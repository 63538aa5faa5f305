#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "grid/field.hpp"

/// The vector kernels that cut cells and hand on their parts. Each takes a whole sheet of rows,
/// since on a small grid a call for each row would cost as much as the row.
namespace fpk::shift {

/// Rows that lie `pitch` values apart.
template <class Value>
struct Rows {
  Value* first = nullptr;
  std::ptrdiff_t pitch = 0;

  Value* operator[](int row) const { return first + row * pitch; }
};

/// Rows of cells that follow each other along y, or along a later axis if mass moves on that.
struct Sheet {
  int axis;
  Index first;
  int count;  ///< Of cells in a row.
  int rows;

  Rows<const double> of(const Field& field) const { return {field.at(first), pitch(field)}; }
  Rows<double> of(Field& field) const { return {field.at(first), pitch(field)}; }

 private:
  std::ptrdiff_t pitch(const Field& field) const { return field.stride(std::max(axis, 1)); }
};

template <class Visitor>
void for_each_sheet(const Block& block, int axis, Visitor&& visit) {
  const int along = std::max(axis, 1);
  for_each_row(block.slab(along, block.begin[along], block.begin[along] + 1), [&](const Row& row) {
    visit(Sheet{axis, row.first, row.count, block.extent(along)});
  });
}

/// target = keep base + weight (the mass between the feet of a cell's two faces).
struct Move {
  Sheet sheet;
  Rows<const double> density;
  /// Of the face after each node, counted from the node. Those before the sheet are read too.
  Rows<const double> feet;
  bool one_foot_a_row = false;
  bool bounded = false;  ///< Whether feet must yet be kept between the two positions of `bounds`.
  std::array<double, 2> bounds{};
  std::array<bool, 2> half_cells{};  ///< At the two ends along the axis.
  double weight = 1;
  Rows<const double> base;  ///< Null stands for zero. It may be the target.
  double keep = 0;
  Rows<double> target;
};

void move(const Move& move, std::vector<double>& scratch);

/// The mass on a line between two places, which are in cells from `node`.
double mass_between(const double* node, std::ptrdiff_t stride, double from, double to);

/// The noise of `noise_law` with a constant deviation, in cells.
struct Spread {
  Sheet sheet;
  Rows<const double> density;
  double deviation;
  Rows<double> target;

  /// How many cells away mass can come from. The density needs two more ghosts than that.
  int reach() const;
};

void spread(const Spread& spread, std::vector<double>& scratch);

}  // namespace fpk::shift
