#include "grid/profile.hpp"

#include <cmath>
#include <iterator>
#include <numeric>
#include <optional>

#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr int most_bins = 2048;
/// The masses, the bending and the peaks.
constexpr std::size_t kinds = 3;

/// Adds the sums of a row to those of its nodes along an axis, which are `step` apart.
void add_row(const Field& values, const Field& density, int a, const Row& row, double* sums,
             std::size_t step) {
  const Grid& grid = values.grid();
  // Only an axis that is cut has ghosts.
  const auto beside = [&](Index node, int by) {
    node[a] = grid.ranks_along(a) > 1 ? node[a] + by : fold(grid.axis(a), node[a] + by);
    return values.at(node);
  };
  const double* below = beside(row.first, -1);
  const double* above = beside(shifted(row.first, 0, a == 0 ? row.count - 1 : 0), 1);
  const Field* fractions = density.fractions();
  const double* open = fractions != nullptr ? fractions->at(row.first) : nullptr;
  const double* m = values.at(row.first);
  const double across = grid.cell_volume() * grid.cross_section(row.first);
  for (int i = 0; i < row.count; ++i, sums += step) {
    const double last = a == 0 && i > 0 ? m[i - 1] : below[i];
    const double next = a > 0 ? above[i] : (i + 1 < row.count ? m[i + 1] : *above);
    const double most = std::max({last, m[i], next});
    if (!(most > 0)) continue;
    const double volume =
        across * grid.width(0, row.first[0] + i) * (open != nullptr ? open[i] : 1);
    sums[0] += volume * m[i];
    if (open != nullptr && open[i - fractions->stride(a)] * open[i + fractions->stride(a)] == 0)
      continue;
    const int index = row.first[a] + (a == 0 ? i : 0);
    double before = m[i] - last;
    double after = next - m[i];
    if (grid.stretches(a, index) != nullptr) {
      before *= grid.stretch(a, index) / grid.gap(a, index - 1);
      after *= grid.stretch(a, index) / grid.gap(a, index);
    }
    const double slope = (before + after) / 2;
    sums[1] += volume * (std::abs(after - before) + slope / most * slope);
    sums[2] += volume * std::max(0.0, before - after);
  }
}

/// At rising places.
std::vector<double> cumulative(const Bins& bins, std::span<const double> masses,
                               const std::vector<double>& places) {
  const std::vector<double>& edges = bins.edges();
  std::vector<double> found;
  double below = 0;
  int bin = 0;
  for (const double place : places) {
    while (bin + 1 < bins.size() && edges[bin + 1] < place) below += masses[bin++];
    found.push_back(below +
                    masses[bin] *
                        std::clamp((place - edges[bin]) / (edges[bin + 1] - edges[bin]), 0.0, 1.0));
  }
  return found;
}

}  // namespace

Bins::Bins(const Axis& axis) : nodes_(axis.nodes()), per_bin_((nodes_ - 1) / most_bins + 1) {
  for (int node = 0; node < nodes_; node += per_bin_) edges_.push_back(cell_of(axis, node)[0]);
  edges_.push_back(cell_of(axis, nodes_ - 1)[1]);
}

double Bins::quantile(std::span<const double> masses, double part) const {
  double left = part * std::reduce(masses.begin(), masses.end());
  for (int bin = 0; bin < size(); left -= masses[bin++]) {
    if (left < masses[bin]) return std::lerp(edges_[bin], edges_[bin + 1], left / masses[bin]);
  }
  return edges_.back();
}

double Bins::between(std::span<const double> masses, double from, double to) const {
  double total = 0;
  for (int bin = 0; bin < size(); ++bin) {
    const double overlap = std::min(to, edges_[bin + 1]) - std::max(from, edges_[bin]);
    if (overlap > 0) total += masses[bin] * overlap / (edges_[bin + 1] - edges_[bin]);
  }
  return total;
}

std::vector<Profile> profiles_of(const Field& density, std::span<const Bins> bins) {
  const Grid& grid = density.grid();
  const Block& owned = grid.owned();
  Index ghosts{};
  for (int a = 0; a < grid.dimension(); ++a) ghosts[a] = grid.ranks_along(a) > 1 ? 1 : 0;
  std::optional<Field> copy;
  if (ghosts != Index{}) {
    copy.emplace(grid, ghosts).assign(density);
    copy->fill_halo(ghosts);
  }
  const Field& values = copy ? *copy : density;
  std::vector<double> sums;
  for (int a = 0; a < grid.dimension(); ++a) {
    std::vector<double> by_node(kinds * owned.extent(a));
    for_each_row(owned, [&](const Row& row) {
      add_row(values, density, a, row, &by_node[kinds * (row.first[a] - owned.begin[a])],
              a == 0 ? kinds : 0);
    });
    const std::size_t first = sums.size();
    sums.resize(first + kinds * bins[a].size());
    for (int i = 0; i < owned.extent(a); ++i) {
      for (std::size_t k = 0; k < kinds; ++k)
        sums[first + k * bins[a].size() + bins[a].of(owned.begin[a] + i)] += by_node[kinds * i + k];
    }
  }
  reduce(sums, {});
  std::vector<Profile> profiles;
  auto next = sums.begin();
  for (const Bins& along : bins) {
    const auto take = [&] {
      next += along.size();
      return std::vector(next - along.size(), next);
    };
    profiles.push_back({take(), take(), take()});
  }
  return profiles;
}

double transport_distance(const Bins& one_bins, std::span<const double> one, const Bins& other_bins,
                          std::span<const double> other, double centre, double length) {
  std::vector<double> places;
  std::ranges::set_union(one_bins.edges(), other_bins.edges(), std::back_inserter(places));
  const std::vector<double> first = cumulative(one_bins, one, places);
  const std::vector<double> second = cumulative(other_bins, other, places);
  double total = 0;
  for (std::size_t k = 1; k < places.size(); ++k) {
    total += std::midpoint(std::abs(first[k - 1] - second[k - 1]), std::abs(first[k] - second[k])) *
             (places[k] - places[k - 1]) /
             (length + std::abs(std::midpoint(places[k - 1], places[k]) - centre));
  }
  return total;
}

}  // namespace fpk
