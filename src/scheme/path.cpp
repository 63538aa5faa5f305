#include "scheme/path.hpp"

#include <optional>

#include "grid/resample.hpp"
#include "grid/rows.hpp"

namespace fpk {

PathLayout::PathLayout(const Problem& problem, std::shared_ptr<Grids> grids,
                       std::vector<double> times)
    : grids_(std::move(grids)), times_(std::move(times)), values_(problem.populations.size(), -1) {
  for (const bool is_value : {false, true}) {
    for (int p = 0; p < populations(); ++p) {
      if (is_value && !problem.populations[p].plays()) continue;
      if (is_value) values_[p] = static_cast<int>(parts_.size());
      const Grid& grid = grids_->of(problem.populations[p].box);
      parts_.push_back({p, is_value, &grid, parts_.empty() ? 0 : size(), grid.owned().size()});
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

double PathLayout::weighed(int part, std::span<const double> values) const {
  return rows::dot(weights(part).data(), values.data(), static_cast<int>(values.size()));
}

Path Path::resampled(const PathLayout& target) const {
  Path result(target);
  const std::vector<double>& times = layout.times();
  for (int k = 0; k < std::ssize(target.parts()); ++k) {
    const Grid& from = *layout.parts()[k].grid;
    const Grid& to = *target.parts()[k].grid;
    const Obstacles* obstacles = layout.grids().obstacles(layout.parts()[k].population);
    std::optional<Transfer> transfer;
    if (from.box() != to.box()) transfer.emplace(from, to);
    const auto map = [&](const Field& source, Field& image) {
      transfer.value().apply(source, image);
    };
    Field source(from);
    Field image(to);
    std::vector<double> mixed(from.owned().size());
    for (int n = 0; n < target.levels(); ++n) {
      const double time = target.times()[n];
      const int after =
          static_cast<int>(std::lower_bound(times.begin(), times.end() - 1, time) - times.begin());
      const int before = std::max(after - 1, 0);
      const double part = after > 0 ? (time - times[before]) / (times[after] - times[before]) : 0;
      rows::combine(mixed.data(), 1 - part, layout.of(values, k, before).data(), part,
                    layout.of(values, k, after).data(), static_cast<int>(mixed.size()));
      source.load(mixed);
      if (transfer && obstacles != nullptr)
        map_open_part(map, source, obstacles->fractions(), image);
      if (transfer && obstacles == nullptr) map(source, image);
      (transfer ? image : source).store(target.of(result.values, k, n));
    }
  }
  return result;
}

}  // namespace fpk
