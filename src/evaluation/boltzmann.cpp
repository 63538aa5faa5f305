#include "evaluation/boltzmann.hpp"

#include <cmath>

#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Gauss's rule of order eight on [0, 1].
constexpr std::array<double, 4> points{0.06943184420297371, 0.33000947820757187, 0.6699905217924281,
                                       0.9305681557970262};
constexpr std::array<double, 4> weights{0.17392742256872692, 0.3260725774312731, 0.3260725774312731,
                                        0.17392742256872692};

double sample_position(const Grid& grid, int a, int node, int point) {
  const Axis& axis = grid.axis(a);
  const auto [from, to] = cell_of(axis, node);
  const double position = from + (to - from) * points[point];
  return position < axis.lower ? position + (axis.upper - axis.lower) : position;
}

}  // namespace

double constant_diffusion(const Population& population) {
  Point along{};
  for (const Term& term : motion_terms(population)) {
    if (term.role != Role::volatility && !is_diffusion(term.role)) continue;
    if (!term.coefficient->inputs().empty() || is_correlated(population)) return 0;
    double value = 0;
    term.coefficient->evaluate(nullptr, &value, 1);
    for (int a = 0; a < max_axes; ++a)
      along[a] += is_diffusion(term.role) ? value : (a == term.axis ? value * value / 2 : 0);
  }
  for (int a = 1; a < population.box.dimension(); ++a) {
    if (along[a] != along[0]) return 0;
  }
  return along[0];
}

std::optional<Field> cell_potential(const Population& population, const Grid& grid) {
  const double diffusion = constant_diffusion(population);
  if (!population.potential || !(diffusion > 0) || !reads_position_alone(population.potential))
    return {};
  const LineFunction potential = along_lines(population.potential);
  const Block& owned = grid.owned();
  std::vector<double> x(points.size() * owned.extent(0));
  for (int i = 0; i < std::ssize(x); ++i)
    x[i] = sample_position(grid, 0, owned.begin[0] + i / 4, i % 4);
  std::vector<double> values(x.size());
  std::vector<double> sums;
  Field result(grid, grid.on_all_axes(1));
  bool finite = true;
  Block lines = Block::of({});
  std::fill_n(lines.end.begin() + 1, grid.dimension() - 1, 4);
  for_each_row(owned, [&](const Row& row) {
    double* lowest = result.at(row.first);
    std::fill_n(lowest, row.count, HUGE_VAL);
    sums.assign(row.count, 0);
    for_each_node(lines, [&](const Index& line) {
      Point rest{};
      double weight = 1;
      for (int a = 1; a < grid.dimension(); ++a) {
        rest[a] = sample_position(grid, a, row.first[a], line[a]);
        weight *= weights[line[a]];
      }
      potential(x.data(), rest, values.data(), static_cast<int>(x.size()));
      for (int i = 0; i < std::ssize(x); ++i) {
        // Each sum counts from the lowest value so far, so that nothing overflows.
        const double factor = std::exp(-std::abs(values[i] - lowest[i / 4]) / diffusion);
        const bool lower = values[i] < lowest[i / 4];
        sums[i / 4] =
            sums[i / 4] * (lower ? factor : 1) + weight * weights[i % 4] * (lower ? 1 : factor);
        if (lower) lowest[i / 4] = values[i];
      }
    });
    for (int i = 0; i < row.count; ++i) {
      lowest[i] -= diffusion * std::log(sums[i]);
      finite = finite && std::isfinite(lowest[i]);
    }
  });
  if (global_max(finite ? 0 : 1) > 0) return {};
  result.fill_halo(grid.on_all_axes(1));
  return result;
}

}  // namespace fpk
