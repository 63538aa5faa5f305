// Lines of a field side by side, compiled once per vector target. Include it after
// <hwy/foreach_target.h>.
#if defined(FPK_GRID_TILES_HPP) == defined(HWY_TARGET_TOGGLE)
#ifdef FPK_GRID_TILES_HPP
#undef FPK_GRID_TILES_HPP
#else
#define FPK_GRID_TILES_HPP
#endif

#include "grid/line_ghosts.hpp"
#include "grid/rows.hpp"
#include "grid/simd.hpp"

/// A tile is some lines along one axis, one for each lane of a vector. It is copied out of its
/// field, worked on while it is in the cache, and copied back. So one kernel serves every axis of
/// any dimension, and there are ghosts only along the axes that are cut between ranks.
HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE::tiles {

using Pack = hn::Vec<Wide>;
inline constexpr int lanes = hn::MaxLanes(Wide());

class Tile {
 public:
  /// Lines come in runs, within which they follow each other along `across`.
  explicit Tile(int across) : across_(across) {}

  /// Returns how many of the lines it had room for.
  HWY_INLINE int add(const Index& first, int count) {
    count = std::min(count, lanes - lines_);
    runs_[run_count_++] = {first, count};
    lines_ += count;
    return count;
  }
  int lines() const { return lines_; }
  void clear() { lines_ = run_count_ = 0; }

  /// Where node 0 of each line is in an array. Spare lanes repeat the first line.
  HWY_INLINE std::array<std::ptrdiff_t, lanes> places(std::ptrdiff_t origin,
                                                      const Strides& strides) const {
    std::array<std::ptrdiff_t, lanes> found{};
    int lane = 0;
    for (const Row& run : std::span(runs_).first(run_count_)) {
      std::ptrdiff_t place = origin;
      for (int a = 0; a < max_axes; ++a) place += run.first[a] * strides[a];
      for (int i = 0; i < run.count; ++i) found[lane++] = place + i * strides[across_];
    }
    std::fill(found.begin() + lane, found.end(), found[0]);
    return found;
  }

 private:
  int across_;
  std::array<Row, lanes> runs_{};
  int run_count_ = 0;
  int lines_ = 0;
};

template <class Visitor>
void for_each_tile(const Grid& grid, int axis, const Visitor& visit) {
  const int across = axis == 0 ? 1 : 0;
  Block firsts = grid.owned();
  firsts.begin[axis] = 0;
  firsts.end[axis] = 1;
  const int end = std::exchange(firsts.end[across], firsts.begin[across] + 1);
  Tile tile(across);
  for_each_row(firsts, [&](const Row& row) HWY_ATTR {
    for (Index first = row.first; first[across] < end;) {
      first[across] += tile.add(first, end - first[across]);
      if (tile.lines() < lanes) continue;
      visit(tile);
      tile.clear();
    }
  });
  if (tile.lines() > 0) visit(tile);
}

/// The indices from `begin` up to, but without, `end`.
struct Range {
  int begin;
  int end;
};

/// The nodes that this rank has of each line, with any ghosts.
using Known = std::array<Segments, 3>;
inline Range range_of(const Known& known) { return {known.front().begin, known.back().end}; }

/// A vector for each index along the lines of a tile.
class Lines {
 public:
  HWY_INLINE Lines(std::vector<double>& memory, Range room)
      : values_(rows::aligned(memory, std::ptrdiff_t{room.end - room.begin} * lanes)),
        first_(room.begin) {}

  HWY_INLINE double* at(int i) const { return values_ + std::ptrdiff_t{i - first_} * lanes; }
  HWY_INLINE Pack operator[](int i) const { return hn::Load(Wide(), at(i)); }
  HWY_INLINE void set(int i, Pack values) const { hn::Store(values, Wide(), at(i)); }

  HWY_INLINE void load(const Known& known, int axis, const Tile& tile) const {
    for (const Segments& segments : known) {
      if (segments.begin < segments.end) load(segments, axis, tile);
    }
  }

  HWY_INLINE void load(const Segments& segments, int axis, const Tile& tile) const {
    const auto places = tile.places(segments.origin, segments.strides);
    const std::ptrdiff_t stride = segments.strides[axis];
    const Range nodes{segments.begin, segments.end};
    const double* data = segments.data;
    double* line = at(nodes.begin);
    if (are_adjacent(places, tile)) {
      for (int i = nodes.begin; i < nodes.end; ++i, line += lanes) {
        const double* values = data + (places[0] + i * stride);
        prefetch(values + 4 * lanes);
        hn::Store(hn::LoadU(Wide(), values), Wide(), line);
      }
      return;
    }
    if (stride == 1 && nodes.end - nodes.begin >= lanes) {
      return for_each_square(nodes, [&](int i) FPK_INLINED {
        transpose([&](int k) FPK_INLINED { return hn::LoadU(Wide(), data + (places[k] + i)); },
                  [&](int k, Pack values) FPK_INLINED { set(i + k, values); });
      });
    }
    for (int i = nodes.begin; i < nodes.end; ++i, line += lanes) {
      HWY_UNROLL(8)
      for (int lane = 0; lane < lanes; ++lane) line[lane] = data[places[lane] + i * stride];
    }
  }

  /// The owned nodes.
  HWY_INLINE void store(Field& field, int axis, const Tile& tile) const {
    const auto places = tile.places(field.layout().origin, field.layout().stride);
    const std::ptrdiff_t stride = field.stride(axis);
    const Range nodes{field.grid().owned().begin[axis], field.grid().owned().end[axis]};
    double* data = field.data();
    const double* line = at(nodes.begin);
    if (are_adjacent(places, tile)) {
      for (int i = nodes.begin; i < nodes.end; ++i, line += lanes)
        hn::StoreU(hn::Load(Wide(), line), Wide(), data + (places[0] + i * stride));
      return;
    }
    if (stride == 1 && nodes.end - nodes.begin >= lanes) {
      return for_each_square(nodes, [&](int i) FPK_INLINED {
        transpose([&](int k) FPK_INLINED { return (*this)[i + k]; },
                  [&](int k, Pack values)
                      FPK_INLINED { hn::StoreU(values, Wide(), data + (places[k] + i)); });
      });
    }
    for (int i = nodes.begin; i < nodes.end; ++i, line += lanes) {
      HWY_UNROLL(8)
      for (int lane = 0; lane < lanes; ++lane) data[places[lane] + i * stride] = line[lane];
    }
  }

  /// Fills the rest of `wanted` from the `known` nodes, by wrapping round or by mirror images. If
  /// `smooth`, the images keep the slope at the wall, which continues a parabola exactly.
  HWY_INLINE void extend(const Axis& axis, Range known, Range wanted, bool smooth) const {
    const auto fill = [&](int from, int to, int wall, int inward) FPK_INLINED {
      if (from >= to) return;
      const Lines& m = *this;
      const Pack slope = smooth && !axis.periodic()
                             ? hn::Set(Wide(), 4) * m[wall + inward] -
                                   hn::Set(Wide(), 3) * m[wall] - m[wall + 2 * inward]
                             : hn::Zero(Wide());
      for (int i = from; i < to; ++i)
        set(i, m[fold(axis, i)] - hn::Set(Wide(), std::abs(i - wall)) * slope);
    };
    fill(wanted.begin, known.begin, 0, 1);
    fill(known.end, wanted.end, axis.cells, -1);
  }

  /// The sum of weights[k] times the values at i - k and i + k.
  HWY_INLINE Pack convolved(std::span<const double> weights, int i) const {
    const Wide d;
    const double* below = at(i);
    const double* above = below;
    Pack sum = hn::Set(d, weights[0]) * hn::Load(d, below);
    for (const double weight : weights.subspan(1))
      sum = hn::MulAdd(hn::Set(d, weight),
                       hn::Load(d, below -= lanes) + hn::Load(d, above += lanes), sum);
    return sum;
  }

  /// The same for a range, some indices at a time so that their sums need not wait for each other.
  HWY_INLINE void convolve(std::span<const double> weights, Range range, Lines out) const {
    constexpr int batch = 4;
    const Wide d;
    int i = range.begin;
    for (; i + batch <= range.end; i += batch) {
      const double* below = at(i);
      const double* above = below;
      std::array<Pack, batch> sums;
      for (std::ptrdiff_t k = 0; k < batch; ++k)
        sums[k] = hn::Set(d, weights[0]) * hn::Load(d, below + k * lanes);
      for (const double weight : weights.subspan(1)) {
        below -= lanes;
        above += lanes;
        for (std::ptrdiff_t k = 0; k < batch; ++k)
          sums[k] =
              hn::MulAdd(hn::Set(d, weight),
                         hn::Load(d, below + k * lanes) + hn::Load(d, above + k * lanes), sums[k]);
      }
      for (int k = 0; k < batch; ++k) out.set(i + k, sums[k]);
    }
    for (; i < range.end; ++i) out.set(i, convolved(weights, i));
  }

 private:
  /// The last square may overlap the one before.
  template <class Visitor>
  static HWY_INLINE void for_each_square(Range nodes, const Visitor& visit) {
    for (int i = nodes.begin; i < nodes.end; i += lanes) visit(std::min(i, nodes.end - lanes));
  }

  template <class Get, class Put>
  static HWY_INLINE void transpose(const Get& get, const Put& put) {
    std::array<Pack, lanes> square;
    HWY_UNROLL(8)
    for (int k = 0; k < lanes; ++k) square[k] = get(k);
#if HWY_TARGET != HWY_SCALAR
    HWY_UNROLL(3)
    for (int width = 1; width < lanes; width *= 2) {
      const std::array before = square;
      HWY_UNROLL(4)
      for (int k = 0; k < lanes; k += 2) {
        square[k / 2] = hn::ConcatEven(Wide(), before[k + 1], before[k]);
        square[(k + lanes) / 2] = hn::ConcatOdd(Wide(), before[k + 1], before[k]);
      }
    }
#endif
    HWY_UNROLL(8)
    for (int k = 0; k < lanes; ++k) put(k, square[k]);
  }

  static HWY_INLINE bool are_adjacent(const std::array<std::ptrdiff_t, lanes>& places,
                                      const Tile& tile) {
    return tile.lines() == lanes && places.back() - places[0] == lanes - 1;
  }

  double* values_;
  int first_;
};

}  // namespace fpk::HWY_NAMESPACE::tiles
HWY_AFTER_NAMESPACE();

#endif
