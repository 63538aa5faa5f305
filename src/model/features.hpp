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
/// Above three axes, where no quadrature finds its peaks, `initial` counts too.
std::optional<HiddenFeature> hidden_feature(const Problem& problem, const Population& population,
                                            const Box& box);

/// A place on an axis that needs cells no wider than `spacing`.
struct Feature {
  int axis;
  double position;
  double spacing;
};

/// Those that are much narrower than the cells of `box`, and stay in their place: spots, layers,
/// walls and doors, and the jumps that no average over a cell can stand for. It has none of a
/// coefficient that would need narrow cells all along an axis, as a thin ring does.
std::vector<Feature> narrow_features(const Problem& problem, const Population& population,
                                     const Box& box, double accuracy);

/// Whether its initial data are a function with no known jump.
bool starts_smoothly(const Population& population);

/// Points on the peaks of its initial data that are narrower than a cell, up to three axes.
std::vector<Point> initial_peaks(const Population& population);

/// By axis, the rising places at which a comparison of that coordinate alone changes, within a box.
std::array<std::vector<double>, max_axes> edges_of(const Coefficient& function, const Box& box);

/// Whether mass may gather on a point or a line: no noise reaches some axis, or one jumps.
bool may_be_singular(const Population& population);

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
