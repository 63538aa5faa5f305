#include "grid/resample.hpp"

#include <cmath>
#include <limits>
#include <map>
#include <numeric>

#include "grid/line_filter.hpp"
#include "grid/rows.hpp"

namespace fpk {
namespace {

/// Builds a map from `add(stencil, interval, from, to, cell_length)`, called for each part
/// [from, to] of an interval between two `points` that lies in a target cell.
template <class Add>
AxisMap overlap(std::span<const double> points, const Axis& target, int begin, int end, Add add) {
  AxisMap map;
  const int intervals = static_cast<int>(points.size()) - 1;
  for (int node = begin; node < end; ++node) {
    const auto [left, right] = cell_of(target, node);
    const auto above = std::upper_bound(points.begin(), points.end(), left);
    AxisMap::Stencil stencil{std::max(0, static_cast<int>(above - points.begin()) - 1), {}};
    for (int i = stencil.first; i < intervals && points[i] < right; ++i) {
      add(stencil, i, std::max(left, points[i]), std::min(right, points[i + 1]), right - left);
    }
    map.stencils.push_back(std::move(stencil));
  }
  return map;
}

/// Gives the weights of ghosts to their mirror images, and to their nodes if it reads the whole of
/// a periodic axis anyway. In six dimensions, ghosts would far outnumber the nodes.
AxisMap folded(AxisMap map, const Axis& axis) {
  const auto [first, end] = map.reach();
  if (axis.periodic() && end - first <= axis.nodes()) return map;
  for (AxisMap::Stencil& stencil : map.stencils) {
    std::map<int, double> weights;
    for (int k = 0; k < std::ssize(stencil.weights); ++k)
      weights[fold(axis, stencil.first + k)] += stencil.weights[k];
    if (weights.empty()) continue;
    stencil.first = weights.begin()->first;
    stencil.weights.assign(weights.rbegin()->first + 1 - stencil.first, 0);
    for (const auto& [node, weight] : weights) stencil.weights[node - stencil.first] = weight;
  }
  return map;
}

AxisMap interpolation(const Axis& from, const Axis& to, int begin, int end) {
  constexpr double rounding = 1e-9;
  AxisMap map;
  for (int node = begin; node < end; ++node) {
    const double index = from.index(to.coordinate(node));
    const std::array weights = line_filter::interpolation_weights(index - std::floor(index));
    const bool is_outside =
        !from.periodic() && (index < -rounding || index > from.cells + rounding);
    AxisMap::Stencil& stencil = map.stencils.emplace_back();
    if (is_outside) continue;
    stencil = {static_cast<int>(std::floor(index)) + line_filter::first_interpolated,
               {weights.begin(), weights.end()}};
  }
  return map;
}

AxisMap map_between(const Axis& from, const Axis& to, int begin, int end, bool of_points) {
  if (from.lower == to.lower && from.upper == to.upper && from.nodes() == to.nodes() &&
      from.cells == to.cells && from.grid == to.grid) {
    AxisMap same;
    for (int node = begin; node < end; ++node) same.stencils.push_back({node, {1}});
    return same;
  }
  if (of_points) return folded(interpolation(from, to, begin, end), from);
  const auto node_near = [&](double node) {
    const double index = from.index(to.coordinate(node));
    return static_cast<int>(from.periodic() ? index : std::clamp<double>(index, 0, from.cells));
  };
  int first = node_near(begin - 1) - 1;
  int last = node_near(end) + 1;
  if (!from.periodic()) {
    first = std::max(first, 0);
    last = std::min(last, from.cells);
  }
  std::vector<double> knots;
  for (int i = first; i <= last; ++i) knots.push_back(from.coordinate(i));
  AxisMap map = average_linear(knots, to, begin, end);
  for (AxisMap::Stencil& stencil : map.stencils) stencil.first += first;
  return map;
}

std::vector<AxisMap> maps_between(const Grid& from, const Grid& to) {
  std::vector<AxisMap> maps(to.dimension());
  for (int a = 0; a < to.dimension(); ++a) {
    maps[a] = map_between(from.axis(a), to.axis(a), to.owned().begin[a], to.owned().end[a],
                          from.holds_points());
  }
  return maps;
}

}  // namespace

std::array<int, 2> AxisMap::reach() const {
  std::array<int, 2> range{std::numeric_limits<int>::max(), std::numeric_limits<int>::min()};
  for (const Stencil& stencil : stencils) {
    if (stencil.weights.empty()) continue;
    range[0] = std::min(range[0], stencil.first);
    range[1] = std::max(range[1], stencil.first + static_cast<int>(stencil.weights.size()));
  }
  return range[0] < range[1] ? range : std::array{0, 0};
}

AxisMap average_linear(std::span<const double> knots, const Axis& target, int begin, int end) {
  return overlap(knots, target, begin, end,
                 [&](AxisMap::Stencil& stencil, int i, double from, double to, double length) {
                   const double share = (to - from) / length;
                   const double middle = ((from + to) / 2 - knots[i]) / (knots[i + 1] - knots[i]);
                   stencil.weights.resize(i - stencil.first + 1);
                   stencil.weights.back() += share * (1 - middle);
                   stencil.weights.push_back(share * middle);
                 });
}

AxisMap average_constant(std::span<const double> edges, const Axis& target, int begin, int end) {
  return overlap(edges, target, begin, end,
                 [](AxisMap::Stencil& stencil, int /*i*/, double from, double to, double length) {
                   stencil.weights.push_back((to - from) / length);
                 });
}

Resampler::Resampler(std::vector<AxisMap> maps) : maps_(std::move(maps)), window_(Block::of({})) {
  for (std::size_t a = 0; a < maps_.size(); ++a) {
    const std::array<int, 2> reach = maps_[a].reach();
    window_.begin[a] = reach[0];
    window_.end[a] = reach[1];
  }
}

void Resampler::apply(std::span<const double> source, Field& target) {
  Block before = window_;
  for (int a = 0; a < static_cast<int>(maps_.size()); ++a) {
    Block after = before;
    after.begin[a] = 0;
    after.end[a] = static_cast<int>(maps_[a].stencils.size());
    std::vector<double>& result = stages_[a % 2];
    result.assign(after.size(), 0);
    // The earlier axes make up one row.
    std::ptrdiff_t count = 1;
    for (int b = 0; b < a; ++b) count *= after.extent(b);
    const double* sheet = source.data();
    for (double* out = result.data(); out != result.data() + result.size();
         sheet += count * before.extent(a)) {
      for (const auto& [first, weights] : maps_[a].stencils) {
        const std::ptrdiff_t place = (first - before.begin[a]) * count;
        if (count == 1 && !weights.empty())
          *out = std::inner_product(weights.begin(), weights.end(), sheet + place, 0.0);
        for (std::ptrdiff_t k = 0; count > 1 && k < std::ssize(weights); ++k) {
          if (weights[k] != 0)
            rows::combine(out, 1, out, weights[k], sheet + place + k * count,
                          static_cast<int>(count));
        }
        out += count;
      }
    }
    source = result;
    before = after;
  }
  target.load(source);
}

Transfer::Transfer(const Grid& from, const Grid& to)
    : resampler_(maps_between(from, to)),
      gather_(window_exchange(from, resampler_.window())),
      staged_(from),
      window_(resampler_.window().size()) {}

void Transfer::apply(const Field& source, Field& target) {
  staged_.assign(source);
  gather_.fetch(staged_.data(), window_.data());
  resampler_.apply(window_, target);
}

Exchange window_exchange(const Grid& grid, const Block& window) {
  std::vector<Exchange::Link> links;
  links.reserve(window.size());
  const std::vector<int>& starts = grid.partition()[0];
  for_each_row(window, [&](const Row& row) {
    for (Index node = row.first; node[0] < window.end[0]; ++node[0]) {
      const bool follows = node[0] > std::max(row.first[0], 0) && node[0] < starts.back() &&
                           !std::ranges::binary_search(starts, node[0]);
      links.push_back(
          follows ? Exchange::Link{links.back().leaf + 1, links.back().rank, links.back().root + 1}
                  : grid.link(std::ssize(links), node, {}));
    }
  });
  return {links, Layout(grid.owned(), {}).size};
}

}  // namespace fpk
