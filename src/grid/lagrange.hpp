// Interpolation of order 9, compiled once per vector target. Include it after
// <hwy/foreach_target.h>.
#if defined(FPK_GRID_LAGRANGE_HPP) == defined(HWY_TARGET_TOGGLE)
#ifdef FPK_GRID_LAGRANGE_HPP
#undef FPK_GRID_LAGRANGE_HPP
#else
#define FPK_GRID_LAGRANGE_HPP
#endif

#include "grid/simd.hpp"

/// These are formulas at one point, and know no loop. A `Number` is a double or a vector of them.
HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE::lagrange {

/// The polynomial goes through so many nodes on each side of a place.
inline constexpr int radius = 5;

template <class Number>
HWY_INLINE Number constant(double value) {
  if constexpr (std::is_same_v<Number, double>) {
    return value;
  } else {
    return hn::Set(hn::DFromV<Number>(), value);
  }
}

/// The polynomial through the nodes from 1 - radius to radius, at a place between 0 and 1. The
/// nodes come in pairs about the middle, so its even and odd parts have the same weights.
template <class Number>
class Interpolant {
 public:
  HWY_INLINE explicit Interpolant(Number place) : offset_(place - constant<Number>(0.5)) {
    std::array<Number, radius> factors;
    auto product = constant<Number>(1);
    HWY_UNROLL(5)
    for (int k = 0; k < radius; ++k) {
      factors[k] = offset_ * offset_ - constant<Number>((k + 0.5) * (k + 0.5));
      weights_[k] = product * constant<Number>(scales[k]);
      product = product * factors[k];
    }
    product = factors.back();
    HWY_UNROLL(5)
    for (int k = radius - 2; k >= 0; --k) {
      weights_[k] = weights_[k] * product;
      product = product * factors[k];
    }
  }

  /// `values(k)` is that at the node k.
  template <class Values>
  HWY_INLINE Number operator()(const Values& values) const {
    auto sum = constant<Number>(0);
    HWY_UNROLL(5)
    for (int k = radius - 1; k >= 0; --k) {
      const Number above = values(k + 1);
      const Number below = values(-k);
      sum = sum +
            weights_[k] * ((above + below) * constant<Number>(k + 0.5) + offset_ * (above - below));
    }
    return sum;
  }

  /// Those of the nodes, from the first. They save work where many values share a place.
  HWY_INLINE std::array<Number, std::size_t{2} * radius> weights() const {
    std::array<Number, std::size_t{2} * radius> all;
    for (int k = 0; k < radius; ++k) {
      all[radius + k] = weights_[k] * (constant<Number>(k + 0.5) + offset_);
      all[radius - 1 - k] = weights_[k] * (constant<Number>(k + 0.5) - offset_);
    }
    return all;
  }

 private:
  static constexpr std::array<double, radius> scales = [] {
    std::array<double, radius> found{};
    for (int k = 0; k < radius; ++k) {
      double product = 2 * k + 1;
      for (int j = 0; j < radius; ++j) product *= j != k ? (k - j) * (k + j + 1) : 1;
      found[k] = 1 / product;
    }
    return found;
  }();

  Number offset_;
  std::array<Number, radius> weights_;
};

/// The sum of those weights times `values(k)`.
template <class Number, class Values>
HWY_INLINE Number weighed(const std::array<Number, std::size_t{2} * radius>& weights,
                          const Values& values) {
  Number below = weights.front() * values(1 - radius);
  Number above = weights.back() * values(radius);
  HWY_UNROLL(4)
  for (int k = radius - 2; k >= 0; --k) {
    below = below + weights[radius - 1 - k] * values(-k);
    above = above + weights[radius + k] * values(k + 1);
  }
  return below + above;
}

/// Where dx/dt = velocity(x) takes x = 0 in a time, by the classical Runge-Kutta rule.
template <class Number, class Velocity>
HWY_INLINE Number runge_kutta(const Velocity& velocity, double time) {
  const auto half = constant<Number>(time / 2);
  const Number first = velocity(constant<Number>(0));
  const Number second = velocity(half * first);
  const Number third = velocity(half * second);
  const Number fourth = velocity(constant<Number>(time) * third);
  return constant<Number>(time / 6) * (first + fourth) +
         constant<Number>(time / 3) * (second + third);
}

}  // namespace fpk::HWY_NAMESPACE::lagrange
HWY_AFTER_NAMESPACE();

#endif
