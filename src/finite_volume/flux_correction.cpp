#include "finite_volume/flux_correction.hpp"

#include <cmath>

#include "grid/halo.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr int reach = 2;
/// A corrected rate stays within these multiples of the fitted one.
constexpr double least_factor = 0.2;
constexpr double largest_factor = 2;
/// A corrected step takes about so many plain ones.
constexpr double cost = 3;

/// s, from the two rates of a face. Near P = 0 it is a series in tanh(P / 2).
double upwinding_of(double up, double down) {
  const double t = up + down > 0 ? (up - down) / (up + down) : 0;
  if (std::abs(t) < 0.2) return t * (1.0 / 6 + t * t * (2.0 / 45 + t * t * (22.0 / 945)));
  return 1 / (2 * t) - (up > 0 && down > 0 ? 1 / std::log(up / down) : 0);
}

double corrected(double rate, double flux, double mass) {
  return mass > 0 ? std::clamp(rate + flux / mass, least_factor * rate, largest_factor * rate)
                  : rate;
}

}  // namespace

FluxCorrection::FluxCorrection(const Grid& grid, const Obstacles* obstacles)
    : grid_(grid),
      volumes_(grid, grid.on_all_axes(reach)),
      masses_(grid, grid.on_all_axes(reach)),
      levels_(grid, grid.on_all_axes(reach)),
      corrections_(grid, grid.on_all_axes(reach)) {
  const Index margin = grid.on_all_axes(reach);
  for (int a = 0; a < grid.dimension(); ++a)
    axes_.push_back({Field(grid, margin), Field(grid, margin), Field(grid, margin)});
  for_each_node(grid.owned(), [&](const Index& node) {
    volumes_[node] = grid.volume(node) / grid.cell_volume() *
                     (obstacles != nullptr ? obstacles->fractions()[node] : 1);
  });
  volumes_.fill_halo(margin);
}

/// Those that are within so many cells of an owned node, by the node before.
Block FluxCorrection::faces_of(int a, int margin) const {
  Block faces = grid_.owned();
  faces.begin[a] -= margin;
  faces.end[a] += margin - 1;
  return grid_.axis(a).periodic() ? faces : faces.slab(a, 0, grid_.axis(a).cells);
}

void FluxCorrection::take(const Jumps& jumps) {
  for (int a = 0; a < grid_.dimension(); ++a) {
    Faces& faces = axes_[a];
    faces.down.load(jumps.rates[2 * a]);
    faces.up.load(jumps.rates[2 * a + 1]);
    const Index width = shifted({}, a, reach);
    fill_halos(std::array{Halo{&faces.up, width}, Halo{&faces.down, width}});
    const std::ptrdiff_t next = volumes_.stride(a);
    for_each_row(faces_of(a, 1), [&](const Row& row) {
      const double* up = faces.up.at(row.first);
      const double* down = faces.down.at(row.first);
      const double* volume = volumes_.at(row.first);
      double* out = faces.upwinding.at(row.first);
      for (int i = 0; i < row.count; ++i)
        out[i] = upwinding_of(up[i] * volume[i], down[i + next] * volume[i + next]);
    });
  }
}

void FluxCorrection::load(std::span<const double> masses) {
  masses_.load(masses);
  masses_.fill_halo(grid_.on_all_axes(reach));
}

void FluxCorrection::find_corrections(int a) {
  const Faces& faces = axes_[a];
  const std::ptrdiff_t next = volumes_.stride(a);
  for (const int side : {0, 1}) {
    const int beyond = side == 0 ? -1 : grid_.axis(a).cells;
    const Block closed = grid_.owned().grown(shifted({}, a, reach)).slab(a, beyond, beyond + 1);
    if (grid_.axis(a).periodic() || closed.empty()) continue;
    levels_.fill(closed, NAN);
    corrections_.fill(closed, 0);
  }
  const auto for_each_face = [&](int margin, Field& target, const auto& formula) {
    for_each_row(faces_of(a, margin), [&](const Row& row) {
      const std::ptrdiff_t first = volumes_.layout().offset(row.first);
      const double* up = faces.up.data();
      const double* down = faces.down.data();
      const double* volume = volumes_.data();
      double* __restrict out = target.data();
      for (std::ptrdiff_t i = first; i < first + row.count; ++i)
        out[i] = formula(i, up[i] * volume[i] + down[i + next] * volume[i + next]);
    });
  };
  for_each_face(reach, levels_,
                [next, up = faces.up.data(), down = faces.down.data(), mass = masses_.data(),
                 volume = volumes_.data()](std::ptrdiff_t i, double both) {
                  return (up[i] * mass[i] - down[i + next] * mass[i + next]) /
                         std::copysign(both, up[i] * volume[i] - down[i + next] * volume[i + next]);
                });
  for_each_face(
      1, corrections_,
      [next, g = levels_.data(), s = faces.upwinding.data()](std::ptrdiff_t i, double both) {
        const double above = g[i + next] - g[i];
        const double below = g[i] - g[i - next];
        return std::abs(s[i]) * both *
               koren_limiter(s[i] > 0 ? above : below, s[i] > 0 ? below : above, g[i]);
      });
}

bool FluxCorrection::matters(std::span<const double> masses) {
  load(masses);
  std::array<double, 2> sums{};
  for (int a = 0; a < grid_.dimension(); ++a) {
    find_corrections(a);
    const std::ptrdiff_t next = volumes_.stride(a);
    const int walled = grid_.axis(a).periodic() ? 0 : 1;
    for_each_row(grid_.owned().slab(a, walled, grid_.axis(a).cells - walled), [&](const Row& row) {
      const double* mass = masses_.at(row.first);
      const double* volume = volumes_.at(row.first);
      const double* up = axes_[a].up.at(row.first);
      const double* down = axes_[a].down.at(row.first);
      const double* correction = corrections_.at(row.first);
      for (int i = 0; i < row.count; ++i) {
        const auto m = [&](int k) { return mass[i + k * next] / volume[i + k * next]; };
        const double third = m(2) - 3 * m(1) + 3 * m(0) - m(-1);
        if (std::isnan(third)) continue;
        sums[0] += std::abs(correction[i]);
        sums[1] +=
            std::min(up[i] * volume[i], down[i + next] * volume[i + next]) * std::abs(third) / 12;
      }
    });
  }
  reduce(sums, {});
  return sums[0] > cost * sums[1];
}

void FluxCorrection::apply(std::span<const double> masses, Jumps& jumps) {
  load(masses);
  const Block& owned = grid_.owned();
  for (int a = 0; a < grid_.dimension(); ++a) {
    find_corrections(a);
    const std::ptrdiff_t next = volumes_.stride(a);
    for_each_row(owned, [&](const Row& row) {
      const double* mass = masses_.at(row.first);
      const double* s = axes_[a].upwinding.at(row.first);
      const double* correction = corrections_.at(row.first);
      const double* up = axes_[a].up.at(row.first);
      const double* down = axes_[a].down.at(row.first);
      double* __restrict new_up = &jumps.rates[2 * a + 1][owned.offset(row.first)];
      double* __restrict new_down = &jumps.rates[2 * a][owned.offset(row.first)];
      for (int i = 0; i < row.count; ++i) {
        new_up[i] = corrected(up[i], s[i] > 0 ? correction[i] : 0, mass[i]);
        new_down[i] = corrected(down[i], s[i - next] < 0 ? -correction[i - next] : 0, mass[i]);
      }
    });
  }
}

void FluxCorrection::undo(Jumps& jumps) const {
  for (int a = 0; a < grid_.dimension(); ++a) {
    axes_[a].down.store(jumps.rates[2 * a]);
    axes_[a].up.store(jumps.rates[2 * a + 1]);
  }
}

}  // namespace fpk
