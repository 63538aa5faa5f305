#include "rates/face_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "rates/face_kernels.cpp"
#include <hwy/foreach_target.h>

#include "grid/simd.hpp"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

HWY_FLATTEN void find_smooth_rates(const face::Faces& shared, double* up, double* down) {
  const face::Faces faces = shared;  // A copy cannot alias the stores below.
  cover_with_vectors(faces.count, [&](auto d, int i) FPK_INLINED {
    const auto zero = hn::Zero(d);
    const auto drift = [&](std::ptrdiff_t node) FPK_INLINED {
      return hn::MulAdd(hn::Set(d, faces.drift_scale / 2), hn::LoadU(d, faces.drift + node),
                        hn::Mul(hn::Set(d, 0.5), hn::LoadU(d, faces.falls + i)));
    };
    const auto lower = hn::LoadU(d, faces.diffusion + i);
    const auto upper = hn::LoadU(d, faces.diffusion + i + faces.next);
    auto speed = hn::Add(drift(i), drift(i + faces.next));
    auto upward = hn::Max(zero, speed);
    auto downward = hn::Max(zero, hn::Neg(speed));
    const auto noisy = hn::Gt(hn::Min(lower, upper), zero);
    if (!hn::AllFalse(d, noisy)) {
      speed = hn::Add(hn::Div(drift(i), lower), hn::Div(drift(i + faces.next), upper));
      const auto fitted = hn::And(noisy, hn::Lt(hn::Abs(speed), hn::Set(d, 1e100)));
      const auto size =
          clamp(hn::IfThenElseZero(fitted, hn::Abs(speed)), hn::Set(d, 1e-30), hn::Set(d, 700));
      const auto against =
          hn::IfThenElseZero(hn::Lt(size, hn::Set(d, 700)), hn::Div(size, hn::Expm1(d, size)));
      upward =
          hn::IfThenElse(fitted, hn::Mul(lower, hn::Add(against, hn::Max(zero, speed))), upward);
      downward = hn::IfThenElse(
          fitted, hn::Mul(upper, hn::Add(against, hn::Max(zero, hn::Neg(speed)))), downward);
    }
    const auto smooth =
        hn::Le(hn::Mul(hn::Set(d, 20), hn::Abs(hn::Sub(upper, lower))), hn::Max(lower, upper));
    hn::StoreU(hn::IfThenElse(smooth, upward, hn::Set(d, -1)), d, up + i);
    hn::StoreU(downward, d, down + i);
  });
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(find_smooth_rates);

void face::smooth_rates(const Faces& faces, double* up, double* down) {
  HWY_DYNAMIC_DISPATCH(find_smooth_rates)(faces, up, down);
}

}  // namespace fpk
#endif
