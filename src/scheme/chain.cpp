#include "scheme/chain.hpp"

#include <cmath>

#include "evaluation/boltzmann.hpp"
#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A node that should hold nothing keeps this part of what passes through it.
constexpr double least_kept = 1e-9;

bool can_change(const Population& population) {
  return std::ranges::any_of(motion_terms(population), [](const Term& term) {
    return reads_populations(*term.coefficient) || reads(*term.coefficient, input::t);
  });
}

bool feeds_back(const Term& term) {
  return term.role != Role::diffusivity && reads(*term.coefficient, term.population->density);
}

}  // namespace

Chain::Chain(const Population& population, const Dynamics& dynamics)
    : population_(population),
      dynamics_(dynamics),
      grid_(dynamics.grid()),
      builder_(grid_, is_correlated(population)),
      cell_potential_(cell_potential(population, grid_)),
      solver_(LinearSolver::make(grid_)),
      jumps_(grid_),
      varies_(can_change(population)),
      reads_itself_(std::ranges::any_of(motion_terms(population), feeds_back)) {
  const Sampler* fick = dynamics.diffusivity();
  if (fick == nullptr) return;
  diffusivity_ = {fick, fick->reads_fields()};
  if (reads_position_alone(population.diffusivity))
    diffusivity_.function = along_lines(population.diffusivity);
}

double Chain::bytes(const Population& population, const Grid& grid) {
  const int axes = grid.dimension();
  const bool correlated = is_correlated(population);
  const int directions =
      correlated ? axes * (axes + 1) * (can_change(population) ? 2 : 1) : 2 * axes;
  const int copies = can_change(population) ? 3 : 1;
  const int fields = 2 + (population.potential ? 1 : 0) +
                     (std::ranges::any_of(motion_terms(population), feeds_back) ? 3 : 0);
  return RateBuilder::bytes(grid, correlated) + LinearSolver::bytes(grid, directions) +
         grid.field_bytes() * (copies * (directions + 1) + fields);
}

void Chain::update() {
  std::int64_t revision = 0;
  for (const Sampler& sampler : dynamics_.samplers()) revision += sampler.revision();
  if (std::exchange(revision_, revision) == revision) return;
  motion_ = dynamics_.motion_without_diffusivity();
  if (cell_potential_) motion_.slopes[0].height = &*cell_potential_;
  builder_.build(motion_, diffusivity_, cell_potential_.has_value(), jumps_);
  set_step_ = 0;
  work_ += 40 * grid_.dimension() * node_count(grid_.box());
}

bool Chain::solve(double step, std::span<const double> b, std::span<double> x, double enough) {
  if (std::exchange(set_step_, step) != step) solver_->set(jumps_, step);
  return solver_->solve(b, x, enough);
}

/// Sets the rates along the axes in `mixed_` to R. A potential V(m) acts as a diffusion m V', a
/// diffusion D(m) adds m D', and a drift b(m) adds m b'. What would be negative is left out.
void Chain::linearise(const Field& density) {
  const Block& owned = grid_.owned();
  Jumps& extra = mixed_.value();
  for (std::vector<double>& rates : extra.rates) std::ranges::fill(rates, 0);
  Field& around = scratch_[0];
  around.assign(density);
  around.fill_halo(grid_.on_all_axes(1));
  for (const Sampler& sampler : dynamics_.samplers()) {
    const Term& term = sampler.term();
    if (!feeds_back(term)) continue;
    const auto which =
        std::ranges::find(sampler.inputs(), population_.density) - sampler.inputs().begin();
    const bool noise = term.role != Role::drift && term.role != Role::potential;
    for_each_row(owned, [&](const Row& row) {
      const double* slope = sampler.sensitivity(row, which);
      const double* root = noise ? sampler.row(row) : nullptr;
      const double* mass = around.at(row.first);
      for (int way = 0; way < 2 * grid_.dimension(); ++way) {
        const int a = way / 2;
        const int sign = way % 2 * 2 - 1;
        if ((term.role == Role::drift || term.role == Role::volatility) && term.axis != a) continue;
        const double scale = term.role == Role::drift ? sign * grid_.cells_per_length(a)
                                                      : std::pow(grid_.cells_per_length(a), 2);
        const std::ptrdiff_t next = term.role == Role::potential ? sign * around.stride(a) : 0;
        double* rates = &extra.rates[way][owned.offset(row.first)];
        for (int i = 0; i < row.count; ++i) {
          rates[i] += std::max(
              0.0, scale * slope[i] * (noise ? root[i] : 1) * std::max(mass[i], mass[i + next]));
        }
      }
    });
  }
  for (int way = 0; way < 2 * grid_.dimension(); ++way) {
    for_each_node(grid_.wall(way / 2, way % 2), [&](const Index& node) {
      extra.rates[way][owned.offset(node)] = 0;
      extra.rates[way ^ 1][owned.offset(node)] *= 2;
    });
  }
}

bool Chain::iterate(double step, const Field& density, std::span<const double> b,
                    std::span<double> x, double enough) {
  if (!reads_itself_) return solve(step, b, x, enough);
  while (scratch_.size() < 2) scratch_.emplace_back(grid_, grid_.on_all_axes(1));
  if (!mixed_ || mixed_->directions != jumps_.directions) mixed_ = jumps_;
  linearise(density);

  const Block& owned = grid_.owned();
  Field& right = scratch_[1];
  right.fill(owned.grown(grid_.on_all_axes(1)), 0);
  right.load(b);
  feedback_ = 0;
  for (int way = 0; way < 2 * grid_.dimension(); ++way) {
    const std::ptrdiff_t next = (way % 2 * 2 - 1) * right.stride(way / 2);
    for_each_row(owned, [&](const Row& row) {
      const double* rates = &mixed_->rates[way][owned.offset(row.first)];
      const double* mass = &x[owned.offset(row.first)];
      double* out = right.at(row.first);
      for (int i = 0; i < row.count; ++i) out[i] += step * rates[i] * mass[i];
      for (int i = 0; i < row.count; ++i) out[i + next] -= step * rates[i] * mass[i];
      feedback_ = std::max(feedback_, rows::max_abs(rates, row.count));
    });
  }
  right.add_halo(grid_.on_all_axes(1));
  right_.resize(x.size());
  right.store(right_);
  for (std::size_t d = 0; d < jumps_.rates.size(); ++d) {
    double* rates = mixed_->rates[d].data();
    rows::combine(rates, 1, rates, 1, jumps_.rates[d].data(), static_cast<int>(x.size()));
  }
  mixed_->leak = jumps_.leak;
  solver_->set(*mixed_, step);
  set_step_ = 0;
  work_ += 30 * grid_.dimension() * node_count(grid_.box());
  if (!solver_->solve(right_, x, enough)) return false;
  // step R'x adds up to zero, but only to its own rounding, which a long step makes large.
  std::array<double, 2> sums{rows::sum(b.data(), static_cast<int>(b.size())),
                             rows::sum(x.data(), static_cast<int>(x.size())) + step * leak(x)};
  reduce(sums, {});
  if (sums[0] == sums[1]) return true;
  const double rounding = sums[0] / sums[1] - 1;
  if (!(std::abs(rounding) < 1e-5)) return false;
  rows::combine(x.data(), 1, x.data(), rounding, x.data(), static_cast<int>(x.size()));
  return true;
}

void Chain::remember() {
  if (varies_) earlier_ = jumps_;
}

bool Chain::solve_patankar(double step, std::span<const double> start,
                           std::span<const double> early, std::span<const double> late,
                           std::span<double> x, double& lost) {
  std::vector<double>& flowing = right_;
  flowing.resize(x.size());
  keep_.resize(x.size());
  for (std::size_t i = 0; i < x.size(); ++i) {
    flowing[i] = early[i] + late[i];
    keep_[i] = flowing[i] > 0 ? std::max(x[i] / flowing[i], least_kept) : 1;
  }
  if (earlier_) {
    mixed_ = jumps_;
    const auto mix = [&](std::vector<double>& rates, const std::vector<double>& before) {
      for (std::size_t i = 0; i < x.size(); ++i) {
        if (flowing[i] > 0)
          rates[i] = early[i] / flowing[i] * before[i] + late[i] / flowing[i] * rates[i];
      }
    };
    for (std::size_t d = 0; d < jumps_.rates.size(); ++d)
      mix(mixed_->rates[d], earlier_->along(jumps_.directions[d]));
    mix(mixed_->leak, earlier_->leak);
  }
  const Jumps& jumps = earlier_ ? *mixed_ : jumps_;
  solver_->set(jumps, step, keep_);
  set_step_ = 0;
  if (!solver_->solve(start, flowing)) return false;
  for (std::size_t i = 0; i < x.size(); ++i) x[i] = keep_[i] * flowing[i];
  lost = step * rows::dot(jumps.leak.data(), flowing.data(), static_cast<int>(x.size()));
  return true;
}

void Chain::set_to_boltzmann(Field& density) const {
  if (!cell_potential_ || loses_mass(population_) || dynamics_.motion().drift != Motion::Vector{})
    return;
  const Field& potential = *cell_potential_;
  double lowest = HUGE_VAL;
  for_each_node(grid_.owned(),
                [&](const Index& node) { lowest = std::min(lowest, potential[node]); });
  lowest = -global_max(-lowest);
  const double diffusion = constant_diffusion(population_);
  for_each_node(grid_.owned(), [&](const Index& node) {
    density[node] = std::exp((lowest - potential[node]) / diffusion);
  });
  density.scale(grid_.owned(), population_.mass / global_sum(density.local_integral()));
}

double Chain::leak(std::span<const double> x) const {
  return rows::dot(jumps_.leak.data(), x.data(), static_cast<int>(x.size()));
}

double Chain::fastest_rate() const {
  const int count = static_cast<int>(jumps_.leak.size());
  double total = feedback_ + rows::max_abs(jumps_.leak.data(), count);
  for (const std::vector<double>& rates : jumps_.rates) total += rows::max_abs(rates.data(), count);
  return total;
}

}  // namespace fpk
