#include "semi_lagrangian/remap_bellman.hpp"

#include <cmath>

#include "parallel/log.hpp"

namespace fpk {

RemapBellman::RemapBellman(const Grid& grid)
    : grid_(grid), flows_(grid), minimiser_(grid), spare_(grid), ones_(grid.owned().extent(0), 1) {}

void RemapBellman::step_back(Field& value, const Motion& motion, const Costs& costs, double step) {
  const PhaseScope scope(Phase::control);
  flows_.update(motion);
  const int parts = flows_.parts(step);
  step /= parts;
  const double keep = std::exp(-costs.discount * step / 2);
  const Motion still;
  for (int part = 0; part < parts; ++part) {
    add_running_cost(value, keep, keep * step / 2, costs.running);
    diffuse(value, step / 2);
    drift(value, step / 2, false);
    minimiser_.apply(value, still, costs, step, minimiser_.measure(value, still, costs, step),
                     true);
    drift(value, step / 2, true);
    diffuse(value, step / 2);
    add_running_cost(value, keep, step / 2, costs.running);
  }
}

void RemapBellman::follow(Flow& flow, double duration, Field& value, double weight,
                          const Field* base, double keep, Field& target) {
  const int axis = flow.axis;
  line::Lookup lookup{.away = ones_.data(),
                      .scale = flow.samples ? 1 : flow.constant * duration,
                      .walls = wall_positions(grid_.axis(axis), false),
                      .cubic = true,
                      .weight = weight,
                      .keep = keep};
  if (flow.samples) {
    if (!ends_) ends_.emplace(grid_);
    flow.trace(duration, 0, grid_.owned(), *ends_);
  }
  value.fill_halo(shifted({}, axis, flow.reach(duration) + 3));
  for_each_row(grid_.owned(), [&](const Row& row) {
    if (flow.samples) lookup.away = ends_->at(row.first);
    lookup.base = base != nullptr ? base->at(row.first) : nullptr;
    line::look_up(lookup, {value, axis, row}, target.at(row.first));
  });
}

void RemapBellman::drift(Field& value, double duration, bool reversed) {
  std::vector<Flow>& flows = flows_.drift();
  for (std::size_t i = 0; i < flows.size(); ++i) {
    follow(flows[reversed ? flows.size() - 1 - i : i], duration, value, 1, nullptr, 0, spare_);
    std::swap(value, spare_);
  }
}

void RemapBellman::diffuse(Field& value, double duration) {
  for (const SplitMotion::Stage& stage : flows_.stages()) {
    diffuse(value, flows_.noise()[stage.column], std::sqrt(3 * stage.part * duration));
  }
}

/// A value is continuous, so one length of jump is enough: 1/6 each way, and 2/3 in place.
void RemapBellman::diffuse(Field& value, SplitMotion::Column& column, double length) {
  const int paths = column.commutes ? 2 : 4;
  const std::size_t legs = column.flows.size();
  for (int path = 0; path < paths; ++path) {
    const double duration = path % 2 == 0 ? length : -length;
    Field* from = &value;
    for (std::size_t leg = 0; leg < legs; ++leg) {
      Flow& flow = column.flows[path < 2 ? leg : legs - 1 - leg];
      if (leg + 1 == legs) {
        follow(flow, duration, *from, 1.0 / (3 * paths), path == 0 ? &value : &spare_,
               path == 0 ? 2.0 / 3 : 1, spare_);
      } else {
        if (!legs_[leg]) legs_[leg].emplace(grid_);
        follow(flow, duration, *from, 1, nullptr, 0, *legs_[leg]);
        from = &*legs_[leg];
      }
    }
  }
  std::swap(value, spare_);
}

}  // namespace fpk
