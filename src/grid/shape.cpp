#include "grid/shape.hpp"

#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

#include <cmath>
#include <cstdint>

namespace fpk {
namespace {

/// A side belongs to the box, whether a condition has < or <= there.
constexpr double inset = 1e-7;
constexpr int halvings = 24;
constexpr int mark_count = 1 << halvings;
constexpr int secant_steps = 3;
constexpr int halvings_in_patch = 16;
constexpr int batch = 4096;

/// By dimension: the fewest samples along a line of the grid and along a cell of it, and the
/// samples along each axis of a patch.
constexpr std::array<int, 3> line_samples{1 << 17, 1 << 13, 1 << 10};
constexpr std::array<int, 3> cell_samples{16, 64, 16};
constexpr std::array<int, 3> patch_samples{64, 32, 8};

int samples_in_cell(const Box& box, int axis) {
  const int level = std::min(box.dimension(), spatial_axes) - 1;
  return std::max(cell_samples[level], 2 * (line_samples[level] / box.axes[axis].cells / 2));
}

double folded(const Axis& axis, double place) {
  const double length = axis.cells;
  if (place > inset && place < length - inset) return place;
  if (axis.periodic()) return place - length * std::floor(place / length);
  return std::clamp(length - std::abs(length - std::abs(place)), inset, length - inset);
}

/// The coordinates of samples from number `first` on, of which a cell has `per_cell`.
void sample_axis(const Axis& axis, double first, double per_cell, std::span<double> out) {
  const int count = static_cast<int>(out.size());
  if (axis.grid.is_uniform() && first > 0 && first + count < axis.cells * per_cell) {
    const Axis line{axis.lower, axis.upper, axis.cells};  // A copy cannot alias the stores below.
    for (int i = 0; i < count; ++i) out[i] = line.coordinate((first + i) / per_cell);
  } else {
    // Positions are linear between nodes, and those of unequal cells are dear.
    double node = NAN;
    std::array<double, 2> ends{};
    for (int i = 0; i < count; ++i) {
      const double place = folded(axis, (first + i) / per_cell);
      if (axis.grid.is_uniform()) {
        out[i] = axis.coordinate(place);
        continue;
      }
      if (std::exchange(node, std::floor(place)) != std::floor(place))
        ends = {axis.coordinate(node), axis.coordinate(node + 1)};
      out[i] = std::lerp(ends[0], ends[1], place - node);
    }
  }
}

double part_at(const Shape::Crossing& crossing, int mark) {
  return crossing.inner + (crossing.outer - crossing.inner) / mark_count * mark;
}

Point place_at(const Shape::Crossing& crossing, int mark) {
  return crossing.place(part_at(crossing, mark));
}

void close_in(Shape::Crossing& crossing, int mark) {
  const double inner = part_at(crossing, mark);
  if (mark + 1 < mark_count) crossing.outer = part_at(crossing, mark + 1);
  crossing.inner = inner;
}

}  // namespace

Shape::Shape(const Grid& grid, PointFunction condition, PointFunction level)
    : grid_(&grid), condition_(std::move(condition)), level_(std::move(level)) {
  for (int a = 0; a < grid.dimension(); ++a) samples_[a] = samples_in_cell(grid.box(), a);
}

double Shape::finest(const Box& box, int axis) {
  return box.dimension() == 1 ? 2.0 / samples_in_cell(box, axis)
                              : 1.0 / patch_samples[box.dimension() - 1];
}

Shape::Patch Shape::cell(const Index& node) const {
  Patch patch{};
  for (int a = 0; a < grid_->dimension(); ++a) {
    const Axis& axis = grid_->axis(a);
    patch.low[a] = node[a] - (!axis.periodic() && node[a] == 0 ? 0 : 0.5);
    patch.high[a] = node[a] + (!axis.periodic() && node[a] == axis.cells ? 0 : 0.5);
  }
  return patch;
}

Shape::Patch Shape::face(const Index& node, int direction) const {
  Patch patch = cell(node);
  const int a = direction / 2;
  patch.low[a] = patch.high[a] = direction % 2 == 0 ? patch.low[a] : patch.high[a];
  return patch;
}

Point Shape::position(const Point& place) const {
  Point found{};
  for (int a = 0; a < grid_->dimension(); ++a)
    found[a] = grid_->axis(a).coordinate(folded(grid_->axis(a), place[a]));
  return found;
}

std::span<const double> Shape::evaluate(const PointFunction& function,
                                        std::span<const Point> places) const {
  values_.resize(places.size());
  for (int a = 0; a < grid_->dimension(); ++a) {
    const Axis& axis = grid_->axis(a);
    coordinates_[a].resize(places.size());
    for (std::size_t i = 0; i < places.size(); ++i)
      coordinates_[a][i] = axis.coordinate(folded(axis, places[i][a]));
  }
  if (places.empty()) return {};
  function({coordinates_[0].data(), coordinates_[1].data(), coordinates_[2].data()}, values_.data(),
           static_cast<int>(places.size()));
  return values_;
}

void Shape::at_nodes(const Row& row, double* out) const {
  const Block& owned = grid_->owned();
  while (std::ssize(x_) < owned.extent(0))
    x_.push_back(position({static_cast<double>(owned.begin[0] + std::ssize(x_)), 0, 0})[0]);
  const Point first = position(place_of(row.first));
  for (int a = 1; a < grid_->dimension(); ++a) coordinates_[a].assign(row.count, first[a]);
  condition_({&x_[row.first[0] - owned.begin[0]], coordinates_[1].data(), coordinates_[2].data()},
             out, row.count);
}

int Shape::lattice_count(const Patch& patch) const {
  int axes = 0;
  for (int a = 0; a < 3; ++a) axes += patch.high[a] > patch.low[a] ? 1 : 0;
  return patch_samples[axes > 1 ? grid_->dimension() - 1 : 0];
}

std::vector<Point> Shape::lattice(const Patch& patch, int count) {
  Block block = Block::of({});
  for (int a = 0; a < 3; ++a) block.end[a] = patch.high[a] > patch.low[a] ? count : 1;
  std::vector<Point> places;
  places.reserve(block.size());
  for_each_node(block, [&](const Index& k) {
    Point& place = places.emplace_back();
    for (int a = 0; a < 3; ++a)
      place[a] = patch.low[a] + (patch.high[a] - patch.low[a]) * (k[a] + 0.5) / count;
  });
  return places;
}

/// Lengths along the axis that the edge crosses most often are exact, and are summed over the other
/// axes by the midpoint rule.
double Shape::part(const Patch& patch) const {
  const int count = lattice_count(patch);
  // The samples of an axis are the middles of its parts, and its two ends.
  const auto along = [count](int k) {
    return std::clamp((k - 0.5) / count, 10 * inset, 1 - 10 * inset);
  };
  Block all = Block::of({});
  Block middles = all;
  for (int a = 0; a < 3; ++a) {
    const bool flat = !(patch.high[a] > patch.low[a]);
    all.end[a] = flat ? 1 : count + 2;
    middles.begin[a] = flat ? 0 : 1;
    middles.end[a] = flat ? 1 : count + 1;
  }
  std::vector<Point> places;
  places.reserve(all.size());
  for_each_node(all, [&](const Index& k) {
    Point& place = places.emplace_back();
    for (int a = 0; a < 3; ++a)
      place[a] = patch.low[a] + (patch.high[a] - patch.low[a]) * along(k[a]);
  });
  std::vector<char> held(places.size());
  std::ranges::transform(at(places), held.begin(), [](double value) { return value != 0; });
  if (std::ranges::count(held, held[0]) == std::ssize(held)) return held[0];

  const auto for_each_step = [&](int a, const auto& visit) {
    Block steps = middles;
    steps.begin[a] = 0;
    steps.end[a] = all.end[a] - 1;
    for_each_node(
        steps, [&](const Index& k) { visit(k[a], all.offset(k), all.offset(shifted(k, a, 1))); });
  };
  Index crossings{};
  crossings.fill(-1);
  for (int a = 0; a < 3; ++a) {
    if (all.end[a] > 1) crossings[a] = 0;
    for_each_step(a, [&](int /*k*/, auto one, auto next) {
      crossings[a] += held[one] != held[next] ? 1 : 0;
    });
  }
  const int a = static_cast<int>(std::ranges::max_element(crossings) - crossings.begin());
  double total = 0;
  std::vector<Point> inner;  // The last places known to be inside, and the first outside.
  std::vector<Point> outer;
  for_each_step(a, [&](int k, auto one, auto next) {
    if (held[one] != 0 && held[next] != 0) total += along(k + 1) - along(k);
    if (held[one] == held[next]) return;
    inner.push_back(places[held[one] != 0 ? one : next]);
    outer.push_back(places[held[one] != 0 ? next : one]);
  });
  places.resize(inner.size());
  for (int halving = 0; halving < halvings_in_patch; ++halving) {
    for (std::size_t i = 0; i < inner.size(); ++i) places[i] = between(inner[i], outer[i], 0.5);
    const std::span<const double> values = at(places);
    for (std::size_t i = 0; i < inner.size(); ++i) {
      if (values[i] != 0)
        total += std::abs(places[i][a] - inner[i][a]) / (patch.high[a] - patch.low[a]);
      (values[i] != 0 ? inner : outer)[i] = places[i];
    }
  }
  return std::min(1.0, total * count / static_cast<double>(middles.size()) / (1 - 20 * inset));
}

std::optional<Shape::Crossing> Shape::crossing(const Point& from, const Point& to) const {
  double length = 0;
  for (int a = 0; a < 3; ++a) length += std::abs(to[a] - from[a]) * samples_[a];
  const int count = std::max(1, static_cast<int>(std::ceil(length)));
  places_.resize(count);
  for (int k = 0; k < count; ++k) places_[k] = between(from, to, (k + 1.0) / count);
  const std::span<const double> values = at(places_);
  const auto held = static_cast<double>(std::ranges::find(values, 0.0) - values.begin());
  if (held == count) return {};
  return Crossing{from, to, held / count, (held + 1) / count};
}

void Shape::narrow(std::span<Crossing> crossings) const {
  sought_.clear();
  for (Crossing& crossing : crossings) sought_.push_back({&crossing, 0});
  if (level_) follow_level();
  if (!sought_.empty()) bisect();
}

/// The level only says where to look. The condition must hold at that mark and fail at the next.
void Shape::follow_level() const {
  const auto sample = [&](const PointFunction& function, int apart) {
    places_.clear();
    for (const auto& [crossing, mark] : sought_) {
      for (const int each : {mark, mark + apart}) places_.push_back(place_at(*crossing, each));
    }
    return evaluate(function, places_).data();
  };
  for (int step = 0; step < secant_steps && !sought_.empty(); ++step) {
    const int apart = step == 0 ? mark_count : 1;
    const double* values = sample(level_, apart);
    for (Sought& each : sought_) {
      const double zero = each.mark + apart * (values[0] / (values[0] - values[1]));
      if (std::isfinite(zero))
        each.mark = static_cast<int>(std::clamp(zero, 0.0, mark_count - 1.0));
      values += 2;
    }
    values = sample(condition_, 1);
    std::size_t left = 0;
    for (const Sought& each : sought_) {
      if (values[0] != 0 && values[1] == 0) {
        close_in(*each.crossing, each.mark);
      } else {
        sought_[left++] = each;
      }
      values += 2;
    }
    sought_.resize(left);
  }
}

/// With few crossings, one call takes all the points that the next halvings could ask for. The
/// result is the same.
void Shape::bisect() const {
  const int at_once = sought_.size() > 16 ? 1 : (sought_.size() > 4 ? 2 : 3);
  const int points = (1 << at_once) - 1;
  for (Sought& each : sought_) each.mark = 0;
  places_.resize(sought_.size() * points);
  for (int left = halvings - at_once; left >= 0; left -= at_once) {
    Point* place = places_.data();
    for (const Sought each : sought_) {
      const Crossing crossing = *each.crossing;  // A copy cannot alias the stores below.
      for (int k = 1; k <= points; ++k) *place++ = place_at(crossing, each.mark + (k << left));
    }
    const std::span<const double> values = at(places_);
    for (std::size_t c = 0; c < sought_.size(); ++c) {
      int held = 0;
      for (int half = (points + 1) / 2; half > 0; half /= 2)
        held += values[c * points + held + half - 1] != 0 ? half : 0;
      sought_[c].mark += held << left;
    }
  }
  for (const auto& [crossing, mark] : sought_) close_in(*crossing, mark);
}

void Shape::scan_line(int a, const Index& first, Scan& found) const {
  const Block& owned = grid_->owned();
  const Axis& axis = grid_->axis(a);
  const std::int64_t per_cell = samples_[a];
  // A slanted wall splits a cell if it is up to this many cells thick along an axis.
  const int thin = grid_->dimension();
  std::int64_t begin = (owned.begin[a] - thin - 1) * per_cell;
  std::int64_t end = (owned.end[a] + thin) * per_cell + 1;
  if (!axis.periodic()) {
    begin = std::max<std::int64_t>(begin, 0);
    end = std::min(end, axis.cells * per_cell + 1);
  }
  const auto node_of = [&](std::int64_t k) {
    return static_cast<int>(
        std::floor(static_cast<double>(k) / static_cast<double>(per_cell) + 0.5));
  };
  const auto close_stretch = [&](std::int64_t from, std::int64_t to, bool held) {
    const bool is_thin = from > begin && to < end && to - from <= thin * per_cell;
    const int flags =
        held ? inside | (is_thin ? thin_inside : 0) : outside | (is_thin ? thin_outside : 0);
    Index node = first;
    for (node[a] = std::max(node_of(from), owned.begin[a]);
         node[a] <= std::min(node_of(to - 1), owned.end[a] - 1); ++node[a]) {
      char& seen = found.seen[owned.offset(node)];
      seen = static_cast<char>(seen | flags);
      if (is_thin && to - from == 1) ++found.specks;
    }
  };
  std::int64_t start = begin;
  bool held = false;
  const Point origin = position(place_of(first));
  for (std::int64_t k = begin; k < end; k += batch) {
    const auto count = static_cast<int>(std::min<std::int64_t>(batch, end - k));
    for (int b = 0; b < grid_->dimension(); ++b) {
      coordinates_[b].resize(count);
      if (b != a) rows::fill(coordinates_[b].data(), origin[b], count);
    }
    sample_axis(axis, static_cast<double>(k), static_cast<double>(per_cell), coordinates_[a]);
    values_.resize(count);
    condition_({coordinates_[0].data(), coordinates_[1].data(), coordinates_[2].data()},
               values_.data(), count);
    if (k == begin) held = values_[0] != 0;
    for (auto next = values_.begin();; held = !held) {
      next = held ? std::find(next, values_.end(), 0.0)
                  : std::find_if(next, values_.end(), [](double value) { return value != 0; });
      if (next == values_.end()) break;
      const std::int64_t edge = k + (next - values_.begin());
      close_stretch(std::exchange(start, edge), edge, held);
    }
  }
  close_stretch(start, end, held);
}

Shape::Scan Shape::scan() const {
  const Block& owned = grid_->owned();
  Scan found{std::vector<char>(owned.size())};
  for (int a = 0; a < grid_->dimension(); ++a) {
    for_each_node(owned.slab(a, owned.begin[a], owned.begin[a] + 1),
                  [&](const Index& first) { scan_line(a, first, found); });
  }
  return found;
}

bool Shape::hides_spots(const Field& near_edge) const {
  bool hides = false;
  for_each_node(grid_->owned(), [&](const Index& node) {
    if (hides || near_edge[node] != 0 || grid_->dimension() == 1) return;
    const std::span<const double> values = at(lattice(cell(node), grid_->dimension() == 2 ? 8 : 4));
    const auto failing = std::ranges::count(values, 0.0);
    hides = failing > 0 && failing < std::ssize(values);
  });
  return global_max(hides ? 1 : 0) > 0;
}

Field dilated(const Grid& grid, const std::function<bool(std::ptrdiff_t offset)>& marked) {
  const Index one = grid.on_all_axes(1);
  Field marks(grid, one);
  for_each_node(grid.owned(), [&](const Index& node) {
    marks[node] = marked(grid.owned().offset(node)) ? 1 : 0;
  });
  marks.fill_halo(one);
  Field result(grid, one);
  for_each_node(grid.owned(), [&](const Index& node) {
    const Block around = Block::of(node).grown(one);
    for_each_node(around,
                  [&](const Index& other) { result[node] = std::max(result[node], marks[other]); });
  });
  result.fill_halo(one);
  return result;
}

}  // namespace fpk
