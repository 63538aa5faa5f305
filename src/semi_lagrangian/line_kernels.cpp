#include "semi_lagrangian/line_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "semi_lagrangian/line_kernels.cpp"
#include <hwy/foreach_target.h>

#include "grid/simd.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

/// The interpolant in one cell: constant + t (linear + t (square + t cube)), for t in [0, 1].
template <class D, bool cubic>
struct Piece {
  using V = hn::Vec<D>;

  template <class Read>
  HWY_INLINE Piece(const Read& read, int cell) : constant(read(cell)) {
    const D d;
    const V next = read(cell + 1);
    linear = hn::Sub(next, constant);
    square = cube = hn::Zero(d);
    if constexpr (cubic) {
      const V left = hn::Sub(linear, hn::Sub(constant, read(cell - 1)));
      const V right = hn::Sub(hn::Sub(read(cell + 2), next), linear);
      const auto limited = [d](V own, V other) HWY_ATTR {
        const V twice = hn::Add(other, other);
        return clamp(own, hn::Min(twice, hn::Zero(d)), hn::Max(twice, hn::Zero(d)));
      };
      const V start = limited(left, right);
      square = hn::Mul(hn::Set(d, 0.5), start);
      cube = hn::Mul(hn::Set(d, 1.0 / 6), hn::Sub(limited(right, left), start));
      linear = hn::Sub(linear, hn::Add(square, cube));
    }
  }

  HWY_INLINE V operator()(V t) const {
    const V slope = cubic ? hn::MulAdd(t, hn::MulAdd(t, cube, square), linear) : linear;
    return hn::MulAdd(t, slope, constant);
  }

  /// Where price (t - p)^2 / 2 plus the piece has its local minimum, or else a point far off on
  /// the side to which it falls.
  HWY_INLINE V stationary(V p, V price, V inverse_price) const {
    if constexpr (!cubic) return hn::NegMulAdd(linear, inverse_price, p);
    const D d;
    const V slope = hn::NegMulAdd(price, p, linear);
    const V bend = hn::Add(price, hn::Add(square, square));
    const V discriminant = hn::MulSub(bend, bend, hn::Mul(hn::Set(d, 12), hn::Mul(cube, slope)));
    const V sum = hn::Add(bend, hn::Sqrt(hn::Max(discriminant, hn::Zero(d))));
    return hn::Div(hn::Mul(hn::Set(d, -2), slope), hn::Max(sum, hn::Mul(hn::Set(d, 1e-30), price)));
  }

  V constant;
  V linear;
  V square;
  V cube;
};

template <bool cubic>
HWY_FLATTEN void look_up_in(const line::Lookup lookup, const shift::Lines lines, double* out) {
  for_each_vector(lines.count, [&](auto d, int i) HWY_ATTR {
    const auto node = node_indices(d, lines, i);
    const auto place = clamp(hn::Mul(hn::LoadU(d, lookup.away + i), hn::Set(d, lookup.scale)),
                             hn::Sub(hn::Set(d, lookup.walls[0]), node),
                             hn::Sub(hn::Set(d, lookup.walls[1]), node));
    const auto cell = hn::Floor(place);
    const Piece<decltype(d), cubic> piece(Reader(d, lines.values + i, lines.stride, cell), 0);
    const auto kept = lookup.base != nullptr
                          ? hn::Mul(hn::Set(d, lookup.keep), hn::LoadU(d, lookup.base + i))
                          : hn::Zero(d);
    hn::StoreU(hn::MulAdd(hn::Set(d, lookup.weight), piece(hn::Sub(place, cell)), kept), d,
               out + i);
  });
}

template <bool cubic>
HWY_FLATTEN void minimise_in(const line::Search search, const shift::Lines lines, double* out) {
  cover_with_vectors(lines.count, [&](auto d, int i) FPK_INLINED {
    using Cell = Piece<decltype(d), cubic>;
    const auto zero = hn::Zero(d);
    const auto one = hn::Set(d, 1);
    const auto node = node_indices(d, lines, i);
    auto lowest = hn::Sub(hn::Set(d, search.walls[0]), node);
    auto highest = hn::Sub(hn::Set(d, search.walls[1]), node);
    const auto carried = search.drift != nullptr ? hn::Mul(hn::LoadU(d, search.drift + i),
                                                           hn::Set(d, search.drift_scale))
                                                 : zero;
    const auto resting = clamp(carried, lowest, highest);
    const auto origin = hn::Floor(resting);
    if (search.limit != nullptr) {
      lowest = hn::Max(lowest, hn::Sub(carried, hn::LoadU(d, search.limit + i)));
      highest = hn::Min(highest, hn::Add(carried, hn::LoadU(d, search.limit + i)));
    }
    const auto scale = hn::Set(d, search.price_scale);
    const auto price =
        search.price != nullptr ? hn::Mul(hn::LoadU(d, search.price + i), scale) : scale;
    const auto inverse_price = hn::Div(one, price);
    const Reader read(d, lines.values + i, lines.stride, origin);
    auto best = Cell(read, 0)(hn::Sub(resting, origin));
    const int last = search.drift != nullptr ? search.reach : search.reach - 1;
    for (int cell = -search.reach; cell <= last; ++cell) {
      const Cell piece(read, cell);
      const auto start = hn::Add(origin, hn::Set(d, cell));
      const auto p = hn::Sub(carried, start);
      const auto from = hn::Max(hn::Sub(lowest, start), zero);
      const auto to = hn::Min(hn::Sub(highest, start), one);
      const auto t = clamp(piece.stationary(p, price, inverse_price), from, to);
      auto half_price = hn::Mul(hn::Set(d, 0.5), price);
      if (search.price_stride != 0) {
        const Reader prices(d, search.price + i, search.price_stride, origin);
        const auto there = Piece<decltype(d), false>(prices, cell)(t);
        half_price = hn::Mul(hn::Set(d, 0.25), hn::MulAdd(there, scale, price));
      }
      const auto length = hn::Sub(t, p);
      const auto total = hn::MulAdd(hn::Mul(half_price, length), length, piece(t));
      best = hn::IfThenElse(hn::Le(from, to), hn::Min(best, total), best);
    }
    hn::StoreU(best, d, out + i);
  });
}

/// The same without a drift, a limit or a price along the path. It need not heed the walls: a place
/// past one has the value of its mirror image, and costs more to reach.
template <bool cubic>
HWY_FLATTEN void minimise_freely(const line::Search search, const shift::Lines lines, double* out) {
  const double inverse_scale = 1 / search.price_scale;
  cover_with_vectors(lines.count, [&](auto d, int i) FPK_INLINED {
    auto price = hn::Set(d, search.price_scale);
    auto inverse_price = hn::Set(d, inverse_scale);
    if (search.price != nullptr) {
      price = hn::Mul(hn::LoadU(d, search.price + i), price);
      inverse_price = hn::Div(hn::Set(d, 1), price);
    }
    const auto half_price = hn::Mul(hn::Set(d, 0.5), price);
    const auto read = [&](int further) FPK_INLINED {
      return hn::LoadU(d, lines.values + i + further * lines.stride);
    };
    auto best = read(0);
    auto p = hn::Set(d, search.reach);
    for (int cell = -search.reach; cell < search.reach; ++cell, p = hn::Sub(p, hn::Set(d, 1))) {
      const Piece<decltype(d), cubic> piece(read, cell);
      const auto t = clamp(piece.stationary(p, price, inverse_price), hn::Zero(d), hn::Set(d, 1));
      const auto length = hn::Sub(t, p);
      best = hn::Min(best, hn::MulAdd(hn::Mul(half_price, length), length, piece(t)));
    }
    hn::StoreU(best, d, out + i);
  });
}

void look_up(const line::Lookup& lookup, const shift::Lines& lines, double* out) {
  lookup.cubic ? look_up_in<true>(lookup, lines, out) : look_up_in<false>(lookup, lines, out);
}

void minimise(const line::Search& search, const shift::Lines& lines, double* out) {
  if (search.drift == nullptr && search.limit == nullptr && search.price_stride == 0) {
    return search.cubic ? minimise_freely<true>(search, lines, out)
                        : minimise_freely<false>(search, lines, out);
  }
  search.cubic ? minimise_in<true>(search, lines, out) : minimise_in<false>(search, lines, out);
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(look_up);
HWY_EXPORT(minimise);

void line::look_up(const Lookup& lookup, const shift::Lines& value, double* out) {
  HWY_DYNAMIC_DISPATCH(look_up)(lookup, value, out);
}

void line::minimise(const Search& search, const shift::Lines& value, double* out) {
  HWY_DYNAMIC_DISPATCH(minimise)(search, value, out);
}

}  // namespace fpk
#endif
