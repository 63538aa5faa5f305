#include "transport/shift.hpp"

#include <limits>

#include "grid/rows.hpp"

namespace fpk {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr int slots = 4;

}  // namespace

void Shift::aim(Flow& flow, double duration, const Block& region) {
  const Grid& grid = *grid_;
  axis_ = flow.axis;
  reach_ = flow.reach(duration);
  stops_ = flow.stops;
  alike_ = !flow.samples;
  buffers_.resize(std::size_t{2} * slots * (grid.owned().extent(0) + 1));
  Block faces = alike_ ? grid.owned() : grid.owned().intersection(region);
  if (!faces.empty()) --faces.begin[axis_];
  if (alike_) {
    line_.assign(faces.extent(axis_), 0.5 - flow.constant * duration);
  } else {
    if (!feet_) feet_.emplace(grid, shifted({}, axis_, 1));
    flow.trace(-duration, 0.5, faces, *feet_);
  }
  // The outer face of a wall's cell lies on the wall. Unless that absorbs, nothing gets past it.
  for (int side = 0; side < 2; ++side) {
    if (!stops_[side] || grid.wall(axis_, side).empty()) continue;
    const double on_wall = side == 0 ? 1 : 0;
    if (alike_) {
      (side == 0 ? line_.front() : line_.back()) = on_wall;
    } else if (grid.axis(axis_).sides[side] != Boundary::absorb) {
      const int face = side == 0 ? -1 : grid.axis(axis_).cells;
      feet_->fill(faces.slab(axis_, face, face + 1), on_wall);
    }
  }
}

Shift::Taken Shift::apply(const Field& density, const Blend& blend, Field& target) {
  const double length = grid_->axis(axis_).cells;
  return run({density,
              blend,
              target,
              target.owned_support(),
              {stops_[0] ? 0 : -infinity, stops_[1] ? length : infinity},
              stops_});
}

void Shift::apply_folded(const Field& density, const Blend& blend, Field& target, Shift& opposite,
                         std::array<bool, 2> absorb) {
  const Axis& axis = grid_->axis(axis_);
  if (axis.periodic()) return static_cast<void>(apply(density, blend, target));
  const double length = axis.cells;
  const Block& owned = grid_->owned();
  run({density, blend, target, owned, {0, length}, stops_});
  const auto mirrors = [&](int side) { return !stops_[side] && !absorb[side]; };
  const Blend add{blend.weight, &target, 1};
  if (mirrors(0)) {
    opposite.run({density, add, target, owned.slab(axis_, 0, reach_ + 1), {-infinity, 0}, stops_});
  }
  if (mirrors(1)) {
    opposite.run({density,
                  add,
                  target,
                  owned.slab(axis_, axis.cells - reach_, axis.nodes()),
                  {length, infinity},
                  stops_});
  }
}

shift::Cuts Shift::cuts(int slot) {
  const std::size_t length = buffers_.size() / slots / 2;
  double* first = &buffers_[length * 2 * slot];
  return {first, first + length};
}

Shift::Taken Shift::run(const Pass& whole) {
  if (whole.block.empty()) return {};
  Pass pass = whole;
  pass.ends = {whole.ends[0] && whole.block.begin[axis_] == 0,
               whole.ends[1] && whole.block.end[axis_] == grid_->axis(axis_).nodes()};
  return axis_ == 0 ? run_along_rows(pass) : run_across_rows(pass);
}

void Shift::cut(const Pass& pass, const Row& faces, shift::Cuts cuts) {
  const double* feet = nullptr;
  if (alike_) {
    feet = &line_[faces.first[axis_] + 1 - grid_->owned().begin[axis_]];
    if (axis_ != 0) {
      rows::fill(this->cuts(2).cell, *feet, faces.count);
      feet = this->cuts(2).cell;
    }
  } else {
    feet = feet_->at(faces.first);
  }
  shift::cut({pass.density, axis_, faces}, feet, pass.bounds, cuts);
}

void Shift::gather(const Pass& pass, const Row& cells, shift::Cuts lower, shift::Cuts upper,
                   double factor) const {
  const Blend& blend = pass.blend;
  shift::gather({pass.density, axis_, cells}, lower, upper, factor * blend.weight,
                blend.base != nullptr ? blend.base->at(cells.first) : nullptr, blend.keep,
                pass.target.at(cells.first));
}

/// The mass between an absorbing wall and the foot of the face on it.
double Shift::outflow(const Pass& pass, const Row& cells, int side, shift::Cuts face) {
  const Axis& axis = grid_->axis(axis_);
  const double wall = side * axis.cells;
  if (axis.sides[side] != Boundary::absorb) return 0;
  const Row outside{shifted(cells.first, axis_, side == 0 ? -1 : 1), cells.count};
  const Row far_face{shifted(outside.first, axis_, side == 0 ? -1 : 0), cells.count};
  double* lost = cuts(2).cell;
  rows::fill(lost, 0, cells.count);
  shift::cut({pass.density, axis_, far_face}, lost, {wall, wall}, cuts(3));
  shift::gather({pass.density, axis_, outside}, side == 0 ? cuts(3) : face,
                side == 0 ? face : cuts(3), 2 * pass.blend.weight, nullptr, 0, lost);
  if (axis_ == 0) return lost[0] * grid_->volume(cells.first);
  return grid_->integrate(cells, rows::sum(lost, cells.count), lost[0], lost[cells.count - 1]);
}

Shift::Taken Shift::run_along_rows(const Pass& pass) {
  Taken absorbed{};
  const shift::Cuts faces = cuts(0);
  for_each_row(pass.block, [&](const Row& row) {
    cut(pass, {shifted(row.first, 0, -1), row.count + 1}, faces);
    const int last = row.count - 1;
    const Blend& blend = pass.blend;
    std::array<double, 2> kept{};
    for (int side = 0; blend.base != nullptr && side < 2; ++side) {
      kept[side] = blend.keep * blend.base->at(row.first)[side * last];
    }
    gather(pass, row, faces, faces + 1, 1);
    for (int side = 0; side < 2; ++side) {
      if (!pass.ends[side]) continue;
      const int wall = side * last;
      double& half_cell = pass.target.at(row.first)[wall];
      half_cell += half_cell - kept[side];
      absorbed[side] +=
          outflow(pass, {shifted(row.first, 0, wall), 1}, side, faces + side * row.count);
    }
  });
  return absorbed;
}

Shift::Taken Shift::run_across_rows(const Pass& pass) {
  Taken absorbed{};
  const int begin = pass.block.begin[axis_];
  const int end = pass.block.end[axis_];
  for_each_row(pass.block.slab(axis_, begin, begin + 1), [&](Row row) {
    shift::Cuts lower = cuts(0);
    shift::Cuts upper = cuts(1);
    cut(pass, {shifted(row.first, axis_, -1), row.count}, lower);
    if (pass.ends[0]) absorbed[0] += outflow(pass, row, 0, lower);
    for (int& j = row.first[axis_]; j < end; ++j) {
      cut(pass, row, upper);
      const bool last = pass.ends[1] && j == end - 1;
      gather(pass, row, lower, upper, last || (pass.ends[0] && j == begin) ? 2 : 1);
      if (last) absorbed[1] += outflow(pass, row, 1, upper);
      std::swap(lower, upper);
    }
  });
  return absorbed;
}

}  // namespace fpk
