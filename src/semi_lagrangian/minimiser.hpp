#pragma once

#include <array>
#include <optional>
#include <vector>

#include "semi_lagrangian/bellman.hpp"

namespace fpk {

/// Positions of an axis's walls in cells, or infinities: all walls, or those that do not mirror.
std::array<double, 2> wall_positions(const Axis& axis, bool with_mirrors);

/// value = keep value + weight running cost.
void add_running_cost(Field& value, double keep, double weight, const RowSource* running);

/// The best control over one step. Since |alpha|^2 is a sum over axes, the minimum is taken one
/// axis at a time, and exactly in each cell of the interpolant.
class Minimiser {
 public:
  /// How far things move in a step, in cells along each axis.
  struct Reach {
    Point control{};
    Point drift{};
    Point noise{};  ///< For a unit of sqrt(time).
  };

  explicit Minimiser(const Grid& grid);

  /// Bounds the best control by the slopes of the value, and measures the motion. Collective.
  Reach measure(Field& value, const Motion& motion, const Costs& costs, double step);

  /// value(x) = min of step c |alpha|^2 / 2 + value(x + step (b + alpha)). It is monotone unless
  /// `cubic`. Collective.
  void apply(Field& value, const Motion& motion, const Costs& costs, double step,
             const Reach& reach, bool cubic);

 private:
  /// What a pass along any axis needs.
  struct Pass {
    const Motion& motion;
    const Costs& costs;
    double step;
    const Reach& reach;
    bool cubic;
  };

  void share_out_speed(Field& value, double max_speed);
  void try_shares(int axis, Field& value, const Pass& pass, double speed);
  void fill_halo(int axis, Field& value, const Reach& reach);
  /// Minimises along an axis at no more than `speed`, and within `speeds_` if the pass is cubic.
  /// With `keep_lower`, the target keeps its own values where they are lower.
  void search_along(int axis, const Field& value, const Pass& pass, double speed, Field& target,
                    bool keep_lower);

  const Grid& grid_;
  Field spare_;
  std::vector<Field> speeds_;  ///< The speed limit of each axis, for the cubic step.
  std::vector<Field> stages_;  ///< The value after each axis but the last, for one share of speed.
  std::optional<Field> prices_;
  std::array<std::vector<double>, 3> buffers_;
};

}  // namespace fpk
