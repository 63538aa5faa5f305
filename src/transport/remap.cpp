#include "transport/remap.hpp"

#include <cmath>

#include "parallel/log.hpp"
#include "transport/wall_layer.hpp"

namespace fpk {

double Remap::stiffness(double angle) const { return 2 - 2 * std::cos(angle); }

double Remap::advance(Field& density, const Motion& motion, double step) {
  const PhaseScope scope(Phase::transport);
  const bool changed = flows_.update(motion);
  const int parts = flows_.parts(step);
  step /= parts;
  if (changed || step != aimed_step_) aim(step);
  density.set_support(grid_.whole());
  spare_.set_support(grid_.whole());
  double absorbed = 0;
  for (int part = 0; part < parts; ++part) {
    for (Drift& along : drifts_) absorbed += drift(density, along, 0);
    for (std::size_t stage = 0; stage < jumps_.size(); ++stage) {
      absorbed += diffuse(density, stage, step);
    }
    for (std::size_t i = drifts_.size(); i-- > 0;) absorbed += drift(density, drifts_[i], 1);
  }
  return absorbed;
}

void Remap::aim(double step) {
  aimed_step_ = step;
  std::vector<Flow>& flows = flows_.drift();
  while (drifts_.size() < flows.size()) drifts_.push_back({{Shift(grid_), Shift(grid_)}});
  while (drifts_.size() > flows.size()) drifts_.pop_back();
  for (std::size_t i = 0; i < flows.size(); ++i) {
    Drift& drift = drifts_[i];
    drift.tapered = wall_layer::needs_taper(grid_, flows_, flows[i].axis);
    if (!drift.tapered) drift.halves[0].aim(flows[i], step / 2);
    for (int half = 0; drift.tapered && half < 2; ++half) {
      wall_layer::taper(flows_, flows[i], step, half, tapered_);
      drift.halves[half].aim(tapered_, step / 2);
    }
  }
  jumps_.resize(flows_.stages().size());
  for (std::size_t s = 0; s < jumps_.size(); ++s) {
    const Flows::Stage& stage = flows_.stages()[s];
    std::vector<Flow>& column = flows_.noise()[stage.column].flows;
    while (jumps_[s].size() < column.size()) jumps_[s].push_back({Shift(grid_), Shift(grid_)});
    while (jumps_[s].size() > column.size()) jumps_[s].pop_back();
    const double duration = std::sqrt(3 * stage.part * step);
    for (std::size_t i = 0; i < column.size(); ++i) {
      jumps_[s][i][0].aim(column[i], duration);
      jumps_[s][i][1].aim(column[i], -duration);
    }
  }
}

double Remap::drift(Field& density, Drift& drift, int half) {
  Shift& shift = drift.halves[drift.tapered ? half : 0];
  density.fill_halo(shift.halo());
  const double absorbed = shift.apply(density, {}, spare_);
  std::swap(density, spare_);
  return absorbed;
}

double Remap::diffuse(Field& density, std::size_t stage, double step) {
  const Flows::Column& column = flows_.noise()[flows_.stages()[stage].column];
  std::vector<Jump>& jumps = jumps_[stage];
  if (jumps.empty()) return 0;
  const double duration = std::sqrt(3 * flows_.stages()[stage].part * step);
  double absorbed = 0;
  for (const Flow& flow : column.flows) absorbed += wall_layer::thin(density, flow, duration);
  if (jumps.size() == 1) {
    density.fill_halo(jumps[0][0].halo());
    absorbed += jumps[0][0].apply(density, {1.0 / 6, &density, 2.0 / 3}, spare_);
    absorbed += jumps[0][1].apply(density, {1.0 / 6, &spare_, 1}, spare_);
  } else {
    absorbed += diffuse_obliquely(density, jumps, column.commutes);
  }
  std::swap(density, spare_);
  return absorbed;
}

/// A column with several axes moves along them one after the other. If the order matters, the
/// mean of two opposite orders cancels the false drift that either would bring.
double Remap::diffuse_obliquely(Field& density, std::vector<Jump>& jumps, bool commute) {
  for (std::optional<Field>& leg : legs_) {
    if (!leg) leg.emplace(grid_);
  }
  const int orders = commute ? 1 : 2;
  const double weight = 1.0 / (6 * orders);
  Shift::Blend blend{weight, &density, 2.0 / 3};
  double absorbed = 0;
  for (int path = 0; path < 2 * orders; ++path) {
    const int sign = path % 2;
    Field* from = &density;
    for (std::size_t leg = 0; leg < jumps.size(); ++leg) {
      Jump& jump = jumps[path < 2 ? leg : jumps.size() - 1 - leg];
      from->fill_halo(jump[sign].halo());
      if (leg + 1 == jumps.size()) {
        absorbed += jump[sign].apply_folded(*from, blend, spare_, jump[1 - sign]);
      } else {
        Field& to = legs_[leg].value();
        absorbed += weight * jump[sign].apply_folded(*from, {}, to, jump[1 - sign]);
        from = &to;
      }
    }
    blend = {weight, &spare_, 1};
  }
  return absorbed;
}

}  // namespace fpk
