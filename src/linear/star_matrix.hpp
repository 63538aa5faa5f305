#pragma once

#include <optional>
#include <span>
#include <vector>

#include "grid/field.hpp"

namespace fpk {

/// A matrix that ties each node only to its neighbours along the axes, and its incomplete LU
/// factors on each rank's block. It needs no indices, so both are several times as fast as PETSc's.
/// Vectors are laid out as `Field::store` does.
class StarMatrix {
 public:
  explicit StarMatrix(const Grid& grid);

  /// `entries` has the diagonal, and then what each node sends in each direction of `Jumps`.
  /// Nothing may go through a wall.
  void set(std::span<const double> entries);
  /// Collective.
  void multiply(const double* x, double* product);

  void factorise();
  void precondition(const double* residual, double* x);

 private:
  /// What a node on a face of the block sends to the ghost beyond it.
  struct Crossing {
    std::ptrdiff_t from;
    Index node;
    Index ghost;
    int direction;
    double entry = 0;
  };

  const Grid& grid_;
  int size_;
  Index strides_{};
  std::vector<double> diagonal_;
  /// By axis, each row's entries for the nodes before and after it within the block.
  std::array<std::vector<double>, max_axes> before_;
  std::array<std::vector<double>, max_axes> after_;
  std::vector<double> inverse_pivots_;
  std::vector<double> row_;
  std::vector<Crossing> crossings_;
  std::optional<Field> spill_;  ///< All zeros on the owned nodes between products.
};

}  // namespace fpk
