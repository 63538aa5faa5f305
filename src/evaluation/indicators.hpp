#pragma once

#include <optional>
#include <vector>

#include "evaluation/dynamics.hpp"

/// Measures of a motion that has been sampled everywhere. All calls are collective.
namespace fpk::indicators {

/// Sets `out` to the diffusion along an axis. This one alone is not collective.
void diffusion_along(const Motion& motion, int axis, const Row& row, std::vector<double>& out);

/// The steps per unit of time in which drift covers at most 2 cells of `box`, and sqrt(3 h) sigma
/// at most 2.5. With a density, only places that hold mass count.
double crossing_rate(const Dynamics& dynamics, const Box& box, const Field* density = nullptr);

/// The mean over the mass of the cell Peclet number |b| spacing / D, on its worst axis. A node
/// counts for at most `most_peclet`.
inline constexpr double most_peclet = 20;
double peclet_number(const Dynamics& dynamics, const Field& density);

/// Whether there is noise along every axis at every node.
bool noisy_everywhere(const Dynamics& dynamics);

/// Whether the volatility somewhere has no bounded slope: it jumps, or vanishes as a root does.
/// With a density, only places that hold mass count.
bool rough_noise(const Dynamics& dynamics, const Field* density = nullptr);

/// Whether a noise has a jump that the grid follows only to first order: one that is not averaged,
/// or a slanted one in a diffusivity or a volatility.
bool has_first_order_jump(const Dynamics& dynamics);

/// About the most by which slanted jumps in a diffusivity hold back a steady flow, as a part of it.
/// That too depends on how they cut their cells.
double held_back_at_jumps(const Dynamics& dynamics);

/// About the most mass that the averages of a drift misplace in the cells that its jumps cut. How
/// much they do depends on where in its cell a jump lies, so a coarser grid need not show it.
double misplaced_at_jumps(const Dynamics& dynamics, const Field& density);

/// The part of the mass that drift holds on reflecting walls, in a layer D / |b| thick that is
/// thinner than a cell, but not so thin as to lie wholly within it.
double mass_in_thin_layers(const Dynamics& dynamics, const Field& density);

/// The largest zigzag, as a part of the peak: the least of three changes from node to node along an
/// axis that alternate in sign.
double ripples(const Field& density);

/// The mass in spikes away from the walls: nodes that hold many times what both their neighbours
/// along an axis do.
struct Spikes {
  double part = 0;  ///< Of all the mass.
  std::optional<Point> largest;
};
Spikes spikes(const Field& density);

/// The position of the owned node with the largest score on any rank, unless that is zero.
std::optional<Point> best_place(const Grid& grid, const Index& node, double score);

}  // namespace fpk::indicators
