#include "transport/uniform_noise.hpp"

#include <cmath>

#include "transport/noise_law.hpp"
#include "transport/shift_kernels.hpp"

namespace fpk {
namespace {

/// Short jumps end in the same cells, and then share their taps.
void add(std::vector<rows::Tap>& taps, const rows::Tap& tap) {
  const auto same = std::ranges::find_if(taps, [&](const rows::Tap& other) {
    return other.values == tap.values && other.offset == tap.offset;
  });
  if (same == taps.end()) return taps.push_back(tap);
  same->weight += tap.weight;
}

}  // namespace

void UniformNoise::apply(Field& density, int axis, double deviation, Field& target) {
  const int reach = 1 + static_cast<int>(std::abs(deviation) * noise_law::lengths[1]);
  const Index halo = shifted({}, axis, reach + 3);
  density.reserve(halo);
  // With one layout for all fields, a tap is the same offset in every row. Callers bring fields of
  // several margins in turn, so only the widest is one on which they all settle.
  Index margin = density.layout().margin;
  for (int a = 0; a < 3; ++a) {
    margin[a] = std::max({margin[a], target.layout().margin[a], left_.layout().margin[a]});
  }
  for (Field* scratch : {&target, &left_, &right_}) {
    if (scratch->layout().margin != margin) *scratch = Field(grid_, margin);
  }
  if (density.layout().margin != margin) {
    target.assign(density);
    std::swap(density, target);
    target = Field(grid_, margin);
  }
  density.fill_halo(halo);
  for_each_row(grid_.owned().grown(shifted({}, axis, reach + 1)), [&](const Row& row) {
    shift::edges({density, axis, row}, left_.at(row.first), right_.at(row.first));
  });

  taps_.assign(1, {density.data(), 0, noise_law::stay});
  const std::ptrdiff_t stride = density.stride(axis);
  for (int way = 0; way < 4; ++way) {
    // The foot of a cell's lower face lies t of the way through the cell that is `whole` away.
    const double away = (way % 2 == 0 ? 1 : -1) * noise_law::lengths[way / 2] * deviation;
    const double whole = std::floor(away);
    const double t = away - whole;
    const double weight = noise_law::weight(way / 2);
    for (const int face : {0, 1}) {
      const std::ptrdiff_t offset = (static_cast<int>(whole) + face) * stride;
      const double bulge = (face == 0 ? -weight : weight) * t * (1 - t);
      add(taps_, {density.data(), offset, weight * (face == 0 ? 1 - t : t)});
      add(taps_, {left_.data(), offset, bulge * (1 - t)});
      add(taps_, {right_.data(), offset, -bulge * t});
    }
  }
  for_each_row(grid_.owned(), [&](const Row& row) {
    // Rounding alone can take an empty cell below zero.
    rows::weighted_sum(target.at(row.first), taps_, density.layout().offset(row.first), 0,
                       row.count);
  });
}

}  // namespace fpk
