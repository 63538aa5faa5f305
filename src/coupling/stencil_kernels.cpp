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

/// With a radius that is known when compiling, the weights stay in registers.
template <int radius>
HWY_FLATTEN void short_stencil(double* out, const double* centre, std::ptrdiff_t stride,
                               const double* given, int count, stencil::Upcoming upcoming) {
  std::array<double, radius + 1> weights{};
  std::copy_n(given, radius + 1, weights.begin());
  cover_with_vectors(count, [&](auto d, int i) HWY_ATTR {
    for (const double* values : upcoming) prefetch(values + i);
    auto total = hn::Mul(hn::Set(d, weights[0]), hn::LoadU(d, centre + i));
    for (int k = 1; k <= radius; ++k) {
      const auto pair =
          hn::Add(hn::LoadU(d, centre + i + k * stride), hn::LoadU(d, centre + i - k * stride));
      total = hn::MulAdd(hn::Set(d, weights[k]), pair, total);
    }
    hn::StoreU(total, d, out + i);
  });
}

void symmetric_stencil(double* out, const double* centre, std::ptrdiff_t stride,
                       const double* weights, int radius, int count, stencil::Upcoming upcoming) {
  if (radius == usual_radius)
    return short_stencil<usual_radius>(out, centre, stride, weights, count, upcoming);
  const auto tap = [=](auto d, int i, int k, auto total) HWY_ATTR {
    const auto pair =
        hn::Add(hn::LoadU(d, centre + i + k * stride), hn::LoadU(d, centre + i - k * stride));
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
    for (const double* values : upcoming) {
      prefetch(values + i);
      prefetch(values + i + 2 * lanes);
    }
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

/// Four rows at once. From one tap to the next, three of the four values on each side stay.
template <int known_radius>
HWY_FLATTEN void four_rows(double* out, std::ptrdiff_t out_stride, const double* centre,
                           std::ptrdiff_t stride, const double* weights, int given_radius,
                           int count) {
  const int radius = known_radius > 0 ? known_radius : given_radius;
  cover_with_vectors(count, [=](auto d, int i) HWY_ATTR {
    const double* below = centre + i;
    const double* above = below + 3 * stride;
    auto up0 = hn::LoadU(d, below);
    auto up1 = hn::LoadU(d, below + stride);
    auto up2 = hn::LoadU(d, below + 2 * stride);
    auto up3 = hn::LoadU(d, above);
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
      up0 =
          std::exchange(up1, std::exchange(up2, std::exchange(up3, hn::LoadU(d, above += stride))));
      down3 = std::exchange(
          down2, std::exchange(down1, std::exchange(down0, hn::LoadU(d, below -= stride))));
      const auto weight = hn::Set(d, weights[k]);
      total0 = hn::MulAdd(weight, hn::Add(up0, down0), total0);
      total1 = hn::MulAdd(weight, hn::Add(up1, down1), total1);
      total2 = hn::MulAdd(weight, hn::Add(up2, down2), total2);
      total3 = hn::MulAdd(weight, hn::Add(up3, down3), total3);
    }
    hn::StoreU(total0, d, out + i);
    hn::StoreU(total1, d, out + out_stride + i);
    hn::StoreU(total2, d, out + 2 * out_stride + i);
    hn::StoreU(total3, d, out + 3 * out_stride + i);
  });
}

void stencil_across(double* out, std::ptrdiff_t out_stride, const double* centre,
                    std::ptrdiff_t stride, const double* weights, int radius, int count, int rows) {
  if (rows == stencil::batch) {
    const auto kernel = radius == usual_radius ? four_rows<usual_radius> : four_rows<0>;
    return kernel(out, out_stride, centre, stride, weights, radius, count);
  }
  for (int j = 0; j < rows; ++j) {
    symmetric_stencil(out + j * out_stride, centre + j * stride, stride, weights, radius, count,
                      {centre, centre});
  }
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(symmetric_stencil);
HWY_EXPORT(stencil_across);

void stencil::along_row(double* out, const double* centre, std::span<const double> weights,
                        int count, Upcoming upcoming) {
  const int radius = static_cast<int>(weights.size()) - 1;
  HWY_DYNAMIC_DISPATCH(symmetric_stencil)(out, centre, 1, weights.data(), radius, count, upcoming);
}

void stencil::across_rows(double* out, std::ptrdiff_t out_stride, const double* centre,
                          std::ptrdiff_t stride, std::span<const double> weights, int count,
                          int rows) {
  const int radius = static_cast<int>(weights.size()) - 1;
  const auto kernel = HWY_DYNAMIC_DISPATCH(stencil_across);
  kernel(out, out_stride, centre, stride, weights.data(), radius, count, rows);
}

}  // namespace fpk
#endif
