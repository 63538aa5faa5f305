#pragma once

#include <array>
#include <vector>

#include "grid/field.hpp"

namespace fpk {

/// Some consecutive nodes of all of a rank's lines along an axis.
struct Segments {
  const double* data = nullptr;
  std::ptrdiff_t origin = 0;
  Strides strides{};
  int begin = 0;
  int end = 0;
};

/// The ghosts of a field along one axis, kept apart from it. In six dimensions a margin would be
/// several times the block. They go by a PetscSF on the DMDA's ranges, a whole layer of the earlier
/// axes at a time.
class LineGhosts {
 public:
  /// The ghosts below, the owned nodes, and the ghosts above. They hold until the next call. There
  /// are none past a wall, or unless the axis is cut between ranks. Collective.
  std::array<Segments, 3> fetch(const Field& field, int axis, int width);

 private:
  std::array<std::vector<double>, 2> values_;
};

}  // namespace fpk
