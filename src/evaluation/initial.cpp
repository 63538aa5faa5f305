#include "evaluation/initial.hpp"

#include <fmt/core.h>

#include <cmath>

#include "grid/resample.hpp"
#include "grid/rows.hpp"
#include "model/analysis.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

void refuse_value(const Place& place, double value, const Point& where, int dimension) {
  defer(InputError(
      place, fmt::format("is {} at {}; a density must be finite and not negative",
                         std::isnan(value) ? "not a number (NaN)" : fmt::format("{:g}", value),
                         describe(where, dimension))));
}

void average_formula(const Population& population, const Place& place, Field& density) {
  const LineFunction formula = along_lines(population.initial);
  bool refused = false;
  cell_averages(
      [&](const double* x, double y, double z, double* out, int count) {
        formula(x, y, z, out, count);
        for (int i = 0; i < count; ++i) {
          if (out[i] >= 0 && std::isfinite(out[i])) continue;
          // A sample may fall right on an integrable pole.
          if (!refused && !(out[i] > 0))
            refuse_value(place, out[i], {x[i], y, z}, population.box.dimension());
          refused = refused || !(out[i] > 0);
          if (refused) out[i] = 0;
        }
      },
      density);
}

/// Multilinear weights keep the mean of a Dirac mass.
void deposit_point(const Point& point, Field& density) {
  const Grid& grid = density.grid();
  for (int corner = 0; corner < 1 << grid.dimension(); ++corner) {
    Index node{};
    double mass = 1;
    for (int a = 0; a < grid.dimension(); ++a) {
      const Axis& axis = grid.axis(a);
      const double place = std::min<double>((point[a] - axis.lower) / axis.spacing(), axis.cells);
      const int cell = std::min(static_cast<int>(place), axis.cells - 1);
      const bool above = (corner >> a & 1) != 0;
      node[a] = fold(axis, above ? cell + 1 : cell);
      mass *= above ? place - cell : cell + 1 - place;
    }
    if (grid.owned().contains(node)) density[node] += mass / grid.volume(node);
  }
}

void average_table(const Table& table, const Place& place, Field& density) {
  const Grid& grid = density.grid();
  const Block& owned = grid.owned();
  // Data that stick out of a periodic axis come back in at its other end.
  Block images{{0, 0, 0}, {1, 1, 1}};
  for (int a = 0; a < grid.dimension(); ++a) {
    if (grid.axis(a).periodic()) images = images.grown(shifted({}, a, 1));
  }
  Field part(grid);
  for_each_node(images, [&](const Index& image) {
    std::vector<AxisMap> maps;
    for (int a = 0; a < grid.dimension(); ++a) {
      std::vector<double> edges = table.edges[a];
      for (double& edge : edges) edge += image[a] * (grid.axis(a).upper - grid.axis(a).lower);
      maps.push_back(average_constant(edges, grid.axis(a), owned.begin[a], owned.end[a]));
    }
    Resampler resampler(std::move(maps));
    const Block& window = resampler.window();
    if (window.empty()) return;
    const std::vector<double> values = table.read(window.begin, window.end);
    if (values.size() != window.size()) throw InputError(place, "gave too few or too many values");
    for_each_node(window, [&](const Index& cell) {
      const double value = values[window.offset(cell)];
      if (value >= 0 && std::isfinite(value)) return;
      Point centre{};
      for (int a = 0; a < grid.dimension(); ++a) {
        centre[a] = (table.edges[a][cell[a]] + table.edges[a][cell[a] + 1]) / 2;
      }
      refuse_value(place, value, centre, grid.dimension());
    });
    resampler.apply(values, part);
    for_each_row(owned, [&](const Row& row) {
      rows::combine(density.at(row.first), 1, density.at(row.first), 1, part.at(row.first),
                    row.count);
    });
  });
}

}  // namespace

double set_initial_density(const Population& population, Field& density) {
  const Grid& grid = density.grid();
  const Place place = place_of(population, population.initial_table ? "initial-file" : "initial");
  density.fill(grid.owned(), 0);
  density.set_support(grid.whole());
  if (population.initial) average_formula(population, place, density);
  if (population.initial_point) deposit_point(*population.initial_point, density);
  try {
    if (population.initial_table) average_table(*population.initial_table, place, density);
  } catch (const Error& error) {
    defer(error);
  }
  const double mass = global_sum(density.local_integral());
  if (mass == 0) {
    throw InputError(place,
                     "is zero everywhere in the box; move it inside, or use "
                     "initial-point if it is much narrower than a cell");
  }
  if (!std::isfinite(population.mass / mass) || !std::isfinite(mass)) {
    throw InputError(place, "has no finite integral over the box; bound it");
  }
  density.scale(grid.owned(), population.mass / mass);
  return mass;
}

}  // namespace fpk
