#pragma once

#include "control/control_search.hpp"
#include "grid/archive.hpp"

namespace fpk {

/// What a solve has learnt about the named controls of a population. It stays as it is while
/// Newton's method runs.
struct Regularisation {
  double reach = 16;  ///< As in `ControlSearch::Setup`.
  ControlSearch::Rugged rugged =
      ControlSearch::Rugged::nowhere;  ///< Where each search must look around.
  /// These are measured anew on each grid. By axis: the range of the drift over that of the slope
  /// of the value.
  bool measured = false;
  std::array<double, 3> mobility{};
  Controls blend{};  ///< As in `ControlSearch::Setup`.

  bool operator==(const Regularisation&) const = default;

  void archive(Archive& archive) {
    archive.number("reach", reach);
    archive.number("rugged", rugged);
    archive.number("measured", measured);
    for (int k = 0; k < 3; ++k) {
      archive.number("mobility." + std::to_string(k), mobility[k]);
      archive.number("blend." + std::to_string(k), blend[k]);
    }
  }
};

}  // namespace fpk
