#include "semi_lagrangian/remap.hpp"

#include <cmath>

#include "grid/rows.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"
#include "semi_lagrangian/noise_law.hpp"
#include "semi_lagrangian/wall_layer.hpp"

namespace fpk {
namespace {

/// How one path of a noise step adds to its target. The first brings the mass that stays.
Shift::Blend blend_of(int path, int orders, const Field& density, const Field& target) {
  return {noise_law::weight(path % 4 / 2) / orders, path == 0 ? &density : &target,
          path == 0 ? noise_law::stay : 1};
}

}  // namespace

double Remap::bytes(const Grid& grid, const Motion& motion) {
  const SplitMotion::Census flows = SplitMotion::census(grid, motion);
  const double wide = grid.field_bytes(grid.on_all_axes(usual_margin));
  const int stencil_rows = grid.dimension() == 1 ? 4 : 2 * usual_margin;
  return flows.bytes + grid.field_bytes(grid.on_all_axes(1)) * flows.uneven +
         wide * (1 + flows.most_legs + std::min(flows.tapered, 1) + (flows.absorbing ? 1 : 0)) +
         grid.row_bytes() * (flows.shifts - flows.uneven + 2 * (flows.shifts - flows.stencils) +
                             (flows.stencils > 0 ? stencil_rows : 0));
}

double Remap::stiffness(double angle) const { return 2 - 2 * std::cos(angle); }

/// How far the mass will go is known only once the drift is sampled, so this is a guess.
Block Remap::reads(const Field& density) const {
  Index margin{};
  for (int a = 0; a < grid_.dimension(); ++a) margin[a] = std::max(12, grid_.axis(a).cells / 32);
  const Block near = grid_.spread(density.support(), margin);
  return 4 * near.size() < 3 * grid_.whole().size() ? near : grid_.whole();
}

bool Remap::prepare(const Field& density, const Motion& motion, double step) {
  const PhaseScope scope(Phase::transport);
  const bool changed = flows_.update(motion);
  parts_ = flows_.parts(step);
  step /= parts_;
  const bool noisy = !flows_.stages().empty();
  // Without noise between them, the two halves along the last axis are one shift.
  const std::size_t axes = flows_.drift().size();
  const std::size_t halved = noisy ? axes : (motion.rough ? 0 : (axes > 1 ? axes - 1 : axes));
  Block reachable = grid_.whole();
  if (flows_.window() != grid_.whole()) {
    if (noisy || parts_ > 1) return false;
    Index moved{};
    Index read{};  // Paths are traced back from wherever the mass may end.
    for (std::size_t i = 0; i < axes; ++i) {
      const Flow& flow = flows_.drift()[i];
      const int reach = flow.reach(i < halved ? step / 2 : step);
      moved[flow.axis] = (i < halved ? 2 : 1) * (reach + 1);
      read[flow.axis] = moved[flow.axis] + reach + 4;
    }
    const Block needed = grid_.spread(density.support(), read);
    if (!needed.empty() && needed.intersection(flows_.window()) != needed) return false;
    reachable = grid_.spread(density.support(), moved);
  }
  if (changed || step != aimed_step_ || halved != halved_) aim(step, halved, reachable);
  return true;
}

void Remap::copy(Field& source, Field& density) {
  if (drifts_.empty() || !drifts_[0].is_short || flows_.drift()[0].axis != 0)
    return density.assign(source);
  density.clear_around(density.owned_support(), source.support());
  density.set_support(source.support());
  source_ = &source;
}

void Remap::begin(Field& density, const Motion& /*motion*/, double /*step*/,
                  std::vector<Halo>& /*spills*/) {
  const PhaseScope scope(Phase::transport);
  assert(density.support_holds());
  if (!jumps_.empty()) {
    density.set_support(grid_.whole());
    spare_.set_support(grid_.whole());
  }
  density.reserve(halo_);
  spare_.reserve(halo_);
  absorbed_ = {};
  for (int part = 0; part < parts_; ++part) {
    for (std::size_t i = 0; i < drifts_.size(); ++i) drift(density, i, 0);
    for (std::size_t stage = 0; stage < jumps_.size(); ++stage) {
      diffuse(density, stage);
    }
    for (std::size_t i = halved_; i-- > 0;) drift(density, i, 1);
  }
}

void Remap::aim(double step, std::size_t halved, const Block& region) {
  aimed_step_ = step;
  halved_ = halved;
  halo_ = {};
  const auto aim = [&](Shift& shift, Flow& flow, double duration) {
    shift.aim(flow, duration, region);
    halo_[flow.axis] = std::max(halo_[flow.axis], shift.halo()[flow.axis]);
  };
  std::vector<Flow>& flows = flows_.drift();
  while (drifts_.size() < flows.size()) drifts_.push_back({{Shift(grid_), Shift(grid_)}});
  while (drifts_.size() > flows.size()) drifts_.pop_back();
  for (std::size_t i = 0; i < flows.size(); ++i) {
    Drift& drift = drifts_[i];
    drift.tapered = wall_layer::needs_taper(grid_, flows_, flows[i].axis);
    drift.duration = i < halved ? step / 2 : step;
    drift.is_short = !drift.tapered && ShortShift::suits(flows[i], drift.duration);
    if (!drift.tapered && !drift.is_short) aim(drift.halves[0], flows[i], drift.duration);
    for (int half = 0; drift.tapered && half < 2; ++half) {
      wall_layer::taper(flows_, flows[i], step, half, tapered_);
      aim(drift.halves[half], tapered_, step / 2);
    }
  }
  jumps_.resize(flows_.stages().size());
  for (std::size_t s = 0; s < jumps_.size(); ++s) {
    const SplitMotion::Stage& stage = flows_.stages()[s];
    std::vector<Flow>& column = flows_.noise()[stage.column].flows;
    while (jumps_[s].size() < column.size())
      jumps_[s].push_back({Shift(grid_), Shift(grid_), Shift(grid_), Shift(grid_)});
    while (jumps_[s].size() > column.size()) jumps_[s].pop_back();
    for (std::size_t i = 0; i < column.size(); ++i) {
      for (int way = 0; way < 4; ++way) {
        const double duration = noise_law::lengths[way / 2] * std::sqrt(stage.part * step);
        aim(jumps_[s][i][way], column[i], way % 2 == 0 ? duration : -duration);
      }
    }
  }
}

void Remap::drift(Field& density, std::size_t index, int half) {
  Drift& drift = drifts_[index];
  const Flow& flow = flows_.drift()[index];
  const Block reached =
      grid_.spread(density.support(), shifted({}, flow.axis, flow.reach(drift.duration) + 1));
  if (drift.is_short) {
    density.set_support(reached);
    if (source_ != nullptr)
      return short_.along_rows(flow, drift.duration, *std::exchange(source_, nullptr), density);
    return short_.apply(flow, drift.duration, density);
  }
  spare_.clear_around(spare_.owned_support(), reached);
  spare_.set_support(reached);
  Shift& shift = drift.halves[drift.tapered ? half : 0];
  density.fill_halo(shift.halo());
  const Shift::Taken taken = shift.apply(density, {}, spare_);
  for (int side = 0; side < 2; ++side) absorbed_[loss::side(shift.axis(), side)] += taken[side];
  std::swap(density, spare_);
}

/// Absorbing costs three times as much, and changes nothing while the mass is far from the wall.
bool Remap::nears_absorbing_wall(const Field& density, std::size_t stage) {
  const std::vector<Flow>& flows = flows_.noise()[flows_.stages()[stage].column].flows;
  if (std::ranges::none_of(flows, [&](const Flow& flow) { return absorbs(grid_.axis(flow.axis)); }))
    return false;
  std::array<double, 2> largest{};  // Near such a wall, and anywhere.
  const auto note = [&](double& most, const Block& block) {
    for_each_row(block, [&](const Row& row) {
      most = std::max(most, rows::max_abs(density.at(row.first), row.count));
    });
  };
  for (std::size_t i = 0; i < flows.size(); ++i) {
    const int a = flows[i].axis;
    const Axis& axis = grid_.axis(a);
    const int reach = jumps_[stage][i].back().halo()[a];
    if (axis.sides[0] == Boundary::absorb) note(largest[0], grid_.owned().slab(a, 0, reach));
    if (axis.sides[1] == Boundary::absorb)
      note(largest[0], grid_.owned().slab(a, axis.nodes() - reach, axis.nodes()));
  }
  note(largest[1], grid_.owned());
  reduce({}, largest);
  return largest[0] > 1e-30 * largest[1];
}

/// A constant volatility along one mirrored or periodic axis. It gives what the four shifts would.
void Remap::spread_evenly(Field& density, int axis, double deviation) {
  density.fill_halo(shifted({}, axis, shift::Spread{.deviation = deviation}.reach() + 2));
  shift::for_each_sheet(grid_.owned(), axis, [&](const shift::Sheet& sheet) {
    shift::spread({sheet, sheet.of(std::as_const(density)), deviation, sheet.of(spare_)}, scratch_);
  });
}

void Remap::diffuse(Field& density, std::size_t stage) {
  const SplitMotion::Column& column = flows_.noise()[flows_.stages()[stage].column];
  std::vector<Jump>& jumps = jumps_[stage];
  const bool absorbing = nears_absorbing_wall(density, stage);
  const Flow& first = column.flows[0];
  if (jumps.size() == 1 && !absorbing && !first.samples && !first.stops[0] && !first.stops[1]) {
    spread_evenly(density, first.axis,
                  first.constant * std::sqrt(flows_.stages()[stage].part * aimed_step_));
  } else if (jumps.size() == 1 && !absorbing) {
    density.fill_halo(jumps[0].back().halo());
    for (int way = 0; way < 4; ++way)
      jumps[0][way].apply(density, blend_of(way, 1, density, spare_), spare_);
  } else {
    follow_paths(density, jumps, column.commutes, 0, spare_);
  }
  if (absorbing) absorb_images(density, stage);
  std::swap(density, spare_);
}

/// The method of images: for each path that ends past a wall, another has touched it and come back.
/// No cell gives more than it holds. What a cell gives is shared among the walls as they would take
/// it alone.
void Remap::absorb_images(Field& density, std::size_t stage) {
  const SplitMotion::Column& column = flows_.noise()[flows_.stages()[stage].column];
  std::vector<Jump>& jumps = jumps_[stage];
  int walls = 0;
  bool apart = jumps.size() == 1;  // Whether no cell is in reach of two walls.
  for (std::size_t i = 0; i < jumps.size(); ++i) {
    const int a = column.flows[i].axis;
    for (int side = 0; side < 2; ++side)
      walls |= grid_.axis(a).sides[side] == Boundary::absorb ? 1 << loss::side(a, side) : 0;
    apart = apart && 2 * jumps[i].back().halo()[a] <= grid_.axis(a).cells;
  }
  if (!inside_) inside_.emplace(grid_);
  follow_paths(density, jumps, column.commutes, walls, *inside_);
  for_each_row(grid_.owned(), [&](const Row& row) {
    const double* all = spare_.at(row.first);
    double* taken = inside_->at(row.first);
    for (int i = 0; i < row.count; ++i) taken[i] = std::min(all[i], 2 * (all[i] - taken[i]));
  });
  BySide shares{};
  for (int wall = 0; wall < loss::sides; ++wall) {
    if ((walls >> wall & 1) == 0) continue;
    const int a = wall / 2;
    const int middle = grid_.axis(a).nodes() / 2;
    if (walls == 1 << wall) {
      shares[wall] = inside_->local_integral();
    } else if (apart) {
      shares[wall] = inside_->local_integral(
          grid_.owned().slab(a, wall % 2 * middle, wall % 2 == 0 ? middle : grid_.axis(a).nodes()));
    } else {
      if (!one_side_) one_side_.emplace(grid_);
      follow_paths(density, jumps, column.commutes, 1 << wall, *one_side_);
      shares[wall] = one_side_->local_distance(spare_);
    }
  }
  double factor = 1;
  if (!apart && (walls & (walls - 1)) != 0) {
    std::array sums{inside_->local_integral(), std::accumulate(shares.begin(), shares.end(), 0.0)};
    reduce(sums, {});
    factor = sums[1] > 0 ? sums[0] / sums[1] : 0;
  }
  for (int wall = 0; wall < loss::sides; ++wall) absorbed_[wall] += factor * shares[wall];
  for_each_row(grid_.owned(), [&](const Row& row) {
    rows::combine(spare_.at(row.first), 1, spare_.at(row.first), -1, inside_->at(row.first),
                  row.count);
  });
}

/// A column with several axes moves along them one after the other. If the order matters, the
/// mean of two opposite orders cancels the false drift that either would bring. `absorbing` has a
/// bit for each side that is no mirror.
void Remap::follow_paths(Field& density, std::vector<Jump>& jumps, bool commute, int absorbing,
                         Field& target) {
  const int orders = commute ? 1 : 2;
  for (int path = 0; path < 4 * orders; ++path) {
    const int way = path % 4;
    const Shift::Blend blend = blend_of(path, orders, density, target);
    Field* from = &density;
    for (std::size_t leg = 0; leg < jumps.size(); ++leg) {
      Jump& jump = jumps[path < 4 ? leg : jumps.size() - 1 - leg];
      const bool last = leg + 1 == jumps.size();
      if (!last && !legs_[leg]) legs_[leg].emplace(grid_);
      Field& to = last ? target : *legs_[leg];
      from->fill_halo(jump[way].halo());
      jump[way].apply_folded(*from, last ? blend : Shift::Blend{}, to, jump[way ^ 1],
                             {(absorbing >> 2 * jump[way].axis() & 1) != 0,
                              (absorbing >> 2 * jump[way].axis() & 2) != 0});
      from = &to;
    }
  }
}

}  // namespace fpk
