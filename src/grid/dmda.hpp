#pragma once

#include <petscdm.h>

#include <span>

#include "grid/grid.hpp"
#include "parallel/petsc.hpp"

namespace fpk {

using Vector = Handle<Vec, VecDestroy>;
using Matrix = Handle<Mat, MatDestroy>;

/// The array of a vector, for a scope.
template <class Number>
class Opened {
 public:
  explicit Opened(Vec vector) : vector_(vector) {
    check(VecGetLocalSize(vector, &size_));
    if constexpr (std::is_const_v<Number>) {
      check(VecGetArrayRead(vector, &values_));
    } else {
      check(VecGetArray(vector, &values_));
    }
  }
  ~Opened() {
    if constexpr (std::is_const_v<Number>) {
      static_cast<void>(VecRestoreArrayRead(vector_, &values_));
    } else {
      static_cast<void>(VecRestoreArray(vector_, &values_));
    }
  }
  Opened(const Opened&) = delete;
  Opened& operator=(const Opened&) = delete;

  std::span<Number> operator*() const { return {values_, static_cast<std::size_t>(size_)}; }

 private:
  Vec vector_;
  Number* values_ = nullptr;
  PetscInt size_ = 0;
};
using Read = Opened<const double>;
using Written = Opened<double>;

/// Global vectors and matrices of a grid's DMDA. A vector holds the owned nodes with x running
/// fastest, as `Field::store` does. Every call is collective.
class Dmda {
 public:
  /// With several `layers`, a rank's part of a vector holds one field after the other.
  explicit Dmda(const Grid& grid, int layers = 1);

  Vector vector() const;

  /// A matrix with an entry at each pair of `rows` and `columns`, which may be other ranks' and may
  /// repeat. Its values are then set in that order, by `MatSetValuesCOO`. Entries can lie further
  /// apart than a block is wide, which a DMDA's own stencil cannot.
  Matrix matrix(std::span<PetscInt> rows, std::span<PetscInt> columns) const;

  /// The place of any node in the vectors. Not collective.
  PetscInt number(const Index& node, int layer = 0) const;

 private:
  const Grid& grid_;
  int layers_;
  PetscInt first_ = 0;
};

}  // namespace fpk
