#pragma once

#include <optional>
#include <span>
#include <vector>

#include "grid/field.hpp"

/// The kernels of `remap` at order 9. Along one axis, they act on the cumulative mass M at the
/// faces,
///
///     M(x) <- the sum over paths of their weight times M(the foot of the path that ends at x),
///
/// whose differences are the new density. So mass is kept whatever the paths are. Lengths are in
/// cells. All calls are collective.
namespace fpk::line_remap {

/// A velocity along one axis.
struct Velocity {
  enum class Form {
    shear,     ///< It is the same all along each line.
    straight,  ///< It is linear along each.
    curved
  };
  Form form = Form::shear;

  /// Unless it is curved: for each line, its value at node 0 and its slope. The stride is 0 along
  /// an axis on which those do not depend.
  std::vector<std::array<double, 2>> lines;
  std::ptrdiff_t origin = 0;
  Strides strides{};
  /// Otherwise, its values at the nodes.
  std::optional<Field> samples;

  double speed = 0;                    ///< The largest on any rank,
  double steepness = 0;                ///< and the same for the slope of one that is curved.
  std::optional<double> common_slope;  ///< If all lines have it.
};

struct Path {
  double weight;
  double duration;
};

/// One map of the cumulative mass: by paths along a velocity, or else by a stencil.
struct Stage {
  Velocity* velocity = nullptr;
  std::vector<Path> paths = {};  ///< The weight that they leave over is that of staying.
  bool stops = false;            ///< Whether they end at a wall, or go on in its mirror image.

  std::vector<double> weights = {};  ///< From the centre outwards.
  bool limited =
      false;  ///< Whether no more than half of a cell's mass may cross each of its faces.
};

/// From values at points to means over cells along an axis, and back.
Stage to_means();
Stage to_points();

/// The heat equation, for the time in which it spreads a point to that deviation.
Stage spread(double deviation);

/// If the axis is not cut between ranks, all stages share one pass over the field.
void apply(std::span<const Stage> stages, int axis, Field& density);

/// Applies one of the two conversions along every axis.
void convert(const Stage& conversion, Field& density);

/// Makes `fine` Richardson's extrapolation from itself and `coarse`, for steps of second order that
/// are twice as long in that. Returns the L1 gap between the two, over the mass.
double extrapolate(Field& fine, const Field& coarse);

/// The nearest density in relative entropy that is nowhere negative and has the same mass.
/// `extrapolate` ends with it.
void project_on_positive(Field& density);

}  // namespace fpk::line_remap
