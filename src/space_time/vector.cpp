#include "space_time/vector.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <tuple>

#include "grid/ledger.hpp"
#include "grid/resample.hpp"
#include "grid/rows.hpp"
#include "grid/wall_mender.hpp"
#include "model/controls.hpp"

namespace fpk {

namespace {

/// Rounding costs the square of the ratio between two grids, and counts no more than this one.
constexpr int longest_rounded = 16;

void round_along(int a, const Obstacles* obstacles, Field& plain, Field& value) {
  const Grid& grid = value.grid();
  plain.assign(value);
  plain.fill_halo(shifted({}, a, 1));
  for_each_node(grid.owned(), [&](const Index& node) {
    const std::array around{shifted(node, a, -1), shifted(node, a, 1)};
    const auto is_open = [&](int side) {
      return obstacles == nullptr ||
             (obstacles->fractions()[around[side]] == 1 &&
              obstacles->apertures(loss::side(a, side))[grid.owned().offset(node)] > 0);
    };
    if (grid.on_wall(a, node[a]) || !is_open(0) || !is_open(1)) return;
    value[node] = (plain[around[0]] + 2 * plain[node] + plain[around[1]]) / 4;
  });
}

/// Linear interpolation leaves a slope in steps, and so would a control be. This spreads each step
/// over about a cell of the grid that the value came from.
void round_corners(const Grid& from, const Obstacles* obstacles, Field& value) {
  const Grid& grid = value.grid();
  Field plain(grid, grid.on_all_axes(1));
  for (int a = 0; a < grid.dimension(); ++a) {
    const int ratio = std::min(grid.axis(a).cells / from.axis(a).cells, longest_rounded);
    for (int k = std::max(ratio * ratio / 12, 1); k > 0; --k)
      round_along(a, obstacles, plain, value);
  }
}

}  // namespace

SpaceTimeLayout::SpaceTimeLayout(const Problem& problem, std::shared_ptr<Grids> grids,
                                 std::vector<double> times)
    : grids_(std::move(grids)),
      times_(std::move(times)),
      values_(problem.populations.size(), -1),
      numbers_(static_cast<int>(unknown_numbers(problem).size())) {
  for (const bool is_value : {false, true}) {
    for (int p = 0; p < populations(); ++p) {
      if (is_value && !problem.populations[p].plays()) continue;
      if (is_value) values_[p] = static_cast<int>(parts_.size());
      const Grid& grid = grids_->of(problem.populations[p].box);
      parts_.push_back({p, is_value, is_value && problem.populations[p].myopic, &grid,
                        parts_.empty() ? 0 : field_size(), grid.owned().size()});
    }
  }
  for (int p = 0; p < populations(); ++p) {
    const Field cells = grids_->density(p, problem.populations[p].box);
    std::vector<double>& weights = weights_.emplace_back();
    for_each_node(cells.grid().owned(), [&](const Index& node) {
      weights.push_back(cells.volume(node) / cells.grid().cell_volume());
    });
  }
}

double SpaceTimeLayout::weighed(int part, std::span<const double> values) const {
  return rows::dot(weights(part).data(), values.data(), static_cast<int>(values.size()));
}

std::vector<double> SpaceTimeLayout::at_level(std::span<const double> numbers, int level) const {
  std::vector<double> found;
  for (std::size_t k = level; k < numbers.size(); k += times_.size()) found.push_back(numbers[k]);
  return found;
}

SpaceTimeVector SpaceTimeVector::resampled(const SpaceTimeLayout& target) const {
  SpaceTimeVector result(target);
  const std::vector<double>& times = layout.times();
  const auto around = [&](int level) {
    const double time = target.times()[level];
    const int after =
        static_cast<int>(std::lower_bound(times.begin(), times.end() - 1, time) - times.begin());
    const int before = std::max(after - 1, 0);
    return std::tuple(before, after,
                      after > 0 ? (time - times[before]) / (times[after] - times[before]) : 0);
  };
  result.regularisations = regularisations;
  for (Regularisation& regularisation : result.regularisations) regularisation.measured = false;
  for (int k = 0; k < target.numbers(); ++k) {
    for (int n = 0; n < target.levels(); ++n) {
      const auto [before, after, part] = around(n);
      target.number(result.values, k)[n] =
          std::lerp(layout.number(values, k)[before], layout.number(values, k)[after], part);
    }
  }
  for (int k = 0; k < std::ssize(target.parts()); ++k) {
    const Grid& from = *layout.parts()[k].grid;
    const Grid& to = *target.parts()[k].grid;
    const Obstacles* obstacles = layout.grids().obstacles(layout.parts()[k].population);
    std::optional<Transfer> transfer;
    if (from.box() != to.box()) transfer.emplace(from, to);
    const Obstacles* new_obstacles = target.grids().obstacles(layout.parts()[k].population);
    std::optional<WallMender> mender;
    if (transfer && layout.parts()[k].is_value && obstacles != nullptr && new_obstacles != nullptr)
      mender.emplace(*obstacles, *new_obstacles, *transfer);
    const auto map = [&](const Field& source, Field& image) {
      transfer.value().apply(source, image);
    };
    Field source(from);
    Field image(to);
    std::vector<double> mixed(from.owned().size());
    for (int n = 0; n < target.levels(); ++n) {
      const auto [before, after, part] = around(n);
      rows::combine(mixed.data(), 1 - part, layout.of(values, k, before).data(), part,
                    layout.of(values, k, after).data(), static_cast<int>(mixed.size()));
      source.load(mixed);
      if (transfer && obstacles != nullptr)
        map_open_part(map, source, obstacles->fractions(), image);
      if (transfer && obstacles == nullptr) map(source, image);
      if (mender) mender->mend(image);
      if (transfer && layout.parts()[k].is_value) round_corners(from, new_obstacles, image);
      (transfer ? image : source).store(target.of(result.values, k, n));
    }
  }
  return result;
}

}  // namespace fpk
