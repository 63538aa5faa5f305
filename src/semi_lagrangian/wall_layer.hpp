#pragma once

#include "semi_lagrangian/flow.hpp"

/// The drift within a noise jump of a reflecting wall. There the splitting of
/// drift and noise would otherwise leave an error that does not shrink with the step.
namespace fpk::wall_layer {

/// Whether noise acts across a reflecting wall of `axis`.
bool needs_taper(const Grid& grid, SplitMotion& flows, int axis);

/// Sets `tapered` to the drift for the half step before (0) or after (1) the noise.
///
/// Mirrored jumps of length s carry the part C = 1 - (1 - x/s)^2 of their usual flux at a distance
/// x from the wall. A drift b that fades as b - b(wall) (1 - C) balances it, so that no mass piles
/// up. The second half uses 2 C - N C in place of C, with N the noise step. Collective.
void taper(SplitMotion& flows, Flow& drift, double step, int half, Flow& tapered);

}  // namespace fpk::wall_layer
