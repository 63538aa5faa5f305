#include "evaluation/indicators.hpp"

#include <cmath>

#include "coupling/moments.hpp"
#include "expression/expression.hpp"
#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

namespace fpk::indicators {
namespace {

/// A place holds mass if its density is above this part of the largest.
constexpr double occupied = 1e-5;

/// Whether a volatility is rough from `at[0]` to `at[stride]`.
bool is_rough(const double* at, std::ptrdiff_t stride) {
  const double rise = at[stride] - at[0];
  if (std::abs(rise) <= 0.02 * std::max(std::abs(at[0]), std::abs(at[stride]))) return false;
  const double before = (at[0] - at[-stride]) / rise;
  const double after = (at[2 * stride] - at[stride]) / rise;
  if (std::max(before, after) < 0.6) return true;
  // A root starts near zero, and flattens at once.
  const auto root = [](double low, double high, double next) {
    return std::abs(low) < 0.65 * std::abs(high) && next < 0.85;
  };
  return root(at[0], at[stride], after) || root(at[stride], at[0], before);
}

}  // namespace

void diffusion_along(const Motion& motion, int axis, const Row& row, std::vector<double>& out) {
  out.assign(row.count, 0);
  for (const Motion::Vector& column : motion.volatility) {
    if (column[axis] == nullptr) continue;
    const double* entry = column[axis]->row(row);
    for (int i = 0; i < row.count; ++i) out[i] += entry[i] * entry[i] / 2;
  }
}

double crossing_rate(const Dynamics& dynamics, const Box& box, const Field* density) {
  constexpr double drift_cells = 2;
  constexpr double noise_cells = 2.5;
  const Grid& grid = dynamics.grid();
  const Motion& motion = dynamics.motion();
  std::vector<double> buffer(grid.owned().extent(0));
  const double least = density != nullptr ? occupied * statistics(*density).maximum : 0;
  const auto largest = [&](const double* values, const Row& row) {
    if (density == nullptr) return rows::max_abs(values, row.count);
    const double* mass = density->at(row.first);
    double most = 0;
    for (int i = 0; i < row.count; ++i)
      most = std::max(most, mass[i] > least ? std::abs(values[i]) : 0);
    return most;
  };
  double rate = 0;
  for (int a = 0; a < grid.dimension(); ++a) {
    const double spacing = box.axes[a].spacing();
    for_each_row(grid.owned(), [&](const Row& row) {
      const double speed = largest(motion.velocity(a, row, buffer.data()), row);
      rate = std::max(rate, speed / (drift_cells * spacing));
      for (const Motion::Vector& column : motion.volatility) {
        if (column[a] == nullptr) continue;
        const double volatility = largest(column[a]->row(row), row);
        rate = std::max(rate, 3 * std::pow(volatility / (noise_cells * spacing), 2));
      }
    });
  }
  return global_max(rate);
}

double peclet_number(const Dynamics& dynamics, const Field& density) {
  const Grid& grid = dynamics.grid();
  std::vector<double> buffer(grid.owned().extent(0));
  std::vector<double> diffusion;
  std::vector<double> worst;
  std::array<double, 2> sums{};
  for_each_row(grid.owned(), [&](const Row& row) {
    worst.assign(row.count, 0);
    for (int a = 0; a < grid.dimension(); ++a) {
      diffusion_along(dynamics.motion(), a, row, diffusion);
      const double* drift = dynamics.motion().velocity(a, row, buffer.data());
      const double spacing = grid.axis(a).spacing();
      for (int i = 0; i < row.count; ++i) {
        if (drift[i] != 0)
          worst[i] = std::max(worst[i],
                              std::min(most_peclet, std::abs(drift[i]) * spacing / diffusion[i]));
      }
    }
    sums[0] += rows::dot(worst.data(), density.at(row.first), row.count);
    sums[1] += rows::sum(density.at(row.first), row.count);
  });
  reduce(sums, {});
  return sums[1] > 0 ? sums[0] / sums[1] : 0;
}

bool noisy_everywhere(const Dynamics& dynamics) {
  std::vector<double> diffusion;
  bool quiet = false;
  for (int a = 0; a < dynamics.grid().dimension(); ++a) {
    for_each_row(dynamics.grid().owned(), [&](const Row& row) {
      diffusion_along(dynamics.motion(), a, row, diffusion);
      quiet = quiet || rows::min(diffusion.data(), row.count) == 0;
    });
  }
  return global_max(quiet ? 1 : 0) == 0;
}

bool rough_noise(const Dynamics& dynamics, const Field* density) {
  const Grid& grid = dynamics.grid();
  std::optional<Field> values;
  double least = 0;
  bool rough = false;
  for (const Sampler& sampler : dynamics.samplers()) {
    const Term& term = sampler.term();
    if (sampler.uniform() || (term.role != Role::volatility && !is_diffusion(term.role))) continue;
    rough = rough || !sampler.cuts().empty();
    if (!values && density != nullptr) least = occupied * statistics(*density).maximum;
    if (!values) values.emplace(grid, grid.on_all_axes(2));
    sampler.copy_to(*values, grid.whole());
    values->fill_halo(grid.on_all_axes(2));
    for (int a = 0; a < grid.dimension(); ++a) {
      // Only a change along the noise's own direction bends its paths.
      const bool acts =
          term.role != Role::volatility || term.population->volatility[term.column][a];
      if (!acts || !sampler.varies(a)) continue;
      const Axis& axis = grid.axis(a);
      for_each_node(grid.owned().slab(a, 0, axis.cells), [&](const Index& node) {
        const bool holds_mass = density == nullptr || (*density)[node] >= least;
        rough = rough || (holds_mass && is_rough(values->at(node), values->stride(a)));
      });
    }
  }
  return values && global_max(rough ? 1 : 0) > 0;
}

bool has_first_order_jump(const Dynamics& dynamics) {
  const bool found = std::ranges::any_of(dynamics.samplers(), [](const Sampler& sampler) {
    const Term& term = sampler.term();
    if (term.role != Role::volatility && !is_diffusion(term.role)) return false;
    if (sampler.reads_fields() ||
        (term.role == Role::volatility && is_correlated(*term.population))) {
      return Expression::jumps(*term.coefficient) &&
             std::ranges::count(sampler.inputs(), Input::Kind::coordinate, &Input::kind) > 0;
    }
    return term.role != Role::diffusion &&
           std::ranges::any_of(sampler.cuts(), &JumpAverages::Cut::slanted);
  });
  return global_max(found ? 1 : 0) > 0;
}

double held_back_at_jumps(const Dynamics& dynamics) {
  constexpr double blocked = 0.6;  // Of a cut cell, as measured on insulating discs.
  const Sampler* diffusivity = dynamics.diffusivity();
  if (diffusivity == nullptr) return 0;
  const Grid& grid = dynamics.grid();
  double cells = 0;
  for (const JumpAverages::Cut& cut : diffusivity->cuts()) {
    if (cut.slanted)
      cells += std::min(1.0, cut.size / (2 * cut.average)) *
               static_cast<double>(diffusivity->cells_like(cut.node, grid).size());
  }
  return blocked * global_sum(cells) / node_count(grid.box());
}

double misplaced_at_jumps(const Dynamics& dynamics, const Field& density) {
  const Grid& grid = dynamics.grid();
  std::vector<double> diffusion;
  double sum = 0;
  for (const Sampler& sampler : dynamics.samplers()) {
    for (const JumpAverages::Cut& cut : sampler.cuts()) {
      if (sampler.term().role != Role::drift || sampler.term().axis != cut.axis) continue;
      for_each_node(sampler.cells_like(cut.node, grid), [&](const Index& node) {
        diffusion_along(dynamics.motion(), cut.axis, {node, 1}, diffusion);
        const double peclet = cut.size * grid.stretch(cut.axis, node[cut.axis]) *
                              grid.axis(cut.axis).spacing() / diffusion[0];
        sum += std::min(1.0, peclet / 4) * density[node] * density.volume(node);
      });
    }
  }
  return global_sum(sum);
}

double mass_in_thin_layers(const Dynamics& dynamics, const Field& density) {
  const Grid& grid = dynamics.grid();
  std::vector<double> buffer(grid.owned().extent(0));
  std::vector<double> diffusion;
  std::array<double, 2> sums{0, density.local_integral()};
  for (int a = 0; a < grid.dimension(); ++a) {
    for (int side = 0; side < 2; ++side) {
      if (!mirrors(grid.axis(a).sides[side])) continue;
      for_each_row(grid.wall(a, side), [&](const Row& row) {
        diffusion_along(dynamics.motion(), a, row, diffusion);
        const double* drift = dynamics.motion().velocity(a, row, buffer.data());
        for (int i = 0; i < row.count; ++i) {
          const double inflow = (side == 0 ? -1 : 1) * drift[i] * grid.axis(a).spacing();
          const Index node = shifted(row.first, 0, i);
          if (inflow > diffusion[i] && inflow < 100 * diffusion[i])
            sums[0] += density[node] * density.volume(node);
        }
      });
    }
  }
  reduce(sums, {});
  return sums[1] > 0 ? sums[0] / sums[1] : 0;
}

double ripples(const Field& density) {
  const Grid& grid = density.grid();
  Field values(grid, grid.on_all_axes(2));
  values.assign(density);
  values.fill_halo(grid.on_all_axes(2));
  std::array<double, 2> largest{};  // The zigzag and the peak.
  for (int a = 0; a < grid.dimension(); ++a) {
    const std::ptrdiff_t next = values.stride(a);
    const int walled = grid.axis(a).periodic() ? 0 : 1;
    for_each_node(
        grid.owned().slab(a, walled, grid.axis(a).cells - walled), [&](const Index& node) {
          const double* m = values.at(node);
          const double rise = m[next] - m[0];
          const double sign = rise > 0 ? 1 : -1;
          largest[0] = std::max(largest[0], std::min({sign * (m[-next] - m[0]), sign * rise,
                                                      sign * (m[next] - m[2 * next])}));
        });
  }
  for_each_node(grid.owned(),
                [&](const Index& node) { largest[1] = std::max(largest[1], density[node]); });
  reduce({}, largest);
  return largest[1] > 0 ? largest[0] / largest[1] : 0;
}

Spikes spikes(const Field& density) {
  constexpr double towering = 10;
  const Grid& grid = density.grid();
  Field values(grid, grid.on_all_axes(1));
  values.assign(density);
  values.fill_halo(grid.on_all_axes(1));
  std::array<double, 2> masses{0, density.local_integral()};
  std::pair<double, Index> largest{};
  for_each_node(grid.owned(), [&](const Index& node) {
    const auto is_whole = [&](const Index& each) {
      return density.fractions() == nullptr || (*density.fractions())[each] == 1;
    };
    bool towers = false;
    for (int a = 0; a < grid.dimension(); ++a) {
      const Index below = shifted(node, a, -1);
      const Index above = shifted(node, a, 1);
      towers = towers || (!grid.on_wall(a, node[a]) && is_whole(below) && is_whole(above) &&
                          values[node] > towering * std::max(values[below], values[above]));
    }
    if (!towers || !is_whole(node)) return;
    masses[0] += values[node] * grid.volume(node);
    if (values[node] > largest.first) largest = {values[node], node};
  });
  reduce(masses, {});
  return {masses[1] > 0 ? masses[0] / masses[1] : 0,
          best_place(grid, largest.second, largest.first)};
}

std::optional<Point> best_place(const Grid& grid, const Index& node, double score) {
  const double best = global_max(score);
  if (best == 0) return {};
  const Block& whole = grid.whole();
  const auto offset = static_cast<std::ptrdiff_t>(
      -global_max(score == best ? -static_cast<double>(whole.offset(node)) : -HUGE_VAL));
  return grid.position(whole.node_at(offset));
}

}  // namespace fpk::indicators
