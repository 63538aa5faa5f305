#include "semi_lagrangian/shift_kernels.hpp"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "semi_lagrangian/shift_kernels.cpp"
#include <hwy/foreach_target.h>

#include "grid/simd.hpp"
#include "semi_lagrangian/parabola.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

HWY_FLATTEN void trace_paths(const shift::SpaceTimeVector& shared_path, const shift::Lines& shared,
                             double* ends) {
  const shift::SpaceTimeVector path = shared_path;  // Copies cannot alias the stores below.
  const shift::Lines lines = shared;
  Cursor cursor(lines.stride);
  cover_with_vectors(lines.count, [&](auto d, int i) FPK_INLINED {
    const auto node = node_indices(d, lines, i);
    const auto lowest = hn::Sub(hn::Set(d, path.walls[0]), node);
    const auto highest = hn::Sub(hn::Set(d, path.walls[1]), node);
    const auto move = [&](auto from, double part, auto velocity) HWY_ATTR {
      return clamp(hn::MulAdd(hn::Set(d, part * path.step), velocity, from), lowest, highest);
    };
    const auto velocity_at = [&](auto position) FPK_INLINED {
      const auto place = hn::Sub(position, hn::Set(d, path.centring));
      const auto whole = hn::Floor(place);
      const Neighbours<decltype(d), 0, 1> read({whole, lines.stride, cursor}, lines.values + i);
      const auto before = read(0);
      return hn::MulAdd(hn::Sub(place, whole), hn::Sub(read(1), before), before);
    };
    auto position = clamp(hn::Set(d, path.start), lowest, highest);
    for (int step = 0; step < path.steps; ++step) {
      const auto first = velocity_at(position);
      const auto second = velocity_at(move(position, 0.5, first));
      if (!path.fourth_order) {
        position = move(position, 1, second);
        continue;
      }
      const auto third = velocity_at(move(position, 0.5, second));
      const auto fourth = velocity_at(move(position, 1, third));
      const auto total = hn::MulAdd(hn::Set(d, 2), hn::Add(second, third), hn::Add(first, fourth));
      position = move(position, 1.0 / 6, total);
    }
    hn::StoreU(position, d, ends + i);
  });
}

HWY_FLATTEN void add_face_terms(const shift::FaceTerms& shared, double* out, int count) {
  const shift::FaceTerms terms = shared;
  const double* height = terms.height != nullptr ? terms.height->values : nullptr;
  const std::ptrdiff_t stride = height != nullptr ? terms.height->stride : 0;
  const std::ptrdiff_t upcoming =
      height != nullptr ? stride + std::max(stride, terms.height->row_stride) : 0;
  for_each_vector(count, [&](auto d, int i) FPK_INLINED {
    auto total = terms.base != nullptr ? hn::LoadU(d, terms.base + i) : hn::Zero(d);
    if (terms.here != nullptr) {
      const auto sum = hn::Add(hn::LoadU(d, terms.here + i), hn::LoadU(d, terms.next + i));
      total = hn::MulAdd(hn::Set(d, terms.scale), sum, total);
    }
    if (height != nullptr) {
      prefetch(height + i + upcoming);
      const auto rise = hn::Sub(hn::LoadU(d, height + i + stride), hn::LoadU(d, height + i));
      total = hn::MulAdd(hn::Set(d, terms.rise_scale), rise, total);
    }
    hn::StoreU(total, d, out + i);
  });
}

HWY_FLATTEN void find_extremes(const shift::Lines& shared, std::array<double, 2>& largest) {
  const shift::Lines lines = shared;
  const Wide wide;
  const int lanes = static_cast<int>(hn::Lanes(wide));
  auto speed = hn::Zero(wide);
  auto steepness = speed;
  int i = 0;
  for (; i + lanes <= lines.count; i += lanes) {
    prefetch(lines.values + i + std::max(lines.stride, lines.row_stride));
    const auto here = hn::LoadU(wide, lines.values + i);
    const auto before = hn::LoadU(wide, lines.values + i - lines.stride);
    speed = hn::Max(speed, hn::Abs(here));
    steepness = hn::Max(steepness, hn::Abs(hn::Sub(here, before)));
  }
  largest = {hn::GetLane(hn::MaxOfLanes(wide, speed)),
             hn::GetLane(hn::MaxOfLanes(wide, steepness))};
  for (; i < lines.count; ++i) {
    largest[0] = std::max(largest[0], std::abs(lines.values[i]));
    largest[1] = std::max(largest[1], std::abs(lines.values[i] - lines.values[i - lines.stride]));
  }
}

HWY_FLATTEN void find_short_fluxes(const shift::Lines& shared_density,
                                   const shift::Lines& shared_velocity, double duration,
                                   double* fluxes) {
  const shift::Lines density = shared_density;
  const shift::Lines velocity = shared_velocity;
  // The rows that the next call will be the first to read.
  const double* next_density =
      density.values + (density.along_row ? density.row_stride : 4 * density.stride);
  const double* next_velocity =
      velocity.values + (velocity.along_row ? velocity.row_stride : 2 * velocity.stride);
  cover_with_vectors(density.count, [&](auto d, int i) FPK_INLINED {
    prefetch(next_density + i);
    prefetch(next_velocity + i);
    const auto read = [&](const shift::Lines& lines, int away) FPK_INLINED {
      return hn::LoadU(d, lines.values + i + away * lines.stride);
    };
    const auto on_face = read(velocity, 0);
    // `either(up, down)` picks by the way that the wind blows.
    const auto flux = [&](const auto& either) FPK_INLINED {
      const auto change = hn::Sub(either(read(velocity, -1), read(velocity, 1)), on_face);
      const auto moved =
          hn::Mul(on_face, hn::MulAdd(hn::Set(d, duration * duration / 2), change,
                                      either(hn::Set(d, duration), hn::Set(d, -duration))));
      // Lines are read against the wind, so the face is the left edge of the cell that gives.
      const Parabola<decltype(d)> shape([&](int away) FPK_INLINED {
        return either(read(density, -away), read(density, 1 + away));
      });
      const auto mass = shape.mass_up_to(moved);
      hn::StoreU(either(mass, hn::Neg(mass)), d, fluxes + i);
    };
    const auto upwards = hn::Gt(on_face, hn::Zero(d));
    if (hn::AllTrue(d, upwards)) {
      flux([](auto up, auto /*down*/) FPK_INLINED { return up; });
    } else if (hn::AllFalse(d, upwards)) {
      flux([](auto /*up*/, auto down) FPK_INLINED { return down; });
    } else {
      flux([&](auto up, auto down) FPK_INLINED { return hn::IfThenElse(upwards, up, down); });
    }
  });
}

/// The same along a row that moves as a whole, by so many cells.
HWY_FLATTEN void find_even_fluxes(const shift::Lines& density, double moved, double* fluxes) {
  const std::ptrdiff_t against = moved > 0 ? -1 : 1;
  const double* givers = density.values + (moved > 0 ? 0 : 1);
  cover_with_vectors(density.count, [&, ahead = density.row_stride](auto d, int i) FPK_INLINED {
    prefetch(givers + i + ahead);
    Shares<decltype(d)> part(hn::Set(d, std::abs(moved)));
    for (auto* share : {&part.mean, &part.near, &part.far})
      *share = hn::Mul(*share, hn::Set(d, moved > 0 ? 1 : -1));
    const Parabola<decltype(d)> shape(
        [&](int away) FPK_INLINED { return load_once(d, givers + i + away * against); });
    hn::StoreU(shape.mass_up_to(part), d, fluxes + i);
  });
}

HWY_FLATTEN void add_fluxes(double* target, const double* density, const double* in,
                            const double* out, double factor, int count) {
  for_each_vector(count, [&](auto d, int i) HWY_ATTR {
    const auto gain = hn::Sub(hn::LoadU(d, in + i), hn::LoadU(d, out + i));
    const auto mass = hn::MulAdd(hn::Set(d, factor), gain, hn::LoadU(d, density + i));
    hn::StoreU(hn::Max(mass, hn::Zero(d)), d, target + i);  // Against rounding alone.
  });
}

/// A row changes a turn late, since its fluxes would be slow to read just after they are stored.
HWY_FLATTEN void shift_along_rows(const shift::ShortRows& shared, double* flux) {
  const shift::ShortRows sheet = shared;
  shift::Lines density = sheet.density;
  shift::Lines velocity = sheet.velocity;
  const int count = density.count - 1;
  double* waiting = flux + density.count;
  for (int row = 0; row <= sheet.rows; ++row) {
    if (row < sheet.rows) {
      sheet.even ? find_even_fluxes(density, *velocity.values * sheet.duration, flux)
                 : find_short_fluxes(density, velocity, sheet.duration, flux);
    }
    if (row > 0) {
      add_fluxes(sheet.target + (row - 1) * sheet.target_stride,
                 density.values + 1 - density.row_stride, waiting, waiting + 1, 1, count);
    }
    // A wall's half cell changes as a whole one would with the mirror image of its one flux.
    if (sheet.walls[0]) flux[0] = -flux[1];
    if (sheet.walls[1]) flux[count] = -flux[count - 1];
    std::swap(flux, waiting);
    density.values += density.row_stride;
    velocity.values += velocity.row_stride;
  }
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(trace_paths);
HWY_EXPORT(find_short_fluxes);
HWY_EXPORT(add_fluxes);
HWY_EXPORT(shift_along_rows);
HWY_EXPORT(add_face_terms);
HWY_EXPORT(find_extremes);

void shift::add_terms(const FaceTerms& terms, double* out, int count) {
  HWY_DYNAMIC_DISPATCH(add_face_terms)(terms, out, count);
}

std::array<double, 2> shift::speed_and_steepness(const Lines& velocity) {
  std::array<double, 2> largest{};
  HWY_DYNAMIC_DISPATCH(find_extremes)(velocity, largest);
  return largest;
}

void shift::short_fluxes(const Lines& density, const Lines& velocity, double duration,
                         double* fluxes) {
  HWY_DYNAMIC_DISPATCH(find_short_fluxes)(density, velocity, duration, fluxes);
}

void shift::exchange_masses(double* density, const double* in, const double* out, double factor,
                            int count) {
  HWY_DYNAMIC_DISPATCH(add_fluxes)(density, density, in, out, factor, count);
}

void shift::shift_rows(const ShortRows& sheet, double* scratch) {
  HWY_DYNAMIC_DISPATCH(shift_along_rows)(sheet, scratch);
}

void shift::trace(const SpaceTimeVector& path, const Lines& velocity, double* ends) {
  HWY_DYNAMIC_DISPATCH(trace_paths)(path, velocity, ends);
}

}  // namespace fpk
#endif
