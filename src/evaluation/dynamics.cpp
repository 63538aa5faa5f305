#include "evaluation/dynamics.hpp"

#include "grid/halo.hpp"
#include "parallel/log.hpp"

namespace fpk {

Dynamics::Dynamics(const Population& population, const Grid& grid, const Obstacles* obstacles,
                   MotionOf motion)
    : grid_(grid), suits_bands_(BandedHeight::suits(population)) {
  motion_.volatility.resize(population.volatility.size());
  for (const Term& term : motion_terms(population)) {
    Sampler* sampler = &samplers_.emplace_back(term, grid, obstacles, motion);
    if (term.role == Role::drift) motion_.drift[term.axis] = sampler;
    if (term.role == Role::volatility) motion_.volatility[term.column][term.axis] = sampler;
    if (term.role == Role::potential) potential_ = sampler;
    if (term.role == Role::diffusivity && acts(*term.coefficient)) diffusivity_ = sampler;
    if (term.role != Role::diffusion || !acts(*term.coefficient)) continue;
    for (int a = 0; a < grid.dimension(); ++a) motion_.volatility.emplace_back()[a] = sampler;
  }
  std::erase(motion_.volatility, Motion::Vector{});
  if (potential_ != nullptr) motion_.slopes.push_back({nullptr});
  plain_ = motion_;
  if (diffusivity_ == nullptr) return;
  for (int a = 0; a < grid.dimension(); ++a) motion_.volatility.emplace_back()[a] = diffusivity_;
  if (!diffusivity_->uniform()) motion_.slopes.push_back({nullptr});
}

double Dynamics::bytes() const {
  double total =
      static_cast<double>(motion_.slopes.size()) * grid_.field_bytes(grid_.on_all_axes(1));
  for (const Sampler& sampler : samplers_) total += sampler.bytes();
  return total;
}

void Dynamics::update(CouplingValues& coupling_values, const Block& region, Use use) {
  for (Sampler& sampler : samplers_) {
    if (&sampler != potential_) sampler.update(coupling_values);
  }
  if (potential_ != nullptr) update_potential(coupling_values, region, use);
}

void Dynamics::update_potential(CouplingValues& coupling_values, const Block& region, Use use) {
  motion_.bands = nullptr;
  if (use == Use::motion && suits_bands_ &&
      potential_->open_stream(coupling_values, region, true)) {
    if (!banded_) banded_.emplace(*potential_, grid_);
    banded_->start(coupling_values, region);
    motion_.bands = &*banded_;
    motion_.slopes[0] = {&banded_->field(), nullptr, potential_->revision()};
    return;
  }
  if (!height_) height_.emplace(grid_, grid_.on_all_axes(1));
  plain_.slopes[0].height = motion_.slopes[0].height = &*height_;
  region_ = potential_->reads_fields() ? region : grid_.whole();
  const bool streams =
      use == Use::motion && potential_->open_stream(coupling_values, region, false);
  if (!streams) potential_->update(coupling_values);
  const PhaseScope scope(Phase::coupling);
  if (streams) {
    potential_->stream_to(*height_, region.intersection(grid_.owned()), coupling_values);
  } else if (height_is_new()) {
    potential_->copy_to(*height_, region_);
  }
}

void Dynamics::update_diffusivity() {
  if (!minus_diffusivity_) minus_diffusivity_.emplace(grid_, grid_.on_all_axes(1));
  Field& height = *minus_diffusivity_;
  Motion::Slope& slope = motion_.slopes.back();
  if (slope.revision == diffusivity_->revision()) return;
  slope = {&height, nullptr, diffusivity_->revision()};
  for_each_row(grid_.owned(), [&](const Row& row) {
    const double* root = diffusivity_->row(row);
    double* out = height.at(row.first);
    for (int i = 0; i < row.count; ++i) out[i] = -root[i] * root[i] / 2;
  });
  height.fill_halo(grid_.on_all_axes(1));
  height.extrapolate_past_walls();
}

bool Dynamics::height_is_new() const {
  return potential_ != nullptr && motion_.slopes[0].revision != potential_->revision();
}

template <class Range>
void Dynamics::fill_halos_of(Range&& all, const std::function<void()>& meanwhile) {
  static std::vector<Halo> halos;
  halos.clear();
  for (Dynamics& each : all) {
    if (each.diffusivity_ != nullptr && !each.diffusivity_->uniform()) each.update_diffusivity();
    if (each.height_is_new())
      halos.push_back({&each.height_.value(), each.grid_.on_all_axes(1), each.region_});
  }
  if (halos.empty()) return;
  const PhaseScope scope(Phase::coupling);
  const auto extrapolate = [&all] {
    for (Dynamics& each : all) {
      if (each.height_is_new()) each.height_->extrapolate_past_walls(each.region_);
    }
  };
  if (meanwhile) {
    fetch_halos(halos, [&] {
      extrapolate();
      meanwhile();
    });
  } else {
    fetch_halos(halos);
  }
  extrapolate();
  for (Dynamics& each : all) {
    if (each.height_is_new()) each.motion_.slopes[0].revision = each.potential_->revision();
  }
}

void Dynamics::fill_halo() { fill_halos_of(std::span(this, 1), {}); }

void Dynamics::fill_halos(std::deque<Dynamics>& all, const std::function<void()>& meanwhile) {
  fill_halos_of(all, meanwhile);
}

}  // namespace fpk
