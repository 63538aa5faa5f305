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

/// The sums for four vectors. From one tap to the next, three of their four values on each side
/// stay.
class Taps {
 public:
  using V = hn::Vec<Wide>;

  HWY_INLINE Taps(double weight, const std::array<V, 4>& centres) {
    HWY_UNROLL(4)
    for (int j = 0; j < 4; ++j) totals_[j] = hn::Mul(hn::Set(Wide(), weight), centres[j]);
  }

  /// What the next tap reads above the first three vectors, and below the last three.
  HWY_INLINE void start(const std::array<V, 3>& above, const std::array<V, 3>& below) {
    above_ = above;
    below_ = below;
  }

  /// A tap, with what it reads above the last vector and below the first.
  HWY_INLINE void add(double weight, V top, V bottom) {
    const V factor = hn::Set(Wide(), weight);
    totals_ = {hn::MulAdd(factor, hn::Add(above_[0], bottom), totals_[0]),
               hn::MulAdd(factor, hn::Add(above_[1], below_[0]), totals_[1]),
               hn::MulAdd(factor, hn::Add(above_[2], below_[1]), totals_[2]),
               hn::MulAdd(factor, hn::Add(top, below_[2]), totals_[3])};
    start({above_[1], above_[2], top}, {bottom, below_[0], below_[1]});
  }

  HWY_INLINE void store(stencil::Rows<double> out) const {
    HWY_UNROLL(4)
    for (int j = 0; j < 4; ++j) hn::StoreU(totals_[j], Wide(), out.first + j * out.stride);
  }

 private:
  std::array<V, 4> totals_{};
  std::array<V, 3> above_{};
  std::array<V, 3> below_{};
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

/// Taps that are a vector apart read for one vector what they read for the next, so four vectors
/// share their loads if the taps are taken in that order. Short rows keep to it too.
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
  for (int next = 0; next < count; next += 4 * lanes) {
    const int i = std::min(next, count - 4 * lanes);
    const auto at = [&](int vector, int k)
                        FPK_INLINED { return load_once(wide, centre + i + vector * lanes + k); };
    for (int j = 0; j < 4; ++j) prefetch(upcoming + i + j * lanes);
    Taps taps(weights[0], {at(0, 0), at(1, 0), at(2, 0), at(3, 0)});
    for (int first = 1; first <= std::min(lanes, radius); ++first) {
      taps.start({at(0, first), at(1, first), at(2, first)},
                 {at(1, -first), at(2, -first), at(3, -first)});
      for (int k = first; k <= radius; k += lanes) taps.add(weights[k], at(3, k), at(0, -k));
    }
    taps.store({out + i, lanes});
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
  for (std::ptrdiff_t i = 0; i < count; i += static_cast<int>(hn::Lanes(d))) {
    for (int j = 0; j < stencil::batch; ++j) prefetch(upcoming.first + j * upcoming.stride + i);
    const auto at = [&](int row) FPK_INLINED { return load_once(d, centre[row] + i); };
    const std::array own{at(0), at(1), at(2), at(3)};
    Taps taps(weights[0], own);
    taps.start({own[1], own[2], own[3]}, {own[0], own[1], own[2]});
    HWY_UNROLL(4)
    for (int k = 1; k <= radius; ++k) taps.add(weights[k], at(3 + k), at(-k));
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
