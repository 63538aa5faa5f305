#include "transport/deposit.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "transport/deposit.cpp"
#include <hwy/foreach_target.h>

#include "grid/simd.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

/// A run's masses, and its displacements less the jump, with zeros on both sides.
struct Run {
  static constexpr int lead = 8;
  using Buffer = std::array<double, lead + deposit::longest_run + 2 * row_slack>;
  alignas(64) Buffer mass;
  alignas(64) std::array<Buffer, 3> rest;
  int count;
  std::array<bool, 3> backward;  ///< Whether any node lands below the jump along each axis.
  std::array<bool, 3> forward;
};

/// How far the drift takes the nodes from `i` on, past `origin`.
template <bool noisy>
HWY_INLINE hn::Vec<Wide> drifted(const deposit::Move& move, int i, double origin) {
  const Wide d;
  const auto moved = hn::MulSub(hn::LoadU(d, move.velocity + i), hn::Set(d, move.velocity_scale),
                                hn::Set(d, origin));
  if (noisy || move.height == nullptr) return moved;
  const auto rise = hn::Sub(hn::LoadU(d, move.height + i + move.stride),
                            hn::LoadU(d, move.height + i - move.stride));
  return hn::MulAdd(rise, hn::Set(d, move.height_scale), moved);
}

template <bool noisy>
HWY_INLINE hn::Vec<Wide> displacement(const deposit::Move& move, int i, hn::Vec<Wide> node) {
  const Wide d;
  const auto lowest = hn::Sub(hn::Set(d, move.walls[0]), node);
  const auto highest = hn::Sub(hn::Set(d, move.walls[1]), node);
  auto moved = clamp(drifted<noisy>(move, i, 0), lowest, highest);
  if (!noisy || move.noise == nullptr) return moved;
  moved = hn::MulAdd(hn::LoadU(d, move.noise + i), hn::Set(d, move.noise_scale), moved);
  const auto two = hn::Set(d, 2);
  moved = hn::Max(moved, hn::MulSub(two, hn::Sub(hn::Set(d, move.mirrors[0]), node), moved));
  moved = hn::Min(moved, hn::MulSub(two, hn::Sub(hn::Set(d, move.mirrors[1]), node), moved));
  return clamp(moved, lowest, highest);
}

template <int dimension, bool noisy>
HWY_INLINE void scan(const deposit::Branch& shared, int begin, int end, const Point& jump,
                     Run& run) {
  const deposit::Branch branch = shared;  // A copy cannot alias the stores below.
  const Wide d;
  const int lanes = static_cast<int>(hn::Lanes(d));
  const auto zero = hn::Zero(d);
  const auto offset = [&](int a, int i, auto node) HWY_ATTR {
    return hn::Sub(displacement<noisy>(branch.moves[a], begin + i, node), hn::Set(d, jump[a]));
  };
  auto x = hn::Iota(d, branch.first[0] + begin);
  const auto y = hn::Set(d, branch.first[1]);
  const auto z = hn::Set(d, branch.first[2]);
  auto least_v = zero;
  auto most_v = zero;
  auto least_w = zero;
  auto most_w = zero;
  int count = end - begin;
  for (int i = 0; i < count; i += lanes, x = hn::Add(x, hn::Set(d, lanes))) {
    const auto u = offset(0, i, x);
    auto largest = hn::Abs(u);
    hn::Store(u, d, &run.rest[0][Run::lead + i]);
    if constexpr (dimension > 1) {
      const auto v = offset(1, i, y);
      hn::Store(v, d, &run.rest[1][Run::lead + i]);
      largest = hn::Max(largest, hn::Abs(v));
      least_v = hn::Min(v, least_v);
      most_v = hn::Max(v, most_v);
    }
    if constexpr (dimension > 2) {
      const auto w = offset(2, i, z);
      hn::Store(w, d, &run.rest[2][Run::lead + i]);
      largest = hn::Max(largest, hn::Abs(w));
      least_w = hn::Min(w, least_w);
      most_w = hn::Max(w, most_w);
    }
    hn::Store(hn::Mul(hn::LoadU(d, branch.mass + begin + i), hn::Set(d, branch.weight)), d,
              &run.mass[Run::lead + i]);
    const auto strays = hn::Gt(largest, hn::Set(d, 1));
    if (HWY_UNLIKELY(!hn::AllFalse(d, strays))) {
      count = std::min(count, i + static_cast<int>(hn::FindFirstTrue(d, strays)));
    }
  }
  const auto pad = [&](Run::Buffer& buffer) HWY_ATTR {
    buffer[Run::lead - 1] = buffer[Run::lead - 2] = 0;
    for (int i = 0; i < lanes + 2; i += lanes) hn::StoreU(zero, d, &buffer[Run::lead + count + i]);
  };
  pad(run.mass);
  for (int a = 0; a < dimension; ++a) pad(run.rest[a]);
  run.count = count;
  run.backward = {true, !hn::AllTrue(d, hn::Ge(least_v, zero)),
                  !hn::AllTrue(d, hn::Ge(least_w, zero))};
  run.forward = {true, !hn::AllTrue(d, hn::Le(most_v, zero)),
                 !hn::AllTrue(d, hn::Le(most_w, zero))};
}

/// The part of a mass that lands `side` nodes past the jump, given the rest of its displacement.
HWY_INLINE hn::Vec<Wide> hat(int side, hn::Vec<Wide> rest) {
  const Wide d;
  if (side == 0) return hn::Sub(hn::Set(d, 1), hn::Abs(rest));
  return hn::Max(side > 0 ? rest : hn::Neg(rest), hn::Zero(d));
}

/// Adds a run to rows `lowest` to `highest` of one plane, `plane` nodes past the jump along z.
template <int dimension, int lowest, int highest>
HWY_INLINE void collect(const Run& run, int plane, double* target, std::ptrdiff_t stride) {
  const Wide d;
  const int lanes = static_cast<int>(hn::Lanes(d));
  const int count = run.count;
  for (int i = -1; i <= count; i += lanes) {
    const auto part = [&](int side) HWY_ATTR {
      const int source = Run::lead + i - side;
      const auto mass =
          hn::Mul(hn::LoadU(d, &run.mass[source]), hat(side, hn::LoadU(d, &run.rest[0][source])));
      return dimension > 2 ? hn::Mul(mass, hat(plane, hn::LoadU(d, &run.rest[2][source]))) : mass;
    };
    const auto from_right = part(-1);
    const auto from_here = part(0);
    const auto from_left = part(1);
    if constexpr (dimension == 1) {
      const auto total = hn::Add(hn::Add(from_left, from_here), from_right);
      hn::StoreU(hn::Add(hn::LoadU(d, target + i), total), d, target + i);
    } else {
      const double* v = &run.rest[1][Run::lead + i];
      const auto right = hn::LoadU(d, v + 1);
      const auto here = hn::LoadU(d, v);
      const auto left = hn::LoadU(d, v - 1);
      const auto add = [&](int side) HWY_ATTR {
        double* out = target + side * stride + i;
        auto total = hn::MulAdd(from_right, hat(side, right), hn::LoadU(d, out));
        total = hn::MulAdd(from_here, hat(side, here), total);
        hn::StoreU(hn::MulAdd(from_left, hat(side, left), total), d, out);
      };
      if constexpr (lowest < 0) add(-1);
      add(0);
      if constexpr (highest > 0) add(1);
    }
  }
}

template <int dimension>
HWY_FLATTEN int deposit_in(const deposit::Branch& branch, int begin, int end, const Point& jump,
                           double* target, const std::array<std::ptrdiff_t, 3>& stride) {
  Run run;  // NOLINT(cppcoreguidelines-pro-type-member-init): `scan` fills what is read.
  if (branch.noisy) {
    scan<dimension, true>(branch, begin, end, jump, run);
  } else {
    scan<dimension, false>(branch, begin, end, jump, run);
  }
  for (int plane = run.backward[2] ? -1 : 0; plane <= (run.forward[2] ? 1 : 0); ++plane) {
    double* centre = target + plane * stride[2];
    if (!run.backward[1]) {
      collect<dimension, 0, 1>(run, plane, centre, stride[1]);
    } else if (!run.forward[1]) {
      collect<dimension, -1, 0>(run, plane, centre, stride[1]);
    } else {
      collect<dimension, -1, 1>(run, plane, centre, stride[1]);
    }
  }
  return run.count;
}

int deposit_run(const deposit::Branch& branch, int begin, int end, const Point& jump,
                double* target, const std::array<std::ptrdiff_t, 3>& stride) {
  if (branch.dimension == 1) return deposit_in<1>(branch, begin, end, jump, target, stride);
  if (branch.dimension == 2) return deposit_in<2>(branch, begin, end, jump, target, stride);
  return deposit_in<3>(branch, begin, end, jump, target, stride);
}

template <int dimension, bool noisy>
HWY_FLATTEN int deposit_straight_in(const deposit::Branch& shared, int begin, int end,
                                    const Point jump, double* target,
                                    const std::array<std::ptrdiff_t, 3> stride) {
  const deposit::Branch branch = shared;
  const Wide d;
  using V = hn::Vec<Wide>;
  const int lanes = static_cast<int>(hn::Lanes(d));
  const V half = hn::Set(d, 0.5);
  const auto fraction = [&](int a, int i) FPK_INLINED {
    if (a >= dimension) return half;
    const deposit::Move& move = branch.moves[a];
    const V moved = drifted<noisy>(move, i, jump[a]);
    if (!noisy || move.noise == nullptr) return moved;
    return hn::MulAdd(hn::LoadU(d, move.noise + i), hn::Set(d, move.noise_scale), moved);
  };
  // Per row, the first lane holds what the last node sent on to the next vector.
  V carry_00 = hn::Zero(d);
  V carry_10 = carry_00;
  V carry_01 = carry_00;
  V carry_11 = carry_00;
  // From the target to the row that the next run will be the first to reach.
  const std::ptrdiff_t fresh = dimension == 1 ? 0 : 2 * stride[1] + (dimension > 2 ? stride[2] : 0);
  const auto furthest = [&](V u, V v, V w) FPK_INLINED {
    V found = hn::Abs(hn::Sub(u, half));
    if (dimension > 1) found = hn::Max(found, hn::Abs(hn::Sub(v, half)));
    return dimension > 2 ? hn::Max(found, hn::Abs(hn::Sub(w, half))) : found;
  };
  const auto add = [&](V mass, V u, V v, V w) FPK_INLINED {
    const auto add_to_row = [&](V part, double* row, V& carry) FPK_INLINED {
      const V onward = hn::Mul(part, u);
      const V arriving = delayed(onward, carry);
      hn::StoreU(hn::Add(hn::LoadU(d, row), hn::Add(hn::Sub(part, onward), arriving)), d, row);
    };
    const auto add_to_plane = [&](V part, double* plane, V& carry, V& carry_above) FPK_INLINED {
      if (dimension == 1) return add_to_row(part, plane, carry);
      const V above = hn::Mul(part, v);
      add_to_row(hn::Sub(part, above), plane, carry);
      add_to_row(above, plane + stride[1], carry_above);
    };
    if (noisy) mass = hn::Mul(mass, hn::Set(d, branch.weight));
    if (dimension > 2) {
      const V behind = hn::Mul(mass, w);
      add_to_plane(behind, target + stride[2], carry_01, carry_11);
      mass = hn::Sub(mass, behind);
    }
    add_to_plane(mass, target, carry_00, carry_10);
    target += lanes;
  };
  // A fraction that rounding has put just outside its cell is as good as on the edge. So an axis
  // without motion does not break the run.
  const V edge = hn::Set(d, 0.5 + 1e-15);
  const auto inside = [&](V part) FPK_INLINED { return clamp(part, hn::Zero(d), hn::Set(d, 1)); };
  int i = begin;
  for (; i < end; i += lanes) {
    for (const double* values : branch.upcoming) prefetch(values + i);
    prefetch(target + fresh);
    const V u = fraction(0, i);
    const V v = fraction(1, i);
    const V w = fraction(2, i);
    const V mass = hn::LoadU(d, branch.mass + i);
    const V far = furthest(u, v, w);
    if (HWY_LIKELY(i + lanes <= end && hn::AllTrue(d, hn::Lt(far, half)))) {
      add(mass, u, v, w);
      continue;
    }
    const auto stray = static_cast<int>(hn::FindFirstTrue(d, hn::Not(hn::Le(far, edge))));
    const int taken = std::min(stray < 0 ? lanes : stray, end - i);
    const auto kept = [mask = hn::FirstN(d, taken)](V values)
                          FPK_INLINED { return hn::IfThenElseZero(mask, values); };
    add(kept(mass), inside(kept(u)), inside(kept(v)), inside(kept(w)));
    if (taken < lanes) return i + taken - begin;  // The empty lanes leave nothing to carry.
  }
  target[0] += hn::GetLane(carry_00);
  if (dimension > 1) target[stride[1]] += hn::GetLane(carry_10);
  if (dimension > 2) {
    target[stride[2]] += hn::GetLane(carry_01);
    target[stride[2] + stride[1]] += hn::GetLane(carry_11);
  }
  return i - begin;
}

int deposit_straight(const deposit::Branch& branch, int begin, int end, const Point& jump,
                     double* target, const std::array<std::ptrdiff_t, 3>& stride) {
  constexpr std::array kernels{deposit_straight_in<1, false>, deposit_straight_in<1, true>,
                               deposit_straight_in<2, false>, deposit_straight_in<2, true>,
                               deposit_straight_in<3, false>, deposit_straight_in<3, true>};
  return kernels[2 * branch.dimension - (branch.noisy ? 1 : 2)](branch, begin, end, jump, target,
                                                                stride);
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(deposit_run);
HWY_EXPORT(deposit_straight);

int deposit::straight_run(const Branch& branch, int begin, int end, const Point& jump,
                          double* target, const std::array<std::ptrdiff_t, 3>& stride) {
  return HWY_DYNAMIC_DISPATCH(deposit_straight)(branch, begin, end, jump, target, stride);
}

int deposit::run(const Branch& branch, int begin, int end, const Point& jump, double* target,
                 const std::array<std::ptrdiff_t, 3>& stride) {
  return HWY_DYNAMIC_DISPATCH(deposit_run)(branch, begin, end, jump, target, stride);
}

}  // namespace fpk
#endif
