#include "finite_volume/control_survey.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "parallel/error.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A linear control goes from one bound to the other over about this many cells.
constexpr double blended_cells = 4;

/// Keeps a measure to a ladder, so that rounding does not make it differ between numbers of ranks.
double on_ladder(double size) {
  return size > 0 ? std::exp2(std::ceil(2 * std::log2(size) - 0.137) / 2) : 0;
}

/// Gives all ranks the error of the lowest one that has any.
void share(std::optional<Error>& error) {
  if (error) defer(*error);
  try {
    raise_deferred();
  } catch (const Error& agreed) {
    error = agreed;
  }
}

}  // namespace

void ControlSurvey::look_at_bounds(const ControlSearch::Node& node,
                                   const std::array<Controls, 2>& box, const ControlTerms& terms) {
  const auto on_wall = [](const ControlledJump& way) { return way.upwind_fraction < 1; };
  for (int j = 0; j < node.cost.count; ++j) {
    for (int side = 0; side < 2; ++side) {
      if (node.policy.controls[j] != box[side][j] || box[side][j] == node.bounds[side][j]) continue;
      found_escape();
      if (stage_ != Stage::course || unbounded_ || std::isfinite(node.bounds[side][j])) continue;
      const std::string& name = population_.controls[j].name;
      const bool wall_is_free = std::ranges::any_of(node.cost.ways, on_wall) &&
                                std::ranges::none_of(node.cost.ways, &ControlledJump::barred);
      unbounded_ = InputError(
          place_of(population_, population_.running_cost ? "running-cost" : ""),
          fmt::format(
              "{} unbounded below {}: it pays to take the control {} to {}infinity. Give {}, or a "
              "cost that grows faster with {}{}",
              population_.running_cost ? "is" : "has a cost that is", terms.describe(node.number),
              name, side == 0 ? "minus " : "", BoundKey{name, side}.text(), name,
              wall_is_free
                  ? "; or use boundary = constrain, if the wall should not stop a player for free"
                  : ""));
    }
  }
  for (const ControlledJump& way : node.cost.ways) {
    const double speed = trespass_ ? 0 : node.cost.trespass(way, node.step);
    if (speed == 0) continue;
    const Coefficient& given = population_.drift[way.axis];
    trespass_ = InputError(
        place_of(population_,
                 given ? fmt::format("drift.{}", population_.box.names[way.axis]) : ""),
        fmt::format("{} out through the wall {}.{} {}, by {:.3g} at the least, and no control can "
                    "avoid that. Widen the bounds of the controls, move the wall, or use no-flux "
                    "in place of constrain there",
                    given ? "points" : "drifts", population_.box.names[way.axis],
                    side_names[way.width > 0 ? 1 : 0], terms.describe(node.number),
                    speed * grid_.axis(way.axis).spacing()));
  }
}

void ControlSurvey::look(const ControlSearch::Node& node, const std::array<Controls, 2>& box,
                         const ControlTerms& terms) {
  look_at_bounds(node, box, terms);
  const NodeCost& cost = node.cost;

  const auto note = [&](int at, double value) { maxima_[at] = std::max(maxima_[at], value); };
  for (std::size_t k = 1; k < cost.ways.size(); ++k) {
    const ControlledJump& down = cost.ways[k - 1];
    const ControlledJump& up = cost.ways[k];
    const int a = up.axis;
    if (down.axis != a || node.kind == ControlSearch::Rugged::at_edges || up.barred ||
        cost.drift[a].slope == Controls{})
      continue;
    const double speed = cost.drift[a].value + (up.drift / up.width + down.drift / down.width) / 2;
    note(drift + a, speed);
    note(minus_drift + a, -speed);
    note(slope + a, std::max(up.width * up.difference, down.width * down.difference));
    note(minus_slope + a, -std::min(up.width * up.difference, down.width * down.difference));
  }
  sums_[nodes] += 1;
  const Controls& gradient = node.whole.slope;
  for (int j = 0; j < cost.count; ++j) {
    const double range = node.bounds[1][j] - node.bounds[0][j];
    if (!std::isfinite(range) || node.jets[channel::cost].hessian[j][j] > 0) continue;
    sums_[flat + j] += 1;
    sums_[stakes + j] += std::abs(gradient[j]) * range;
  }
}

void ControlSurvey::close() {
  reduce(sums_, maxima_);
  share(unbounded_);
  share(trespass_);
}

void ControlSurvey::measure(bool blends, Regularisation& regularisation) const {
  for (int a = 0; a < grid_.dimension(); ++a) {
    const double slopes = maxima_[slope + a] + maxima_[minus_slope + a];
    const double speeds = std::min(maxima_[drift + a], maxima_[minus_drift + a]);
    const double range = maxima_[drift + a] + maxima_[minus_drift + a];
    // Where nobody goes one of the two ways, there is no ridge.
    const double secant = slopes > 0 && speeds > 1e-6 * range ? range / slopes : 0;

    regularisation.mobility[a] = on_ladder(secant * std::pow(grid_.axis(a).spacing(), 2));
  }
  for (std::size_t j = 0; j < population_.controls.size(); ++j) {
    const bool linear = blends && sums_[flat + j] > 0.02 * sums_[nodes];
    regularisation.blend[j] = linear ? on_ladder(blended_cells * sums_[stakes + j] /
                                                 (sums_[flat + j] * most_cells(grid_.box())))
                                     : 0;
  }
  regularisation.measured = true;
}

}  // namespace fpk
