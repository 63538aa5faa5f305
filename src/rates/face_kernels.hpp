#pragma once

#include <cstddef>

namespace fpk::face {

/// A row of faces, with the lower node of each. The upper one is `next` further on.
struct Faces {
  const double* diffusion;
  const double* drift;
  double drift_scale;
  const double* falls;  ///< By face, what slopes add to the drift of both its nodes.
  std::ptrdiff_t next;
  int count;
};

/// The rates of `law_between` for equal cells, by vectors. Where the diffusion is rough, it sets
/// `up` to -1 instead.
void smooth_rates(const Faces& faces, double* up, double* down);

}  // namespace fpk::face
