#include "grid/line_filter.hpp"

#include "parallel/reduction.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "grid/line_filter.cpp"
#include <hwy/foreach_target.h>

#include "grid/lagrange.hpp"
#include "grid/tiles.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

/// Sets each owned node of a tile to `stencil(lines, node)`, and hands those to `finish`.
template <class Stencil, class Finish>
HWY_INLINE void filter_lines(const Field& field, int axis, int ghosts, bool smooth,
                             const Stencil& stencil, const Finish& finish) {
  const Grid& grid = field.grid();
  const tiles::Range own{grid.owned().begin[axis], grid.owned().end[axis]};
  const tiles::Range wanted{own.begin - ghosts, own.end + ghosts};
  LineGhosts beside;
  const tiles::Known known = beside.fetch(field, axis, ghosts);
  std::array<std::vector<double>, 2> memory;
  const tiles::Lines in(memory[0], wanted);
  const tiles::Lines out(memory[1], own);
  tiles::for_each_tile(grid, axis, [&](const tiles::Tile& tile) HWY_ATTR {
    in.load(known, axis, tile);
    in.extend(grid.axis(axis), tiles::range_of(known), wanted, smooth);
    for (int i = own.begin; i < own.end; ++i) out.set(i, stencil(in, i));
    finish(out, tile);
  });
}

void convolve_lines(Field& field, int axis, std::span<const double> weights) {
  filter_lines(
      field, axis, static_cast<int>(weights.size()) - 1, false,
      [&](const tiles::Lines& lines, int i) FPK_INLINED { return lines.convolved(weights, i); },
      [&](const tiles::Lines& lines, const tiles::Tile& tile)
          FPK_INLINED { lines.store(field, axis, tile); });
}

void differentiate_lines(Field& field, int axis) {
  static constexpr std::array weights{5.0 / 6, -5.0 / 21, 5.0 / 84, -5.0 / 504, 1.0 / 1260};
  filter_lines(
      field, axis, weights.size(), true,
      [](const tiles::Lines& lines, int i) FPK_INLINED {
        tiles::Pack sum = hn::Zero(Wide());
        for (int k = 1; k <= std::ssize(weights); ++k)
          sum = hn::MulAdd(hn::Set(Wide(), weights[k - 1]), lines[i + k] - lines[i - k], sum);
        return sum;
      },
      [&](const tiles::Lines& lines, const tiles::Tile& tile)
          FPK_INLINED { lines.store(field, axis, tile); });
}

double sum_tenth_differences(const Field& field, int axis) {
  static constexpr std::array<double, 6> weights{63, -52.5, 30, -11.25, 2.5, -0.25};
  const Block& owned = field.grid().owned();
  double total = 0;
  filter_lines(
      field, axis, weights.size() - 1, false,
      [](const tiles::Lines& lines, int i)
          FPK_INLINED { return hn::Abs(lines.convolved(weights, i)); },
      [&](const tiles::Lines& lines, const tiles::Tile& tile) FPK_INLINED {
        tiles::Pack sum = hn::Zero(Wide());
        for (int i = owned.begin[axis]; i < owned.end[axis]; ++i) sum = sum + lines[i];
        total += hn::GetLane(
            hn::SumOfLanes(Wide(), hn::IfThenElseZero(hn::FirstN(Wide(), tile.lines()), sum)));
      });
  return total;
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(convolve_lines);
HWY_EXPORT(differentiate_lines);
HWY_EXPORT(sum_tenth_differences);

std::array<double, 10> line_filter::interpolation_weights(double place) {
  return HWY_NAMESPACE::lagrange::Interpolant<double>(place).weights();
}

std::vector<double> line_filter::of_second_differences(std::span<const double> series) {
  const int radius = static_cast<int>(series.size()) - 1;
  std::vector<double> weights(series.size());
  for (int power = 0; power <= radius; ++power) {
    double binomial = series[power];
    for (int k = power; k >= 0; --k) {
      weights[k] += binomial;
      binomial *= -(power + k) / (power - k + 1.0);
    }
  }
  return weights;
}

void line_filter::convolve(Field& field, int axis, std::span<const double> weights) {
  HWY_DYNAMIC_DISPATCH(convolve_lines)(field, axis, weights);
}

void line_filter::differentiate(Field& field, int axis) {
  HWY_DYNAMIC_DISPATCH(differentiate_lines)(field, axis);
}

double line_filter::roughness(const Field& field) {
  double total = 0;
  for (int a = 0; a < field.grid().dimension(); ++a)
    total += HWY_DYNAMIC_DISPATCH(sum_tenth_differences)(field, a);
  return global_sum(total) * field.grid().cell_volume();
}

}  // namespace fpk
#endif
