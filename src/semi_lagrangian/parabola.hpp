// The density within a cell, compiled once per vector target. Include it after "grid/simd.hpp".
#if defined(FPK_TRANSPORT_PARABOLA_HPP) == defined(HWY_TARGET_TOGGLE)
#ifdef FPK_TRANSPORT_PARABOLA_HPP
#undef FPK_TRANSPORT_PARABOLA_HPP
#else
#define FPK_TRANSPORT_PARABOLA_HPP
#endif

#include "grid/simd.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

/// What the mean of a cell and its twelvefold edge values add to the mass in a part `t` of it. They
/// save work where many cells are cut at one place.
template <class D>
struct Shares {
  HWY_INLINE explicit Shares(hn::Vec<D> t)
      : mean(hn::Mul(hn::Mul(t, t), hn::NegMulAdd(hn::Set(D(), 2), t, hn::Set(D(), 3)))) {
    const auto hump = hn::Mul(hn::NegMulAdd(t, t, t), hn::Set(D(), 1.0 / 12));
    far = hn::Neg(hn::Mul(hump, t));
    near = hn::Add(hump, far);
  }

  hn::Vec<D> mean;
  hn::Vec<D> near;  ///< Of the edge at which the part starts.
  hn::Vec<D> far;
};

/// The parabola with a cell's mean and edge values of fourth order. Those are clipped to between 0
/// and 3 times the mean, which keeps it from being negative.
template <class D>
struct Parabola {
  /// `read(away)` gives the means from two cells before to two after.
  template <class Read>
  HWY_INLINE explicit Parabola(const Read& read) : mean(read(0)) {
    const D d;
    const auto before = read(-1);
    const auto after = read(1);
    const auto ceiling = hn::Mul(hn::Set(d, 3 * 12), mean);
    const auto edge = [&](auto inner, auto outer) HWY_ATTR {
      return clamp(hn::MulSub(hn::Set(d, 7), inner, outer), hn::Zero(d), ceiling);
    };
    left = edge(hn::Add(before, mean), hn::Add(read(-2), after));
    right = edge(hn::Add(mean, after), hn::Add(before, read(2)));
  }

  /// The mass in a part `t` of the cell from its left edge, by the cubic Hermite interpolant of the
  /// cumulative mass.
  HWY_INLINE hn::Vec<D> mass_up_to(hn::Vec<D> t) const {
    const auto excess = [&](auto edge)
                            HWY_ATTR { return hn::MulSub(edge, hn::Set(D(), 1.0 / 12), mean); };
    const auto hump = hn::NegMulAdd(t, t, t);
    const auto late = hn::Mul(hump, t);
    return hn::MulAdd(hn::Sub(hump, late), excess(left),
                      hn::NegMulAdd(late, excess(right), hn::Mul(t, mean)));
  }
  HWY_INLINE hn::Vec<D> mass_up_to(const Shares<D>& t) const {
    return hn::MulAdd(t.near, left, hn::MulAdd(t.far, right, hn::Mul(t.mean, mean)));
  }

  hn::Vec<D> mean;
  hn::Vec<D> left;  ///< Twelve times the edge values.
  hn::Vec<D> right;
};

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
