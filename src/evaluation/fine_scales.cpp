#include "evaluation/fine_scales.hpp"

#include <cmath>

#include "evaluation/indicators.hpp"
#include "grid/halo.hpp"
#include "parallel/reduction.hpp"

namespace fpk::indicators {
namespace {

/// Ridges give way to a diffusion of this part of the pressure's own.
constexpr double damping_noise = 0.002;

/// The mean over the mass of the values that `on_row` gives.
template <class RowFunction>
double mean_over(const Field& density, const RowFunction& on_row) {
  std::array<double, 2> sums{};
  for_each_row(density.owned_support(), [&](const Row& row) {
    const double* values = on_row(row);
    const double* mass = density.at(row.first);
    for (int i = 0; i < row.count; ++i) sums = {sums[0] + mass[i], sums[1] + mass[i] * values[i]};
  });
  reduce(sums, {});
  return sums[0] > 0 ? sums[1] / sums[0] : 0;
}

double mean_diffusion(const Dynamics& dynamics, const Field& density, int axis) {
  std::vector<double> along;
  return mean_over(density, [&](const Row& row) {
    diffusion_along(dynamics.motion(), axis, row, along);
    return along.data();
  });
}

/// The mean of m dP/dm, as which a potential P diffuses long waves of its own density m.
double pressure_diffusion(const Dynamics& dynamics, const Population& population,
                          const Field& density) {
  if (!reads(population.potential, population.density)) return 0;
  const Sampler& potential = *std::ranges::find(
      dynamics.samplers(), Role::potential, [](const Sampler& each) { return each.term().role; });
  const auto own =
      std::ranges::find(potential.inputs(), population.density) - potential.inputs().begin();
  std::vector<double> products(density.grid().owned().extent(0));
  return mean_over(density, [&](const Row& row) {
    const double* slope = potential.sensitivity(row, own);
    std::transform(slope, slope + row.count, density.at(row.first), products.begin(),
                   std::multiplies());
    return products.data();
  });
}

/// The mass in waves of about two cells along an axis, away from obstacles. A sixteenth of the
/// fourth difference is all of such a wave, and next to nothing of a long one.
double zigzag_mass(const Field& density, int axis) {
  const Grid& grid = density.grid();
  const Index reach = shifted({}, axis, 2);
  Field values(grid, reach);
  Field open(grid, reach);
  values.assign(density);
  for_each_node(grid.owned(),
                [&](const Index& node) { open[node] = density.volume(node) > 0 ? 1 : 0; });
  fill_halos(std::array{Halo{&values, reach}, Halo{&open, reach}});
  const std::ptrdiff_t next = values.stride(axis);
  double total = 0;
  for_each_node(grid.owned(), [&](const Index& node) {
    const double* m = values.at(node);
    const double fourth = m[-2 * next] - 4 * m[-next] + 6 * m[0] - 4 * m[next] + m[2 * next];
    double weight = grid.volume(node) / 16;
    for (int k = -2; k <= 2; ++k) weight *= open.at(node)[k * next];
    total += weight * std::abs(fourth);
  });
  return global_sum(total);
}

}  // namespace

double damping_round_box(const Dynamics& dynamics, const Population& population,
                         const Field& density) {
  const Grid& grid = density.grid();
  const double pressure = population.smoothing < smallest_spacing(grid.box()) / 2
                              ? std::max(0.0, pressure_diffusion(dynamics, population, density))
                              : 0;
  double least = HUGE_VAL;
  for (int a = 0; a < grid.dimension(); ++a) {
    if (!grid.axis(a).periodic()) continue;
    const double diffusion = mean_diffusion(dynamics, density, a) + pressure;
    least = std::min(least, diffusion * std::pow(grid.cells_per_length(a) / 2, 2));
  }
  return least;
}

double hidden_by_smoothing(const Dynamics& dynamics, const Population& population,
                           const Field& density) {
  if (population.smoothing == 0) return 0;
  const Grid& grid = density.grid();
  const double pressure = pressure_diffusion(dynamics, population, density);
  double hidden = 0;
  for (int a = 0; pressure > 0 && a < grid.dimension(); ++a) {
    if (mean_diffusion(dynamics, density, a) < damping_noise * pressure)
      hidden += zigzag_mass(density, a);
  }
  return hidden;
}

}  // namespace fpk::indicators
