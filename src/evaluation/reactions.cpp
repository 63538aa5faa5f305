#include "evaluation/reactions.hpp"

#include <fmt/format.h>

#include <cmath>

#include "evaluation/regions.hpp"
#include "expression/algebra.hpp"
#include "model/openness.hpp"
#include "parallel/log.hpp"

namespace fpk {
namespace {

/// What is then not finite counts as zero.
Coefficient with_zero_for(const Input& density, const Coefficient& whole) {
  const Coefficient empty = substituted(whole, [&](const Input& input) {
    return input == density ? Coefficient(0.0) : Coefficient();
  });
  return combined("?", {combined("<", {combined("abs", {empty}), HUGE_VAL}), empty, 0.0});
}

}  // namespace

Reactions::Reactions(const Problem& problem, int population, const Grid& grid,
                     const Obstacles* obstacles)
    : population_(problem.populations[population]), grid_(grid) {
  for (const Term& term : terms_of(population_)) {
    if (!is_reaction(term.role) || !acts(*term.coefficient) || term.steered()) continue;
    const Sampler& sampler = samplers_.emplace_back(term, grid, obstacles);
    if (term.role == Role::switch_rate) switches_.push_back({index_of(problem, term.name), {}});
    if (term.role == Role::source) prepare_source(problem, sampler, obstacles);
  }
  stored_.assign(samplers_.size(), -1);
}

void Reactions::prepare_source(const Problem& problem, const Sampler& sampler,
                               const Obstacles* obstacles) {
  PointFunction condition = regions::free_space(problem, population_, false);
  const Obstacles* free = condition && !exits_of(problem, population_).empty()
                              ? &free_.emplace(grid_, std::move(condition))
                              : obstacles;
  for_each_node(grid_.owned(), [&](const Index& node) {
    const double open = std::min(obstacles != nullptr ? obstacles->fractions()[node] : 1,
                                 free != nullptr ? free->fractions()[node] : 1);
    source_weights_.push_back(open * grid_.volume(node) / grid_.cell_volume());
  });
  if (!sampler.reads_fields() && !sampler.uniform() && grid_.dimension() <= spatial_axes)
    averaged_.emplace(problem, population_, grid_, free);
  if (!reads(population_.source, population_.density)) return;
  without_itself_ = with_zero_for(population_.density, population_.source);
  Term term = sampler.term();
  term.coefficient = &without_itself_;
  empty_sampler_.emplace(term, grid_, obstacles);
}

double Reactions::bytes(const Population& population, const Grid& grid) {
  double total = population.source ? 3 * grid.field_bytes() : 0;
  for (const Term& term : terms_of(population)) {
    if (!is_reaction(term.role)) continue;
    const Sampler sampler(term, grid);
    total += sampler.bytes() + grid.field_bytes();
    if (term.role == Role::source && !sampler.reads_fields() && !sampler.uniform())
      total += AveragedSource::bytes(grid);
  }
  return total;
}

void Reactions::store(const Sampler& sampler, std::vector<double>& values) const {
  values.resize(grid_.owned().size());
  for_each_row(grid_.owned(), [&](const Row& row) {
    std::copy_n(sampler.row(row), row.count, &values[grid_.owned().offset(row.first)]);
  });
}

void Reactions::update(CouplingValues& coupling_values) {
  auto next_switch = switches_.begin();
  for (std::size_t k = 0; k < samplers_.size(); ++k) {
    Sampler& sampler = samplers_[k];
    const Role role = sampler.term().role;
    std::vector<double>& values =
        role == Role::source ? source_
                             : (role == Role::death_rate ? death_ : (next_switch++)->rates);
    sampler.update(coupling_values);
    if (std::exchange(stored_[k], sampler.revision()) == sampler.revision()) continue;
    const PhaseScope scope(Phase::coupling);
    store(sampler, values);
    if (role == Role::source && averaged_) averaged_->improve(coupling_values, values);
  }
}

std::int64_t Reactions::rate_revision() const {
  std::int64_t revision = 0;
  for (const Sampler& sampler : samplers_)
    revision += sampler.term().role != Role::source ? sampler.revision() : 0;
  return revision;
}

const std::vector<double>& Reactions::source_if_empty(CouplingValues& coupling_values) {
  if (!empty_sampler_) return source_;
  empty_sampler_->update(coupling_values);
  store(*empty_sampler_, if_empty_);
  return if_empty_;
}

const std::vector<double>& Reactions::damping() {
  if (!empty_sampler_) return damping_;
  const Sampler& sampler = samplers_.front();
  const auto own =
      std::ranges::find(sampler.inputs(), population_.density) - sampler.inputs().begin();
  damping_.resize(source_.size());
  for_each_row(grid_.owned(), [&](const Row& row) {
    const double* slope = sampler.sensitivity(row, own);
    double* out = &damping_[grid_.owned().offset(row.first)];
    for (int i = 0; i < row.count; ++i) out[i] = std::max(0.0, -slope[i]);
  });
  return damping_;
}

Error Reactions::exhausted(const Point& position, double time) const {
  return {place_of(population_, "source"),
          fmt::format("would make the density negative at {}, {}: it takes mass where there is "
                      "none. Let it vanish with {}, or use a death-rate",
                      describe(position, grid_.box()),
                      std::isnan(time) ? "in the steady state" : fmt::format("t = {:.4g}", time),
                      population_.name)};
}

void Reactions::archive(Archive& archive) {
  if (averaged_) averaged_->archive(archive, population_.name + ".source");
  stored_.assign(samplers_.size(), -1);
}

}  // namespace fpk
