#include "evaluation/banded_height.hpp"

#include "coupling/stencil_kernels.hpp"
#include "parallel/log.hpp"

namespace fpk {
namespace {

/// With so many nodes in a band, those of the density, the height and the next density all fit
/// the second-level cache.
constexpr int band_size = 16384;

}  // namespace

bool BandedHeight::suits(const Population& population) {
  return population.box.dimension() == 2 && population.smoothing > 0 &&
         reads(population.potential, population.density);
}

BandedHeight::BandedHeight(const Sampler& potential, const Grid& grid)
    : potential_(potential),
      rows_(stencil::batch * (1 + band_size / stencil::batch / grid.owned().extent(0))),
      field_(Field::band(grid, rows_, grid.on_all_axes(1))) {}

void BandedHeight::start(CouplingValues& coupling_values, const Block& region) {
  const Grid& grid = field_.grid();
  Index ghosts{};
  for (int a = 0; a < 2; ++a)
    ghosts[a] = grid.axis(a).periodic() && region.extent(a) == grid.whole().extent(a) ? 1 : 0;
  region_ = region.grown(ghosts);
  coupling_values_ = &coupling_values;
  sampled_.reset();
}

int BandedHeight::sample(const Block& band) {
  const PhaseScope scope(Phase::coupling);
  Block wanted = band.grown({1, 1, 0}).intersection(region_);
  const bool follows = std::exchange(sampled_, band.end[1]) == band.begin[1];
  field_.slide_to(band.begin[1], follows);
  if (follows) wanted.begin[1] = band.begin[1] + 1;
  potential_.stream_to(field_, wanted, *coupling_values_);
  field_.extrapolate_past_walls(band);
  return band.end[1] + 1 - coupling_values_->stream_reach(potential_.streamed())[1];
}

}  // namespace fpk
