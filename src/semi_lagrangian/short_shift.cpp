#include "semi_lagrangian/short_shift.hpp"

#include "grid/rows.hpp"
#include "semi_lagrangian/shift_kernels.hpp"

namespace fpk {
namespace {

/// The flux through the face after node j reads the nodes from j - 2 to j + 3.
constexpr int behind = 2;
constexpr int ghosts = 3;
/// Across rows, a row changes only when no flux is left to read it. So many fluxes wait meanwhile.
constexpr int kept_rows = behind + 2;

}  // namespace

bool ShortShift::suits(const Flow& drift, double duration) {
  return drift.speed * duration <= 0.5 && drift.tracing_steps(duration) == 1 &&
         !absorbs(drift.samples.value().grid().axis(drift.axis));
}

void ShortShift::apply(const Flow& drift, double duration, Field& density) {
  drift.axis == 0 ? along_rows(drift, duration, density, density)
                  : across_rows(drift, duration, density);
}

void ShortShift::prepare(const Flow& drift, Field& density) {
  density.fill_halo(shifted({}, drift.axis, ghosts));
  fluxes_.resize(std::size_t{kept_rows} * (density.grid().owned().extent(0) + 1));
}

void ShortShift::along_rows(const Flow& drift, double duration, Field& density, Field& target) {
  prepare(drift, density);
  const Grid& grid = density.grid();
  const Block block = target.owned_support();
  const std::array walls{!grid.wall(0, 0).intersection(block).empty(),
                         !grid.wall(0, 1).intersection(block).empty()};
  for_each_row(block.slab(1, block.begin[1], block.begin[1] + 1), [&](const Row& row) {
    const Row faces{shifted(row.first, 0, -1), row.count + 1};
    shift::shift_rows({.density = {density, 0, faces},
                       .velocity = {drift.samples.value(), 0, faces},
                       .target = target.at(row.first),
                       .target_stride = target.stride(1),
                       .rows = block.extent(1),
                       .walls = walls,
                       .even = drift.steepness == 0,
                       .duration = duration},
                      fluxes_.data());
  });
}

void ShortShift::across_rows(const Flow& drift, double duration, Field& density) {
  prepare(drift, density);
  const Grid& grid = density.grid();
  const int a = drift.axis;
  const Block block = density.owned_support();
  const int begin = block.begin[a];
  const int end = block.end[a];
  const bool walled = !grid.axis(a).periodic();
  for_each_row(block.slab(a, begin, begin + 1), [&](const Row& first) {
    const auto row = [&](int j) { return Row{shifted(first.first, a, j - begin), first.count}; };
    const auto flux = [&](int j) {
      return &fluxes_[std::size_t{1} * ((j + 1 - begin) % kept_rows) * first.count];
    };
    for (int j = begin - 1; j < end + behind; ++j) {
      if (walled && (j < 0 || j >= grid.axis(a).cells)) {
        rows::fill(flux(j), 0, first.count);
      } else if (j < end) {
        shift::short_fluxes({density, a, row(j)}, {drift.samples.value(), a, row(j)}, duration,
                            flux(j));
      }
      const int done = j - behind;
      if (done < begin) continue;
      shift::exchange_masses(density.at(row(done).first), flux(done - 1), flux(done),
                             1 / grid.width(a, done), first.count);
    }
  });
}

}  // namespace fpk
