#include "coupling/stencil_kernels.hpp"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coupling/stencil_kernels.cpp"
#include <hwy/foreach_target.h>

#include "grid/simd.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

/// The radius of a mollifier that is one cell wide.
constexpr int usual_radius = 4;

/// Each tap waits for the one before, so it takes eight sums to keep a core busy. They fit only
/// the 32 registers of AVX-512.
constexpr bool many_registers = HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3;

/// A loop that is unrolled, so that the arrays it indexes stay in registers.
template <int count, class Body>
HWY_INLINE void unrolled(const Body& body) {
  HWY_UNROLL(8)
  for (int j = 0; j < count; ++j) body(j);
}

/// The sums for so many vectors in a line. From one tap to the next, all but one of their values on
/// each side stay. Readers take the index of a vector.
template <int size>
class Taps {
 public:
  using V = hn::Vec<Wide>;

  template <class Read>
  HWY_INLINE Taps(double weight, const Read& at) {
    unrolled<size>([&](int j)
                       FPK_INLINED { totals_[j] = hn::Mul(hn::Set(Wide(), weight), at(j)); });
  }

  /// What the next tap reads above all vectors but the last, and below all but the first.
  template <class Above, class Below>
  HWY_INLINE void start(const Above& above, const Below& below) {
    unrolled<size - 1>([&](int j) FPK_INLINED {
      above_[j] = above(j);
      below_[j + 1] = below(j + 1);
    });
  }

  /// A tap, with what it reads above the last vector and below the first.
  HWY_INLINE void add(double weight, V top, V bottom) {
    const V factor = hn::Set(Wide(), weight);
    above_.back() = top;
    below_.front() = bottom;
    unrolled<size>([&](int j) FPK_INLINED {
      totals_[j] = hn::MulAdd(factor, hn::Add(above_[j], below_[j]), totals_[j]);
    });
    unrolled<size - 1>([&](int j) FPK_INLINED {
      above_[j] = above_[j + 1];
      below_[size - 1 - j] = below_[size - 2 - j];
    });
  }

  HWY_INLINE void store(stencil::Rows<double> out) const {
    unrolled<size>([&](int j)
                       FPK_INLINED { hn::StoreU(totals_[j], Wide(), out.first + j * out.stride); });
  }

 private:
  std::array<V, size> totals_{};
  std::array<V, size> above_{};
  std::array<V, size> below_{};
};

/// The usual radius along a row. A load across two cache lines costs more than a shuffle, so the
/// values at odd distances are made from those at even ones.
HWY_FLATTEN void short_row(double* out, const double* centre, const double* given, int count,
                           const double* upcoming) {
  std::array<double, usual_radius + 1> weights{};
  std::copy_n(given, weights.size(), weights.begin());
  cover_with_vectors(count, [&](auto d, int i) FPK_INLINED {
    prefetch(upcoming + i);
    const auto load = [&](int k) FPK_INLINED { return load_once(d, centre + i + k); };
    const std::array even{load(-4), load(-2), load(0), load(2), load(4)};
    const auto at = [&](int k) FPK_INLINED {
      const int below = (k + usual_radius) / 2;
      if (k % 2 == 0) return even[below];
#if HWY_TARGET != HWY_SCALAR
      if constexpr (hn::MaxLanes(decltype(d)()) > 1)
        return hn::CombineShiftRightBytes<sizeof(double)>(d, even[below + 1], even[below]);
#endif
      return load(k);
    };
    auto total = hn::Mul(hn::Set(d, weights[0]), at(0));
    HWY_UNROLL(4)
    for (int k = 1; k <= usual_radius; ++k)
      total = hn::MulAdd(hn::Set(d, weights[k]), hn::Add(at(k), at(-k)), total);
    hn::StoreU(total, d, out + i);
  });
}

/// Taps that are a vector apart read for one vector what they read for the next, so some vectors
/// share their loads if the taps are taken in that order.
template <int size>
HWY_INLINE void some_vectors(double* out, const double* centre, const double* weights, int radius,
                             const double* upcoming) {
  const Wide wide;
  const int lanes = static_cast<int>(hn::Lanes(wide));
  const auto away = [&](int k) FPK_INLINED {
    return [=](int vector) FPK_INLINED { return load_once(wide, centre + vector * lanes + k); };
  };
  for (int j = 0; j < size; ++j) prefetch(upcoming + j * lanes);
  Taps<size> taps(weights[0], away(0));
  for (int first = 1; first <= std::min(lanes, radius); ++first) {
    taps.start(away(first), away(-first));
    for (int k = first; k <= radius; k += lanes)
      taps.add(weights[k], away(k)(size - 1), away(-k)(0));
  }
  taps.store({out, lanes});
}

/// Short rows keep to the same order of taps.
HWY_FLATTEN void long_row(double* out, const double* centre, const double* weights, int radius,
                          int count, const double* upcoming) {
  const Wide wide;
  const int lanes = static_cast<int>(hn::Lanes(wide));
  if (count < 4 * lanes) {
    return cover_with_vectors(count, [=](auto d, int i) FPK_INLINED {
      auto total = hn::Mul(hn::Set(d, weights[0]), hn::LoadU(d, centre + i));
      for (int first = 1; first <= lanes; ++first) {
        for (int k = first; k <= radius; k += lanes) {
          const auto pair = hn::Add(hn::LoadU(d, centre + i + k), hn::LoadU(d, centre + i - k));
          total = hn::MulAdd(hn::Set(d, weights[k]), pair, total);
        }
      }
      hn::StoreU(total, d, out + i);
    });
  }
  int next = 0;
  for (; many_registers && next + 8 * lanes <= count; next += 8 * lanes)
    some_vectors<8>(out + next, centre + next, weights, radius, upcoming + next);
  for (; next < count; next += 4 * lanes) {
    const int i = std::min(next, count - 4 * lanes);
    some_vectors<4>(out + i, centre + i, weights, radius, upcoming + i);
  }
}

void stencil_along(double* out, const double* centre, const double* weights, int radius, int count,
                   const double* upcoming) {
  if (radius == usual_radius) return short_row(out, centre, weights, count, upcoming);
  long_row(out, centre, weights, radius, count, upcoming);
}

/// With a radius that is known when compiling, the weights stay in registers.
template <int known_radius>
HWY_FLATTEN void four_rows(stencil::Rows<double> out, const double* const* in,
                           const double* weights, int given_radius, int count,
                           stencil::Rows<const double> upcoming) {
  const int radius = known_radius > 0 ? known_radius : given_radius;
  // Copies cannot alias the stores below.
  std::array<const double*, 2 * known_radius + stencil::batch> known_rows{};
  std::array<double, known_radius + 1> known_weights{};
  if constexpr (known_radius > 0) {
    in = std::copy_n(in, known_rows.size(), known_rows.data()) - known_rows.size();
    weights =
        std::copy_n(weights, known_weights.size(), known_weights.data()) - known_weights.size();
  }
  const double* const* centre = in + radius;
  const Wide d;
  const int lanes = static_cast<int>(hn::Lanes(d));
  const auto at = [&](int row, std::ptrdiff_t i)
                      FPK_INLINED { return load_once(d, centre[row] + i); };
  const auto open = [&](std::ptrdiff_t i) FPK_INLINED {
    for (int j = 0; j < stencil::batch; ++j) prefetch(upcoming.first + j * upcoming.stride + i);
    const std::array own{at(0, i), at(1, i), at(2, i), at(3, i)};
    Taps<stencil::batch> taps(weights[0], [&](int j) FPK_INLINED { return own[j]; });
    taps.start([&](int j) FPK_INLINED { return own[j + 1]; },
               [&](int j) FPK_INLINED { return own[j - 1]; });
    return taps;
  };
  std::ptrdiff_t i = 0;
  for (; many_registers && known_radius == 0 && i + lanes < count; i += 2 * lanes) {
    auto left = open(i);
    auto right = open(i + lanes);
    HWY_UNROLL(4)
    for (int k = 1; k <= radius; ++k) {
      left.add(weights[k], at(3 + k, i), at(-k, i));
      right.add(weights[k], at(3 + k, i + lanes), at(-k, i + lanes));
    }
    left.store({out.first + i, out.stride});
    right.store({out.first + i + lanes, out.stride});
  }
  for (; i < count; i += lanes) {
    auto taps = open(i);
    HWY_UNROLL(4)
    for (int k = 1; k <= radius; ++k) taps.add(weights[k], at(3 + k, i), at(-k, i));
    taps.store({out.first + i, out.stride});
  }
}

void stencil_across(stencil::Rows<double> out, const double* const* in, const double* weights,
                    int radius, int count, stencil::Rows<const double> upcoming) {
  const auto kernel = radius == usual_radius ? four_rows<usual_radius> : four_rows<0>;
  kernel(out, in, weights, radius, count, upcoming);
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(stencil_along);
HWY_EXPORT(stencil_across);

void stencil::along_row(double* out, const double* centre, std::span<const double> weights,
                        int count, const double* upcoming) {
  const int radius = static_cast<int>(weights.size()) - 1;
  HWY_DYNAMIC_DISPATCH(stencil_along)(out, centre, weights.data(), radius, count, upcoming);
}

void stencil::across_rows(Rows<double> out, const double* const* in,
                          std::span<const double> weights, int count, Rows<const double> upcoming) {
  const int radius = static_cast<int>(weights.size()) - 1;
  HWY_DYNAMIC_DISPATCH(stencil_across)(out, in, weights.data(), radius, count, upcoming);
}

}  // namespace fpk
#endif
