#include "semi_lagrangian/wall_layer.hpp"

#include <cmath>

#include "parallel/reduction.hpp"
#include "semi_lagrangian/noise_law.hpp"

namespace fpk::wall_layer {
namespace {

template <class Visitor>
void for_each_noise_along(SplitMotion& flows, int axis, Visitor&& visit) {
  for (SplitMotion::Column& column : flows.noise()) {
    for (Flow& flow : column.flows) {
      if (flow.axis == axis) visit(flow);
    }
  }
}

/// C at a distance x from the wall, in units of sigma sqrt(h).
double carried(double x) {
  double missing = 0;
  for (const double length : noise_law::lengths) {
    const double rest = std::max(0.0, 1 - std::abs(x) / length);
    missing += rest * rest / 2;
  }
  return std::copysign(1 - missing, x);
}

/// 1 - C, or 1 - (2 C - N C).
double missing_flux(double x, int half) {
  if (half == 0) return 1 - carried(x);
  double missing = 1 - (2 - noise_law::stay) * carried(x);
  for (int jump = 0; jump < 2; ++jump) {
    const double length = noise_law::lengths[jump];
    missing += noise_law::weight(jump) * (carried(x - length) + carried(x + length));
  }
  return missing;
}

}  // namespace

bool needs_taper(const Grid& grid, SplitMotion& flows, int axis) {
  bool noisy = false;
  for_each_noise_along(flows, axis, [&](const Flow& flow) { noisy = noisy || flow.speed > 0; });
  const auto& sides = grid.axis(axis).sides;
  return noisy && (mirrors(sides[0]) || mirrors(sides[1]));
}

void taper(SplitMotion& flows, Flow& drift, double step, int half, Flow& tapered) {
  const int a = drift.axis;
  const Field& plain = drift.samples.value();
  const Grid& grid = plain.grid();
  const int cells = grid.axis(a).cells;
  double widest = 0;
  for_each_noise_along(flows, a, [&](const Flow& flow) { widest += flow.speed * flow.speed; });
  const int width = std::min(
      cells, 1 + static_cast<int>((half + 1) * noise_law::lengths[1] * std::sqrt(step * widest)));
  drift.fill_halo(width + 2);
  for_each_noise_along(flows, a, [&](Flow& flow) {
    if (flow.samples) flow.fill_halo(width + 1);
  });

  tapered.axis = a;
  tapered.centring = drift.centring;
  tapered.stops = drift.stops;
  tapered.alike = drift.alike;
  for_each_noise_along(flows, a,
                       [&](const Flow& flow) { tapered.alike = tapered.alike && flow.alike; });
  if (!tapered.samples) tapered.samples.emplace(grid, grid.on_all_axes(usual_margin));
  Field& faces = *tapered.samples;
  faces.assign(plain);
  static std::vector<double> missing;  // By distance, for as long as the noise stays the same.
  missing.resize(width);
  double last_variance = 0;
  for (int side = 0; side < 2; ++side) {
    if (!mirrors(grid.axis(a).sides[side])) continue;
    const Block near =
        side == 0 ? grid.owned().slab(a, 0, width) : grid.owned().slab(a, cells - width, cells);
    for_each_node(near.slab(a, near.begin[a], near.begin[a] + 1), [&](const Index& first) {
      const Index wall = shifted(first, a, side * cells - first[a]);
      double variance = 0;
      for_each_noise_along(flows, a, [&](const Flow& flow) {
        const double speed = flow.samples ? (*flow.samples)[wall] : flow.constant;
        variance += speed * speed;
      });
      if (variance == 0) return;
      const double at_wall = (plain[wall] + plain[shifted(wall, a, -1)]) / 2;
      for (int k = 0; variance != last_variance && k < width; ++k)
        missing[k] = missing_flux((k + 0.5) / std::sqrt(step * variance), half);
      last_variance = variance;
      double* face = faces.at(first);
      for (int j = first[a]; j < near.end[a]; ++j, face += faces.stride(a))
        *face -= at_wall * missing[side == 0 ? j : cells - 1 - j];
    });
  }
  tapered.measure(grid.whole());
  std::array largest{tapered.speed, tapered.steepness};
  reduce({}, largest);
  tapered.speed = largest[0];
  tapered.steepness = largest[1];
}

}  // namespace fpk::wall_layer
