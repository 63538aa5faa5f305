#pragma once

#include <optional>

#include "model/analysis.hpp"

/// What a problem states that is too fine for a grid.
namespace fpk {

/// Something in a coefficient that lies between the nodes of a grid, such as a thin barrier, a
/// spot, or a ripple whose period divides the spacing. A coarser grid misses it too, so no estimate
/// sees it.
struct HiddenFeature {
  Place place;
  int axis;
  Point position;
};

/// Where a coefficient strays furthest beyond its values at the 4^d nodes of `box` around, if that
/// is by more than those differ. What is not a coordinate is held at a typical value.
std::optional<HiddenFeature> hidden_feature(const Problem& problem, const Population& population,
                                            const Box& box);

/// A wall or a door of a condition that is too thin for a `Shape` to find.
struct ThinWall {
  int axis;
  double position;
  double width;
  double finest;  ///< The width that is sure to be found there.
};

/// It goes by the comparisons of a formula, so an opaque condition has none.
std::optional<ThinWall> thin_wall(const Coefficient& condition, const Box& box, double end);

}  // namespace fpk
