#include "coupling/stencil_kernels.hpp"

#include <algorithm>
#include <array>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coupling/stencil_kernels.cpp"
#include <hwy/foreach_target.h>

#include "grid/simd.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

/// The radius of a mollifier that is one cell wide.
constexpr int usual_radius = 4;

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

void stencil_along(double* out, const double* centre, const double* weights, int radius, int count,
                   const double* upcoming) {
  if (radius == usual_radius) return short_row(out, centre, weights, count, upcoming);
  const auto tap = [=](auto d, int i, int k, auto total) HWY_ATTR {
    const auto pair = hn::Add(hn::LoadU(d, centre + i + k), hn::LoadU(d, centre + i - k));
    return hn::MulAdd(hn::Set(d, weights[k]), pair, total);
  };
  const auto middle = [=](auto d, int i) HWY_ATTR {
    return hn::Mul(hn::Set(d, weights[0]), hn::LoadU(d, centre + i));
  };
  const Wide wide;
  const int lanes = static_cast<int>(hn::Lanes(wide));
  if (count < 4 * lanes) {
    return cover_with_vectors(count, [=](auto d, int i) HWY_ATTR {
      auto total = middle(d, i);
      for (int k = 1; k <= radius; ++k) total = tap(d, i, k, total);
      hn::StoreU(total, d, out + i);
    });
  }
  // Four vectors at a time share each weight and hide the latency of the sums.
  for (int next = 0; next < count; next += 4 * lanes) {
    const int i = std::min(next, count - 4 * lanes);
    prefetch(upcoming + i);
    prefetch(upcoming + i + 2 * lanes);
    auto first = middle(wide, i);
    auto second = middle(wide, i + lanes);
    auto third = middle(wide, i + 2 * lanes);
    auto fourth = middle(wide, i + 3 * lanes);
    for (int k = 1; k <= radius; ++k) {
      first = tap(wide, i, k, first);
      second = tap(wide, i + lanes, k, second);
      third = tap(wide, i + 2 * lanes, k, third);
      fourth = tap(wide, i + 3 * lanes, k, fourth);
    }
    hn::StoreU(first, wide, out + i);
    hn::StoreU(second, wide, out + i + lanes);
    hn::StoreU(third, wide, out + i + 2 * lanes);
    hn::StoreU(fourth, wide, out + i + 3 * lanes);
  }
}

/// From one tap to the next, three of the four values on each side stay. With a radius that is
/// known when compiling, the weights stay in registers.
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
    auto up0 = load_once(d, centre[0] + i);
    auto up1 = load_once(d, centre[1] + i);
    auto up2 = load_once(d, centre[2] + i);
    auto up3 = load_once(d, centre[3] + i);
    auto down0 = up0;
    auto down1 = up1;
    auto down2 = up2;
    auto down3 = up3;
    const auto middle = hn::Set(d, weights[0]);
    auto total0 = hn::Mul(middle, up0);
    auto total1 = hn::Mul(middle, up1);
    auto total2 = hn::Mul(middle, up2);
    auto total3 = hn::Mul(middle, up3);
    HWY_UNROLL(4)
    for (int k = 1; k <= radius; ++k) {
      up0 = std::exchange(up1,
                          std::exchange(up2, std::exchange(up3, load_once(d, centre[3 + k] + i))));
      down3 = std::exchange(
          down2, std::exchange(down1, std::exchange(down0, load_once(d, centre[-k] + i))));
      const auto weight = hn::Set(d, weights[k]);
      total0 = hn::MulAdd(weight, hn::Add(up0, down0), total0);
      total1 = hn::MulAdd(weight, hn::Add(up1, down1), total1);
      total2 = hn::MulAdd(weight, hn::Add(up2, down2), total2);
      total3 = hn::MulAdd(weight, hn::Add(up3, down3), total3);
    }
    hn::StoreU(total0, d, out.first + i);
    hn::StoreU(total1, d, out.first + out.stride + i);
    hn::StoreU(total2, d, out.first + 2 * out.stride + i);
    hn::StoreU(total3, d, out.first + 3 * out.stride + i);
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
