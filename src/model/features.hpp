#pragma once

#include <optional>

#include "model/analysis.hpp"

namespace fpk {

/// Something in a coefficient that lies between the nodes of a grid, such as a thin barrier or a
/// ripple whose period divides the spacing. A coarser grid misses it too, so no estimate sees it.
struct HiddenFeature {
  Place place;
  int axis;
  Point position;
};

/// Samples each coefficient finely along a few lines, and returns where it strays furthest beyond
/// its values at the nodes of `box` around. What is not a coordinate is held at a typical value.
std::optional<HiddenFeature> hidden_feature(const Problem& problem, const Population& population,
                                            const Box& box);

}  // namespace fpk
