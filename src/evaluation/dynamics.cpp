#include "evaluation/dynamics.hpp"

#include "parallel/log.hpp"

namespace fpk {

Dynamics::Dynamics(const Population& population, const Grid& grid) : grid_(grid) {
  const std::vector<Term> terms = motion_terms(population);
  const auto sample = [&](const Coefficient& coefficient, Role role,
                          Sampler::Range range = Sampler::Range::finite) -> const Sampler* {
    for (const Term& term : terms) {
      if (term.coefficient != &coefficient) continue;
      entries_.push_back({Sampler(coefficient, grid, term.place, range), role});
      return &entries_.back().sampler;
    }
    return nullptr;
  };
  for (int a = 0; a < grid.dimension(); ++a)
    motion_.drift[a] = sample(population.drift[a], Role::drift);
  potential_ = sample(population.potential, Role::potential);
  if (potential_ != nullptr)
    motion_.slopes.push_back({&height_.emplace(grid, grid.on_all_axes(1))});
  for (const std::array<Coefficient, 3>& given : population.volatility) {
    Motion::Vector column{};
    for (int a = 0; a < grid.dimension(); ++a) column[a] = sample(given[a], Role::volatility);
    if (column != Motion::Vector{}) motion_.volatility.push_back(column);
  }
  const Sampler* spread = sample(population.diffusion, Role::volatility, Sampler::Range::diffusion);
  double constant = 1;
  if (spread != nullptr && population.diffusion.inputs().empty()) {
    population.diffusion.evaluate(nullptr, &constant, 1);
  }
  for (int a = 0; spread != nullptr && constant != 0 && a < grid.dimension(); ++a) {
    motion_.volatility.emplace_back()[a] = spread;
  }
}

void Dynamics::update(Signals& signals, const Block& region, bool lean) {
  region_ = potential_ != nullptr && potential_->reads_fields() ? region : grid_.whole();
  bool streamed = false;
  for (Entry& entry : entries_) {
    if (lean && entry.role == Role::potential &&
        entry.sampler.stream_to(*height_, region, signals)) {
      streamed = true;
    } else {
      entry.sampler.update(signals);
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
