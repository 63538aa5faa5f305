#include "semi_lagrangian/cut_kernels.hpp"

#include <hwy/cache_control.h>

#include <cmath>
#include <type_traits>

#include "grid/rows.hpp"
#include "semi_lagrangian/noise_law.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "semi_lagrangian/cut_kernels.cpp"
#include <hwy/foreach_target.h>

#include "grid/simd.hpp"
#include "semi_lagrangian/parabola.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

/// A point on each lane's line, given in cells from the line's own node.
template <class D>
struct Foot {
  HWY_INLINE Foot(hn::Vec<D> place, std::ptrdiff_t stride, Cursor& cursor)
      : cell(hn::Floor(hn::Add(place, hn::Set(D(), 0.5)))),
        part(hn::Sub(hn::Add(place, hn::Set(D(), 0.5)), cell)),
        reach(cell, stride, cursor) {}

  hn::Vec<D> cell;
  hn::Vec<D> part;  ///< Of that cell, below the point.
  Reach<D> reach;
};

template <class D>
struct Cut {
  /// `part` is that of the foot, or its shares.
  template <class Part>
  HWY_INLINE Cut(const Foot<D>& at, const Part& part, const double* node)
      : foot(at), own(node), means(at.reach, node), below(Parabola<D>(means).mass_up_to(part)) {}

  const Foot<D>& foot;
  const double* own;
  Neighbours<D, -2, 2> means;
  hn::Vec<D> below;  ///< The mass of the foot's cell below it.
};

HWY_INLINE Parabola<Wide> parabola_at(const double* cell, std::ptrdiff_t stride) {
  return Parabola<Wide>([&](int away)
                            FPK_INLINED { return load_once(Wide(), cell + away * stride); });
}

/// The mass between two cuts, from that below each and that of the whole cells from the first.
HWY_INLINE hn::Vec<Wide> mass_between(hn::Vec<Wide> lower, hn::Vec<Wide> whole,
                                      hn::Vec<Wide> upper) {
  // Rounding alone can take an empty interval below zero.
  return hn::Max(hn::Add(hn::Sub(whole, lower), upper), hn::Zero(Wide()));
}

/// The mass up to a cut, from one whose cell is counted from the node before. As a rule, the whole
/// cells between them have been read for the parabola.
HWY_INLINE hn::Vec<Wide> mass_since(hn::Vec<Wide> cell, hn::Vec<Wide> below,
                                    const Cut<Wide>& upper) {
  const Wide d;
  const auto last = upper.foot.cell;
  auto whole = hn::IfThenElseZero(hn::Le(cell, last), upper.means(-1));
  if (HWY_UNLIKELY(!hn::AllFalse(d, hn::Lt(cell, last)))) {
    whole = hn::Add(whole, hn::IfThenElseZero(hn::Lt(cell, last), upper.means(-2)));
    for (auto next = hn::Sub(last, hn::Set(d, 2)); !hn::AllFalse(d, hn::Le(cell, next));
         next = hn::Sub(next, hn::Set(d, 1))) {
      const auto mass = Reader(d, upper.own, upper.foot.reach.stride, hn::Max(next, cell))(-1);
      whole = hn::Add(whole, hn::IfThenElseZero(hn::Le(cell, next), mass));
    }
  }
  return mass_between(below, whole, upper.below);
}

/// Calls `body(i, kept)` for each vector of a row. `kept(inside, outside)` takes the first of two
/// vectors within the row, and the second past its end.
template <class Body>
HWY_INLINE void for_each_part(int count, Body&& body) {
  const auto lanes = static_cast<std::ptrdiff_t>(hn::Lanes(Wide()));
  std::ptrdiff_t i = 0;
  for (; i + lanes <= count; i += lanes)
    body(i, [](auto inside, auto /*outside*/) FPK_INLINED { return inside; });
  if (i == count) return;
  const auto mask = hn::FirstN(Wide(), count - i);
  body(i, [&](auto inside, auto outside)
              FPK_INLINED { return hn::IfThenElse(mask, inside, outside); });
}

/// A move that is `plain` has neither bounds nor a base, as a drift's.
template <bool plain, class D>
HWY_INLINE hn::Vec<D> within(D d, const shift::Move& move, hn::Vec<D> foot, hn::Vec<D> node) {
  if (plain || HWY_LIKELY(!move.bounded)) return foot;
  return clamp(foot, hn::Sub(hn::Set(d, move.bounds[0]), node),
               hn::Sub(hn::Set(d, move.bounds[1]), node));
}

template <bool plain, class Kept>
HWY_INLINE void blend(const shift::Move& move, int row, std::ptrdiff_t i, hn::Vec<Wide> weighted,
                      const Kept& kept) {
  const Wide d;
  if (!plain && move.base.first != nullptr)
    weighted = hn::MulAdd(hn::Set(d, move.keep), hn::LoadU(d, move.base[row] + i), weighted);
  double* out = move.target[row] + i;
  hn::StoreU(kept(weighted, hn::LoadU(d, out)), d, out);
}

/// Rows that share their feet go a tile at a time, and so share the work on those too.
template <bool plain, int tile>
HWY_FLATTEN void move_along(const shift::Move& shared, double* weights) {
  const shift::Move move = shared;  // A copy cannot alias the stores below.
  const Wide d;
  const Single one;
  const int count = move.sheet.count;
  const int node = move.sheet.first[0];
  std::fill_n(weights, count, move.weight);
  if (move.half_cells[0]) weights[0] *= 2;
  if (move.half_cells[1]) weights[count - 1] *= 2;
  const auto part_of = []<class D>(const Foot<D>& foot) FPK_INLINED {
    return std::conditional_t<tile == 1, hn::Vec<D>, Shares<D>>(foot.part);
  };
  Cursor cursor(1);
  for (int first = 0; first < move.sheet.rows; first += tile) {
    const int rows = tile == 1 ? 1 : std::min(tile, move.sheet.rows - first);
    const double* feet = move.feet[first];
    const Foot<Single> start(
        within<plain>(one, move, hn::Set(one, feet[-1]), hn::Set(one, node - 1)), 1, cursor);
    auto cells = hn::Set(d, hn::GetLane(start.cell));
    std::array<hn::Vec<Wide>, tile> belows;
    for (int k = 0; k < rows; ++k) {
      const Cut<Single> cut(start, part_of(start), move.density[first + k] - 1);
      belows[k] = hn::Set(d, hn::GetLane(cut.below));
    }
    for_each_part(count, [&](std::ptrdiff_t i, const auto& kept) FPK_INLINED {
      const auto nodes = hn::Add(hn::Iota(d, 0), hn::Set(d, static_cast<double>(node + i)));
      const auto place = within<plain>(d, move, hn::LoadU(d, feet + i), nodes);
      const Foot<Wide> foot(kept(place, hn::Set(d, hn::GetLane(place))), 1, cursor);
      const auto lower = kept(delayed(foot.cell, cells), foot.cell);
      const auto part = part_of(foot);
      const auto weight = hn::LoadU(d, weights + i);
      if (tile > 1 && foot.reach.starts == 0 && hn::AllTrue(d, hn::Eq(lower, foot.cell))) {
        for (int k = 0; k < rows; ++k) {
          const double* own = move.density[first + k] + foot.reach.offset + i;
          // A processor does not foresee the next lines of so many rows.
          hwy::Prefetch(own + 16);
          hwy::Prefetch(move.target[first + k] + i + 12);
          const auto below = parabola_at(own, 1).mass_up_to(part);
          const auto mass = mass_between(delayed(below, belows[k]), hn::LoadU(d, own - 1), below);
          blend<plain>(move, first + k, i, hn::Mul(weight, mass), kept);
        }
        return;
      }
      for (int k = 0; k < rows; ++k) {
        const Cut<Wide> upper(foot, part, move.density[first + k] + i);
        const auto mass = mass_since(lower, delayed(upper.below, belows[k]), upper);
        blend<plain>(move, first + k, i, hn::Mul(weight, mass), kept);
      }
    });
  }
}

HWY_INLINE hn::Vec<Wide> weight_of(const shift::Move& move, int row) {
  const bool half =
      (row == 0 && move.half_cells[0]) || (row + 1 == move.sheet.rows && move.half_cells[1]);
  return hn::Set(Wide(), half ? 2 * move.weight : move.weight);
}

/// Each row is cut at one place.
template <bool plain>
HWY_FLATTEN void move_whole_rows(const shift::Move& shared, double* belows) {
  const shift::Move move = shared;
  const Wide d;
  const std::ptrdiff_t stride = move.density.pitch;
  for (int row = -1, cell = 0; row < move.sheet.rows; ++row) {
    const auto node = hn::Set(d, move.sheet.first[move.sheet.axis] + row);
    const auto place =
        hn::Add(within<plain>(d, move, hn::Set(d, *move.feet[row]), node), hn::Set(d, 0.5));
    const Shares<Wide> part(hn::Sub(place, hn::Floor(place)));
    const int lower = std::exchange(cell, row + static_cast<int>(hn::GetLane(hn::Floor(place))));
    const double* own = move.density[cell];
    const auto weight = weight_of(move, row);
    const auto take = [&](const auto& whole_at) FPK_INLINED {
      for_each_part(move.sheet.count, [&](std::ptrdiff_t i, const auto& kept) FPK_INLINED {
        const auto below = parabola_at(own + i, stride).mass_up_to(part);
        const auto mass = mass_between(hn::LoadU(d, belows + i), whole_at(i), below);
        if (row >= 0) blend<plain>(move, row, i, hn::Mul(weight, mass), kept);
        hn::StoreU(below, d, belows + i);
      });
    };
    if (row >= 0 && cell == lower + 1) {
      take([&](std::ptrdiff_t i) FPK_INLINED { return hn::LoadU(d, own - stride + i); });
      continue;
    }
    take([&](std::ptrdiff_t i) FPK_INLINED {
      auto whole = hn::Zero(d);
      for (int k = cell - 1; row >= 0 && k >= lower; --k)
        whole = hn::Add(whole, hn::LoadU(d, move.density[k] + i));
      return whole;
    });
  }
}

template <bool plain>
HWY_FLATTEN void move_across(const shift::Move& shared, double* cells) {
  const shift::Move move = shared;
  const Wide d;
  const std::ptrdiff_t stride = move.density.pitch;
  double* belows = cells + (move.sheet.count + row_slack) / 8 * 8;
  Cursor cursor(stride);
  const auto take = [&](int row, auto stores) FPK_INLINED {
    const double* density = move.density[row];
    const double* feet = move.feet[row];
    const auto node = hn::Set(d, move.sheet.first[move.sheet.axis] + row);
    const auto weight = weight_of(move, row);
    for_each_part(move.sheet.count, [&](std::ptrdiff_t i, const auto& kept) FPK_INLINED {
      const auto place = within<plain>(d, move, hn::LoadU(d, feet + i), node);
      const Foot<Wide> foot(kept(place, hn::Set(d, hn::GetLane(place))), stride, cursor);
      const Cut<Wide> upper(foot, foot.part, density + i);
      if (stores) {
        const auto mass = mass_since(hn::LoadU(d, cells + i), hn::LoadU(d, belows + i), upper);
        blend<plain>(move, row, i, hn::Mul(weight, mass), kept);
      }
      hn::StoreU(foot.cell, d, cells + i);
      hn::StoreU(upper.below, d, belows + i);
    });
  };
  take(-1, std::false_type());
  for (int row = 0; row < move.sheet.rows; ++row) take(row, std::true_type());
}

template <bool plain>
void move_rows(const shift::Move& move, double* scratch) {
  if (move.sheet.axis == 0) {
    move.feet.pitch == 0 ? move_along<plain, 16>(move, scratch)
                         : move_along<plain, 1>(move, scratch);
  } else {
    move.one_foot_a_row ? move_whole_rows<plain>(move, scratch) : move_across<plain>(move, scratch);
  }
}

void move_sheet(const shift::Move& move, double* scratch) {
  move.bounded || move.base.first != nullptr ? move_rows<false>(move, scratch)
                                             : move_rows<true>(move, scratch);
}

HWY_FLATTEN double find_mass_between(const double* node, std::ptrdiff_t stride, double from,
                                     double to) {
  Cursor cursor(stride);
  const Foot<Single> lower(hn::Set(Single(), from), stride, cursor);
  const Foot<Single> upper(hn::Set(Single(), to), stride, cursor);
  const auto below = [&](const Foot<Single>& foot)
                         HWY_ATTR { return hn::GetLane(Cut<Single>(foot, foot.part, node).below); };
  double whole = 0;
  for (std::ptrdiff_t at = lower.reach.offset; at < upper.reach.offset; at += stride)
    whole += node[at];
  return std::max(whole - below(lower) + below(upper), 0.0);
}

/// With a constant deviation, each jump cuts all cells at the same place. A jump by k + t cells
/// takes the part t at a cell's leading edge one cell further than the rest.
class Jumps {
 public:
  HWY_INLINE explicit Jumps(double deviation) {
    for (int jump = 0; jump < 2; ++jump) {
      const double length = noise_law::lengths[jump] * std::abs(deviation);
      cells[jump] = static_cast<int>(length);
      const Shares<Single> part(hn::Set(Single(), length - cells[jump]));
      shares_[jump] = {hn::GetLane(part.mean), hn::GetLane(part.near), hn::GetLane(part.far)};
      for (double& share : shares_[jump]) share *= noise_law::weight(jump);
    }
  }

  /// Those leading parts, downwards and upwards.
  HWY_INLINE std::array<hn::Vec<Wide>, 2> cut(const Parabola<Wide>& shape, int jump) const {
    const Wide d;
    const auto flat = hn::Mul(hn::Set(d, shares_[jump][0]), shape.mean);
    const auto part = [&](auto near, auto far) FPK_INLINED {
      return hn::MulAdd(hn::Set(d, shares_[jump][1]), near,
                        hn::MulAdd(hn::Set(d, shares_[jump][2]), far, flat));
    };
    return {part(shape.left, shape.right), part(shape.right, shape.left)};
  }

  /// What lands on a cell: whole cells, and the parts that go one further. `in` and `out` are the
  /// net masses that those take up through its two faces.
  HWY_INLINE hn::Vec<Wide> land(const double* cell, std::ptrdiff_t stride, hn::Vec<Wide> in,
                                hn::Vec<Wide> out) const {
    const Wide d;
    auto total = hn::Mul(hn::Set(d, noise_law::stay), hn::LoadU(d, cell));
    for (int jump = 0; jump < 2; ++jump) {
      const std::ptrdiff_t away = cells[jump] * stride;
      total = hn::MulAdd(hn::Set(d, noise_law::weight(jump)),
                         hn::Add(hn::LoadU(d, cell - away), hn::LoadU(d, cell + away)), total);
    }
    // Rounding alone can take an empty cell below zero.
    return hn::Max(hn::Add(total, hn::Sub(in, out)), hn::Zero(d));
  }

  std::array<int, 2> cells{};

 private:
  std::array<std::array<double, 3>, 2> shares_{};  ///< Of the mean, the near edge and the far one.
};

/// Each row is cut a turn ahead, so that no load has to wait for a store that it straddles.
HWY_FLATTEN void spread_along(const shift::Spread& shared, shift::Rows<double> parts) {
  const shift::Spread spread = shared;
  const Wide d;
  const Jumps jumps(spread.deviation);
  const int count = spread.sheet.count;
  const int reach = jumps.cells[1] + 1;
  const auto part = [&](int row, int jump, int way)
                        FPK_INLINED { return parts[4 * (row % 2) + 2 * jump + way] + reach; };
  const auto cut = [&](int row) FPK_INLINED {
    for (std::ptrdiff_t i = -reach; i < count + reach; i += static_cast<int>(hn::Lanes(d))) {
      const Parabola<Wide> shape = parabola_at(spread.density[row] + i, 1);
      for (int jump = 0; jump < 2; ++jump) {
        const auto [down, up] = jumps.cut(shape, jump);
        hn::StoreU(down, d, part(row, jump, 0) + i);
        hn::StoreU(up, d, part(row, jump, 1) + i);
      }
    }
  };
  cut(0);
  for (int row = 0; row < spread.sheet.rows; ++row) {
    if (row + 1 < spread.sheet.rows) cut(row + 1);
    const auto flux_after = [&](std::ptrdiff_t i) FPK_INLINED {
      const auto net = [&](int jump) FPK_INLINED {
        return hn::Sub(hn::LoadU(d, part(row, jump, 1) - jumps.cells[jump] + i),
                       hn::LoadU(d, part(row, jump, 0) + jumps.cells[jump] + 1 + i));
      };
      return hn::Add(net(0), net(1));
    };
    auto carried = hn::Set(d, hn::GetLane(flux_after(-1)));
    for_each_part(count, [&](std::ptrdiff_t i, const auto& kept) FPK_INLINED {
      const auto flux = flux_after(i);
      double* out = spread.target[row] + i;
      const auto mass = jumps.land(spread.density[row] + i, 1, delayed(flux, carried), flux);
      hn::StoreU(kept(mass, hn::LoadU(d, out)), d, out);
    });
  }
}

/// The parts of a row go straight into the fluxes of the faces in reach, which lie in a ring. The
/// long jump upwards is the first to reach a face, and the one downwards the last.
HWY_FLATTEN void spread_across(const shift::Spread& shared, shift::Rows<double> ring) {
  const shift::Spread spread = shared;
  const Wide d;
  const Jumps jumps(spread.deviation);
  const int reach = jumps.cells[1] + 1;
  const int slots = 2 * reach + 1;
  const std::ptrdiff_t stride = spread.density.pitch;
  int oldest = 0;
  const auto take = [&](int row, auto lands) FPK_INLINED {
    const auto face = [&](int later) FPK_INLINED {
      return ring[oldest + later < slots ? oldest + later : oldest + later - slots];
    };
    const std::array faces{face(0), face(1), face(reach - jumps.cells[0]),
                           face(reach + jumps.cells[0] + 1), face(2 * reach)};
    for_each_part(spread.sheet.count, [&](std::ptrdiff_t i, const auto& kept) FPK_INLINED {
      const Parabola<Wide> shape = parabola_at(spread.density[row + reach] + i, stride);
      const auto [short_down, short_up] = jumps.cut(shape, 0);
      const auto [long_down, long_up] = jumps.cut(shape, 1);
      const auto put = [&](int k, auto mass) FPK_INLINED {
        hn::StoreU(mass, d, faces[k] + i);
        return mass;
      };
      const auto so_far = [&](int k) FPK_INLINED { return hn::LoadU(d, faces[k] + i); };
      put(4, long_up);
      put(3, hn::Add(so_far(3), short_up));
      put(2, hn::Sub(so_far(2), short_down));
      const auto flux = put(1, hn::Sub(so_far(1), long_down));
      if (!lands) return;
      double* out = spread.target[row] + i;
      const auto mass = jumps.land(spread.density[row] + i, stride, so_far(0), flux);
      hn::StoreU(kept(mass, hn::LoadU(d, out)), d, out);
    });
    oldest = oldest + 1 < slots ? oldest + 1 : 0;
  };
  for (int row = -2 * reach; row < 0; ++row) take(row, std::false_type());
  for (int row = 0; row < spread.sheet.rows; ++row) take(row, std::true_type());
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(move_sheet);
HWY_EXPORT(find_mass_between);
HWY_EXPORT(spread_along);
HWY_EXPORT(spread_across);

void shift::move(const Move& move, std::vector<double>& scratch) {
  double* room = rows::aligned(scratch, 2 * (move.sheet.count + row_slack));
  HWY_DYNAMIC_DISPATCH(move_sheet)(move, room);
}

double shift::mass_between(const double* node, std::ptrdiff_t stride, double from, double to) {
  return HWY_DYNAMIC_DISPATCH(find_mass_between)(node, stride, from, to);
}

int shift::Spread::reach() const {
  return 1 + static_cast<int>(std::abs(deviation) * noise_law::lengths[1]);
}

void shift::spread(const Spread& spread, std::vector<double>& scratch) {
  const bool along = spread.sheet.axis == 0;
  const int reach = spread.reach();
  const std::ptrdiff_t pitch = (spread.sheet.count + (along ? 2 * reach : 0) + row_slack) / 8 * 8;
  const int count = along ? 4 * std::min(spread.sheet.rows, 2) : 2 * reach + 1;
  const Rows<double> room{rows::aligned(scratch, count * pitch), pitch};
  along ? HWY_DYNAMIC_DISPATCH(spread_along)(spread, room)
        : HWY_DYNAMIC_DISPATCH(spread_across)(spread, room);
}

}  // namespace fpk
#endif
