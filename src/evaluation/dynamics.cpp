#include "evaluation/dynamics.hpp"

#include "parallel/log.hpp"

namespace fpk {

namespace {

bool is_zero(const Coefficient& coefficient) {
  double constant = 1;
  if (coefficient.inputs().empty()) coefficient.evaluate(nullptr, &constant, 1);
  return constant == 0;
}

}  // namespace

Dynamics::Dynamics(const Population& population, const Grid& grid) : grid_(grid) {
  motion_.volatility.resize(population.volatility.size());
  for (const Term& term : motion_terms(population)) {
    const Sampler* sampler = &samplers_.emplace_back(term, grid);
    if (term.role == Role::drift) motion_.drift[term.axis] = sampler;
    if (term.role == Role::volatility) motion_.volatility[term.column][term.axis] = sampler;
    if (term.role == Role::potential) potential_ = sampler;
    if (term.role != Role::diffusion || is_zero(*term.coefficient)) continue;
    for (int a = 0; a < grid.dimension(); ++a) motion_.volatility.emplace_back()[a] = sampler;
  }
  std::erase(motion_.volatility, Motion::Vector{});
  if (potential_ != nullptr) motion_.slopes.push_back({nullptr});
}

double Dynamics::bytes() const {
  double total = potential_ != nullptr ? grid_.field_bytes(grid_.on_all_axes(1)) : 0;
  for (const Sampler& sampler : samplers_) total += sampler.bytes();
  return total;
}

void Dynamics::update(Signals& signals, const Block& region, Use use) {
  if (potential_ != nullptr && !height_) {
    motion_.slopes[0].height = &height_.emplace(grid_, grid_.on_all_axes(1));
  }
  region_ = potential_ != nullptr && potential_->reads_fields() ? region : grid_.whole();
  bool streamed = false;
  for (Sampler& sampler : samplers_) {
    if (use == Use::motion && &sampler == potential_ &&
        sampler.stream_to(*height_, region, signals)) {
      streamed = true;
    } else {
      sampler.update(signals);
    }
  }
  if (streamed || potential_ == nullptr || motion_.slopes[0].revision == potential_->revision())
    return;
  const PhaseScope scope(Phase::coupling);
  potential_->copy_to(*height_, region_);
}

void Dynamics::fill_halo() {
  if (potential_ == nullptr || motion_.slopes[0].revision == potential_->revision()) return;
  const PhaseScope scope(Phase::coupling);
  motion_.slopes[0].revision = potential_->revision();
  height_->fill_halo(grid_.on_all_axes(1), region_);
  height_->extrapolate_past_walls(region_);
}

}  // namespace fpk
