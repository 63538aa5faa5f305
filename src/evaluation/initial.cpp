#include "evaluation/initial.hpp"

#include <fmt/format.h>

#include <cmath>
#include <set>

#include "evaluation/regions.hpp"
#include "grid/resample.hpp"
#include "grid/rows.hpp"
#include "model/analysis.hpp"
#include "model/features.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

void refuse_value(const Place& place, double value, const Point& where, const Box& box) {
  defer(InputError(
      place, fmt::format("is {} at {}; a density must be finite and not negative",
                         std::isnan(value) ? "not a number (NaN)" : fmt::format("{:g}", value),
                         describe(where, box))));
}

/// The formula need not be a density outside the `free` space.
LineFunction checked_formula(const Population& population, const Place& place,
                             const PointFunction& free) {
  return [&, formula = along_lines(population.initial), refused = false](
             const double* x, const Point& rest, double* out, int count) mutable {
    formula(x, rest, out, count);
    for (int i = 0; i < count; ++i) {
      if (out[i] >= 0 && std::isfinite(out[i])) continue;
      double counts = 1;
      if (free) free({&x[i], &rest[1], &rest[2]}, &counts, 1);
      // A sample may fall right on an integrable pole.
      const bool wrong = counts != 0 && !(out[i] > 0);
      Point where = rest;
      where[0] = x[i];
      if (wrong && !std::exchange(refused, true))
        refuse_value(place, out[i], where, population.box);
      if (refused || counts == 0) out[i] = 0;
    }
  };
}

/// Multilinear weights keep the mean of a Dirac mass. A node behind a wall gets none.
void deposit_point(const Population& population, const Obstacles* free, Field& density) {
  const Grid& grid = density.grid();
  const Point& point = population.initial_point.value();
  Point place{};
  for (int a = 0; a < grid.dimension(); ++a)
    place[a] = std::min<double>(grid.axis(a).index(point[a]), grid.axis(a).cells);
  const std::string where = describe(point, grid.box());
  if (free != nullptr && !free->shape().holds(place)) {
    const bool open = !population.domain || Shape(grid, regions::domain(population)).holds(place);
    raise_deferred();
    throw InputError(
        place_of(population, "initial-point"),
        fmt::format("is inside {}, at {}; move it out", open ? "an exit" : "an obstacle", where));
  }
  double total = 0;
  for (int corner = 0; corner < 1 << grid.dimension(); ++corner) {
    Index node{};
    Point beside = place;
    double mass = 1;
    for (int a = 0; a < grid.dimension(); ++a) {
      const Axis& axis = grid.axis(a);
      const int cell = std::min(static_cast<int>(place[a]), axis.cells - 1);
      const bool above = (corner >> a & 1) != 0;
      node[a] = fold(axis, above ? cell + 1 : cell);
      beside[a] += node[a] - (above ? cell + 1 : cell);
      mass *= above ? place[a] - cell : cell + 1 - place[a];
    }
    if (!grid.owned().contains(node)) continue;
    if (free != nullptr && free->cuts(node)) {
      if (density.volume(node) == 0 || !free->shape().joins(beside, free->anchor(node))) continue;
      mass = std::max(mass, 1e-9) * density.volume(node) / grid.volume(node);
    }
    density[node] += mass / density.volume(node);
    total += mass;
  }
  if (free == nullptr) return;
  total = global_sum(total);
  if (total == 0)
    throw InputError(
        place_of(population, "initial-point"),
        fmt::format("lies in a gap that the grid misses, at {}; use more cells", where));
  density.scale(grid.owned(), 1 / total);
}

/// An average puts a narrow peak on a node. This moves as much to the next one as keeps its mean.
void centre_peaks(const LineFunction& formula, const std::vector<Point>& peaks, Field& density) {
  const Grid& grid = density.grid();
  std::set<Index> near;
  for (const Point& peak : peaks) {
    Index node{};
    for (int a = 0; a < grid.dimension(); ++a)
      node[a] = static_cast<int>(std::lround(grid.axis(a).index(peak[a])));
    for_each_node(Block::of(node).grown(grid.on_all_axes(1)).intersection(grid.owned()),
                  [&](const Index& each) { near.insert(each); });
  }
  Field averages(grid);
  averages.assign(density);
  Field offsets(grid);
  Field moved(grid, grid.on_all_axes(1));
  for (int a = 0; a < grid.dimension(); ++a) {
    // The offset from the node is weighed as from 0 to 1, so that the integrand keeps its sign.
    const auto weighed = [&](const double* x, const Point& rest, double* out, int count) {
      formula(x, rest, out, count);
      for (int i = 0; i < count; ++i) {
        const double index = grid.axis(a).index(a == 0 ? x[i] : rest[a]) + 0.5;
        out[i] *= index - std::floor(index);
      }
    };
    cell_averages(weighed, offsets, {peaks});
    moved.fill(grid.owned().grown(grid.on_all_axes(1)), 0);
    for (const Index& node : near) {
      if (grid.on_wall(a, node[a]) || !(averages[node] > 0)) continue;
      const double offset = std::clamp(offsets[node] / averages[node] - 0.5, -0.5, 0.5);
      const double mass = std::abs(offset) * density[node] * grid.volume(node);
      moved[node] -= mass;
      moved[shifted(node, a, offset > 0 ? 1 : -1)] += mass;
    }
    moved.add_halo(grid.on_all_axes(1));
    for_each_node(grid.owned(),
                  [&](const Index& node) { density[node] += moved[node] / grid.volume(node); });
  }
}

/// Turns averages over whole cells into those over what is `free` of them, and returns the part of
/// the mass that this drops.
double keep_to(const Obstacles& free, const LineFunction& formula, const Place& place,
               Field& density) {
  const Grid& grid = density.grid();
  std::array<double, 2> masses{};
  std::array<double, 2> peaks{};  // Of all the data, and of those that stay.
  for_each_node(grid.owned(), [&](const Index& node) {
    double& value = density[node];
    masses[0] += value * grid.volume(node);
    peaks[0] = std::max(peaks[0], value);
    const double part = density.volume(node) > 0 ? free.fractions()[node] : 0;
    if (formula && free.cuts(node)) value = free.average(formula, node);
    value = part > 0 ? value * part * grid.volume(node) / density.volume(node) : 0;
    masses[1] += value * density.volume(node);
    peaks[1] = std::max(peaks[1], value);
  });
  reduce(masses, peaks);
  const double left_out = masses[0] > 0 ? std::max(0.0, 1 - masses[1] / masses[0]) : 0;
  if (left_out > 0.9 && peaks[0] > 2 * peaks[1]) {
    throw InputError(
        place, fmt::format("has {:.4g}% of its mass, and its peak, inside an obstacle or an exit; "
                           "move it out, or multiply it by a condition if just the rest is meant",
                           100 * left_out));
  }
  return left_out;
}

void average_table(const Table& table, const Place& place, Field& density) {
  const Grid& grid = density.grid();
  const Block& owned = grid.owned();
  // Data that stick out of a periodic axis come back in at its other end.
  Block images = Block::of({});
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
      refuse_value(place, value, centre, grid.box());
    });
    resampler.apply(values, part);
    for_each_row(owned, [&](const Row& row) {
      rows::combine(density.at(row.first), 1, density.at(row.first), 1, part.at(row.first),
                    row.count);
    });
  });
}

}  // namespace

InitialData set_initial_density(const Problem& problem, const Population& population,
                                Field& density, bool as_means) {
  const Grid& grid = density.grid();
  const Place place = place_of(population, population.initial_table ? "initial-file" : "initial");
  const PointFunction condition = regions::free_space(problem, population, true);
  std::optional<Obstacles> free;
  if (condition) free.emplace(grid, condition);
  const LineFunction formula =
      population.initial ? checked_formula(population, place, condition) : LineFunction();
  density.fill(grid.owned(), 0);
  density.set_support(grid.whole());
  if (population.initial && population.initial.inputs().empty() && !free) {
    double value = 0;
    formula(&grid.axis(0).lower, {}, &value, 1);
    density.fill(grid.owned(), value);
  } else if (acts(population.initial)) {
    node_values(formula,
                !as_means && population.initial_peaks.empty() && starts_smoothly(population),
                density, {population.initial_peaks, edges_of(population.initial, grid.box())});
    if (!population.initial_peaks.empty() && !free)
      centre_peaks(formula, population.initial_peaks, density);
  }
  if (population.initial_point) deposit_point(population, free ? &*free : nullptr, density);
  try {
    if (population.initial_table) average_table(*population.initial_table, place, density);
  } catch (const Error& error) {
    defer(caused_by(Error::Cause::system, error));
  }
  const double left_out =
      free && !population.initial_point ? keep_to(*free, formula, place, density) : 0;
  const double mass = global_sum(density.local_integral());
  if (left_out == 1)
    throw InputError(place,
                     "lies wholly inside obstacles and exits; move it out, or make them smaller");
  if (mass == 0 && !may_be_empty(problem, population)) {
    throw InputError(place,
                     "is zero everywhere in the box; move it inside, or use "
                     "initial-point if it is much narrower than a cell. A population may start "
                     "empty only if a source, an inflow or a switch can fill it");
  }
  const bool scales = !population.mass_as_given && mass != 0;
  if (!std::isfinite(mass) || (scales && !std::isfinite(population.mass / mass))) {
    throw InputError(place, "has no finite integral over the box; bound it");
  }
  if (scales) density.scale(grid.owned(), population.mass / mass);
  return {mass, left_out};
}

}  // namespace fpk
