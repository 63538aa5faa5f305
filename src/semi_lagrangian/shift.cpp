#include "semi_lagrangian/shift.hpp"

#include <limits>

namespace fpk {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

}  // namespace

void Shift::aim(Flow& flow, double duration, const Block& region) {
  const Grid& grid = *grid_;
  axis_ = flow.axis;
  reach_ = flow.reach(duration);
  stops_ = flow.stops;
  alike_ = flow.alike;
  Block faces = grid.owned().intersection(region);
  if (!faces.empty()) --faces.begin[axis_];
  if (alike_) {
    line_.resize(grid.owned().extent(axis_) + 1 + row_slack);
    for (int a = 0; a < max_axes; ++a)
      faces = a == axis_ ? faces : faces.slab(a, 0, faces.begin[a] + 1);
  } else if (!feet_) {
    feet_.emplace(grid, shifted({}, axis_, 1));
  }
  const auto feet = [&](const Row& row) {
    return alike_ ? &line_[in_line(row.first)] : feet_->at(row.first);
  };
  const shift::SpaceTimeVector path = flow.prepare_paths(grid, -duration, 0.5);
  for_each_row(faces, [&](const Row& row) { flow.trace(path, row, feet(row)); });
  // The outer face of a wall's cell lies on the wall. Unless that absorbs, nothing gets past it.
  for (int side = 0; side < 2; ++side) {
    if (!stops_[side] || grid.axis(axis_).sides[side] == Boundary::absorb) continue;
    const int face = side == 0 ? -1 : grid.axis(axis_).cells;
    for_each_row(faces.slab(axis_, face, face + 1),
                 [&](const Row& row) { std::fill_n(feet(row), row.count, 1 - side); });
  }
}

Shift::Taken Shift::apply(const Field& density, const Blend& blend, Field& target) {
  const Block block = target.owned_support();
  run(density, blend, target, block, {});
  Taken taken{};
  for (int side = 0; side < 2; ++side) {
    if (stops_[side] && grid_->axis(axis_).sides[side] == Boundary::absorb)
      taken[side] =
          blend.weight * outflow(density, grid_->wall(axis_, side).intersection(block), side);
  }
  return taken;
}

void Shift::apply_folded(const Field& density, const Blend& blend, Field& target, Shift& opposite,
                         std::array<bool, 2> absorb) {
  const Axis& axis = grid_->axis(axis_);
  if (axis.periodic()) return static_cast<void>(apply(density, blend, target));
  const double length = axis.cells;
  const Block& owned = grid_->owned();
  run(density, blend, target, owned, {{0, length}});
  const auto mirrors = [&](int side) { return !stops_[side] && !absorb[side]; };
  const Blend add{blend.weight, &target, 1};
  if (mirrors(0))
    opposite.run(density, add, target, owned.slab(axis_, 0, reach_ + 1), {{-infinity, 0}});
  if (mirrors(1)) {
    opposite.run(density, add, target, owned.slab(axis_, axis.cells - reach_, axis.nodes()),
                 {{length, infinity}});
  }
}

shift::Rows<const double> Shift::feet_of(const shift::Sheet& sheet) const {
  if (!alike_) return sheet.of(feet_.value());
  return {&line_[in_line(sheet.first)], axis_ == 0 ? 0 : 1};
}

void Shift::run(const Field& density, const Blend& blend, Field& target, const Block& block,
                std::optional<std::array<double, 2>> bounds) {
  shift::for_each_sheet(block, axis_, [&](const shift::Sheet& sheet) {
    shift::move(
        {.sheet = sheet,
         .density = sheet.of(density),
         .feet = feet_of(sheet),
         .one_foot_a_row = alike_ && axis_ != 0,
         .bounded = bounds.has_value(),
         .bounds = bounds.value_or(std::array<double, 2>{}),
         .half_cells = {stops_[0] && block.begin[axis_] == 0,
                        stops_[1] && block.end[axis_] == grid_->axis(axis_).nodes()},
         .weight = blend.weight,
         .base = blend.base != nullptr ? sheet.of(*blend.base) : shift::Rows<const double>(),
         .keep = blend.keep,
         .target = sheet.of(target)},
        scratch_);
  });
}

/// The mass between an absorbing wall and the foot of the face on it.
double Shift::outflow(const Field& density, const Block& wall, int side) const {
  double total = 0;
  for_each_node(wall, [&](const Index& node) {
    const Index face = shifted(node, axis_, side - 1);
    const double foot = (alike_ ? line_[in_line(face)] : feet_.value()[face]) + (side - 1);
    if (foot == 0) return;
    total += 2 * grid_->volume(node) *
             shift::mass_between(density.at(node), density.stride(axis_), std::min(foot, 0.0),
                                 std::max(foot, 0.0));
  });
  return total;
}

}  // namespace fpk
