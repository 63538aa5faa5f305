#include "semi_lagrangian/deposit.hpp"

#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "semi_lagrangian/deposit.cpp"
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

/// What a kernel knows of a branch when it is compiled.
enum class Form {
  noisy,
  plain,
  sloped  ///< It has heights, and velocities along x at most.
};

/// How far the drift takes the nodes from `i` on, past `origin`.
template <Form form>
HWY_INLINE hn::Vec<Wide> drifted(const deposit::Branch& branch, int axis, std::ptrdiff_t i,
                                 double origin) {
  const Wide d;
  const deposit::Move& move = branch.moves[axis];
  auto moved = hn::Set(d, move.shift - origin);
  if ((axis == 0 || form != Form::sloped) && move.velocity != nullptr)
    moved = hn::MulAdd(hn::LoadU(d, move.velocity + i), hn::Set(d, move.velocity_scale), moved);
  if (form == Form::noisy || (form == Form::plain && branch.height == nullptr)) return moved;
  const std::ptrdiff_t stride = axis == 0 ? 1 : move.stride;
  const auto rise =
      hn::Sub(hn::LoadU(d, branch.height + i + stride), hn::LoadU(d, branch.height + i - stride));
  return hn::MulAdd(rise, hn::Set(d, move.height_scale), moved);
}

template <bool noisy>
HWY_INLINE hn::Vec<Wide> displacement(const deposit::Branch& branch, int axis, int i,
                                      hn::Vec<Wide> node) {
  const Wide d;
  const deposit::Move& move = branch.moves[axis];
  const auto lowest = hn::Sub(hn::Set(d, move.walls[0]), node);
  const auto highest = hn::Sub(hn::Set(d, move.walls[1]), node);
  constexpr Form form = noisy ? Form::noisy : Form::plain;
  auto moved = clamp(drifted<form>(branch, axis, i, 0), lowest, highest);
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
    return hn::Sub(displacement<noisy>(branch, a, begin + i, node), hn::Set(d, jump[a]));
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
                           double* target, const Strides& stride) {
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
                double* target, const Strides& stride) {
  if (branch.dimension == 1) return deposit_in<1>(branch, begin, end, jump, target, stride);
  if (branch.dimension == 2) return deposit_in<2>(branch, begin, end, jump, target, stride);
  return deposit_in<3>(branch, begin, end, jump, target, stride);
}

/// Adds vectors of masses, one after the other, to the corners of the cells that they land in.
template <int dimension>
class Spreader {
 public:
  using V = hn::Vec<Wide>;

  HWY_INLINE Spreader(double* target, const Strides& stride) : target_(target), stride_(stride) {}

  HWY_INLINE void add(V mass, const std::array<V, dimension>& parts) {
    const V v = parts[std::min(1, dimension - 1)];
    const V w = parts.back();
    const V onward = hn::Mul(mass, parts[0]);
    const V own = hn::Sub(mass, onward);
    const V arriving = delayed(onward, last_onward_);
    const V arriving_v = dimension > 1 ? delayed(v, last_v_) : v;
    const auto add_to_plane = [&](double* plane, V stays, V arrives) FPK_INLINED {
      const V both = hn::Add(stays, arrives);
      if (dimension == 1) return add_to_row(plane, both);
      const V above = hn::MulAdd(stays, v, hn::Mul(arrives, arriving_v));
      add_to_row(plane, hn::Sub(both, above));
      add_to_row(plane + stride_[1], above);
    };
    if constexpr (dimension > 2) {
      const V behind = hn::Mul(own, w);
      const V arriving_behind = hn::Mul(arriving, delayed(w, last_w_));
      add_to_plane(target_ + stride_[2], behind, arriving_behind);
      add_to_plane(target_, hn::Sub(own, behind), hn::Sub(arriving, arriving_behind));
    } else {
      add_to_plane(target_, own, arriving);
    }
    target_ += hn::Lanes(Wide());
  }

  /// The row that no earlier run has reached.
  HWY_INLINE const double* last_row() const {
    return target_ + (dimension > 1 ? stride_[1] : 0) + (dimension > 2 ? stride_[2] : 0);
  }

 private:
  static HWY_INLINE void add_to_row(double* row, V masses) {
    hn::StoreU(hn::Add(hn::LoadU(Wide(), row), masses), Wide(), row);
  }

  double* target_;
  Strides stride_;
  V last_onward_ = hn::Zero(Wide());
  V last_v_ = last_onward_;
  V last_w_ = last_onward_;
};

/// A vector of nodes: their masses, and how far past the jump they land along each axis.
template <int dimension, Form form>
struct Movers {
  HWY_INLINE Movers(const deposit::Branch& branch, const Point& jump, std::ptrdiff_t i)
      : mass(load_once(Wide(), branch.mass + i)) {
    const Wide d;
    if (form == Form::noisy) mass = hn::Mul(mass, hn::Set(d, branch.weight));
    HWY_UNROLL(3)
    for (int a = 0; a < dimension; ++a) {
      const deposit::Move& move = branch.moves[a];
      parts[a] = drifted<form>(branch, a, i, jump[a]);
      if (form == Form::noisy && move.noise != nullptr)
        parts[a] = hn::MulAdd(hn::LoadU(d, move.noise + i), hn::Set(d, move.noise_scale), parts[a]);
    }
  }

  /// Whether all parts are in [0, 1). Their upper halves tell, as whole numbers without a sign.
  HWY_INLINE bool within_cell() const {
    using Half = std::conditional_t<hn::MaxLanes(Wide()) == 1, std::uint64_t, std::uint32_t>;
    const hn::Repartition<Half, Wide> halves;
    const auto below_one = hn::BitCast(halves, hn::Set(Wide(), 1 - 0x1p-53));
    auto largest = hn::BitCast(halves, parts[0]);
    for (int a = 1; a < dimension; ++a) largest = hn::Max(largest, hn::BitCast(halves, parts[a]));
    return hn::AllFalse(halves, hn::Gt(largest, below_one));
  }

  /// Empties the lanes from `count` on, or from the first that lands in another cell, and returns
  /// how many are left. A part that rounding has put just outside is as good as on the edge, so an
  /// axis without motion does not break the run.
  HWY_INLINE int cut(int count) {
    const Wide d;
    const auto keep = [&](int lanes) FPK_INLINED {
      mass = hn::IfThenElseZero(hn::FirstN(d, lanes), mass);
      for (auto& part : parts) part = hn::IfThenElseZero(hn::FirstN(d, lanes), part);
    };
    keep(count);
    if (within_cell()) return count;
    auto fits = hn::FirstN(d, count);
    for (auto& part : parts) {
      const auto inside = clamp(part, hn::Zero(d), hn::Set(d, 1));
      fits = hn::And(fits, hn::Le(hn::Abs(hn::Sub(part, inside)), hn::Set(d, 1e-15)));
      part = inside;
    }
    const auto stray = static_cast<int>(hn::FindFirstTrue(d, hn::Not(fits)));
    if (stray < 0) return count;
    keep(stray);
    return stray;
  }

  HWY_INLINE void rotate(int places) {
    mass = rotated(mass, places);
    for (auto& part : parts) part = rotated(part, places);
  }

  hn::Vec<Wide> mass;
  std::array<hn::Vec<Wide>, dimension> parts;
};

/// A store across two cache lines costs far more than such a load, so vectors are aligned with the
/// target's first row: the first leaves some lanes empty.
template <int dimension, Form form>
HWY_FLATTEN int deposit_straight_in(const deposit::Branch& shared, int begin, int end,
                                    const Point& shared_jump, double* target,
                                    const Strides& stride) {
  const deposit::Branch branch = shared;
  const Point jump = shared_jump;
  const int lanes = static_cast<int>(hn::Lanes(Wide()));
  const int empty =
      static_cast<int>(std::bit_cast<std::uintptr_t>(target) / sizeof(double) % lanes);
  Spreader<dimension> spreader(target - empty, stride);
  std::ptrdiff_t i = begin;
  if (empty > 0) {
    Movers<dimension, form> movers(branch, jump, i);
    const int taken = movers.cut(std::min(lanes - empty, end - begin));
    movers.rotate(empty);
    spreader.add(movers.mass, movers.parts);
    if (empty + taken < lanes) return taken;
    i += taken;
  }
  for (;; i += lanes) {
    prefetch(spreader.last_row() + branch.pitch);
    if (!branch.cached) prefetch(branch.mass + i + branch.pitch);
    if (!branch.cached && form == Form::sloped)
      prefetch(branch.height + i + branch.moves[dimension - 1].stride + branch.pitch);
    Movers<dimension, form> movers(branch, jump, i);
    if (HWY_UNLIKELY(i > end - lanes || !movers.within_cell())) {
      const int taken = movers.cut(std::min(lanes, end - static_cast<int>(i)));
      if (taken < lanes) {
        spreader.add(movers.mass, movers.parts);  // The empty lanes leave nothing to carry.
        return static_cast<int>(i) + taken - begin;
      }
    }
    spreader.add(movers.mass, movers.parts);
  }
}

template <int dimension>
int deposit_straight_of(const deposit::Branch& branch, int begin, int end, const Point& jump,
                        double* target, const Strides& stride) {
  auto kernel = deposit_straight_in<dimension, Form::plain>;
  if (branch.noisy) kernel = deposit_straight_in<dimension, Form::noisy>;
  if (branch.height != nullptr && branch.moves[1].velocity == nullptr &&
      branch.moves[2].velocity == nullptr)
    kernel = deposit_straight_in<dimension, Form::sloped>;
  return kernel(branch, begin, end, jump, target, stride);
}

int deposit_straight(const deposit::Branch& branch, int begin, int end, const Point& jump,
                     double* target, const Strides& stride) {
  constexpr std::array kernels{deposit_straight_of<1>, deposit_straight_of<2>,
                               deposit_straight_of<3>};
  return kernels[branch.dimension - 1](branch, begin, end, jump, target, stride);
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(deposit_run);
HWY_EXPORT(deposit_straight);

int deposit::straight_run(const Branch& branch, int begin, int end, const Point& jump,
                          double* target, const Strides& stride) {
  return HWY_DYNAMIC_DISPATCH(deposit_straight)(branch, begin, end, jump, target, stride);
}

int deposit::run(const Branch& branch, int begin, int end, const Point& jump, double* target,
                 const Strides& stride) {
  return HWY_DYNAMIC_DISPATCH(deposit_run)(branch, begin, end, jump, target, stride);
}

}  // namespace fpk
#endif
