#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include "generator/jump_law.hpp"

/// The rates of the jumps between two neighbouring nodes. Lengths are in cells, so a diffusion D
/// stands as D / spacing^2 and a drift b as b / spacing.
namespace fpk::face {

struct Node {
  double diffusion = 0;  ///< Ito's.
  double drift = 0;      ///< From the lower node towards the upper.
  bool on_wall = false;  ///< Then it has half a cell, whose centre is a quarter of a cell inside.
  double mobility = 1;   ///< How much further than usual a control moves mass through its face.
};

/// Up from the lower node, and down from the upper.
using Rates = std::array<double, 2>;

inline Rates upwind(const Node& lower, const Node& upper) {
  const double drift = (lower.drift + upper.drift) / 2;
  return {std::max(drift, 0.0), std::max(-drift, 0.0)};
}

/// The fluxes of Scharfetter and Gummel, per unit of density, between points `length` apart:
/// D B(-+P) / length, where B(s) = s / (e^s - 1) and P is the integral of b / D between them. The
/// ratio of the two is that of a Boltzmann density. Without diffusion they are the upwind fluxes.
inline Rates fitted(const Node& lower, const Node& upper, double length) {
  if (lower.diffusion == 0 || upper.diffusion == 0) return upwind(lower, upper);
  const double peclet =
      length * (lower.drift / lower.diffusion + upper.drift / upper.diffusion) / 2;
  const double size = std::abs(peclet);
  if (!(size < 1e100)) return upwind(lower, upper);
  const double against = size == 0 ? 1 : (size < 700 ? size / std::expm1(size) : 0);
  return {lower.diffusion * (against + std::max(peclet, 0.0)) / length,
          upper.diffusion * (against + std::max(-peclet, 0.0)) / length};
}

/// The rate that gives a node exactly its own drift, with just the added diffusion that keeps it
/// from being negative. `sign` is that of the jump.
inline double central(const Node& node, double sign) {
  if (node.on_wall) return std::max(0.0, 2 * node.diffusion + sign * node.drift);
  return std::max(node.diffusion, std::abs(node.drift) / 2) + sign * node.drift / 2;
}

/// The coefficients at the centre of a node's cell.
inline Node at_centre(const Node& node, const Node& neighbour) {
  if (!node.on_wall) return node;
  return {0.75 * node.diffusion + 0.25 * neighbour.diffusion,
          0.75 * node.drift + 0.25 * neighbour.drift};
}

/// From 0 to 1, as the diffusion changes by 5 to 10% from one node to the next.
inline double roughness(const Node& lower, const Node& upper) {
  const double change = std::abs(upper.diffusion - lower.diffusion);
  const double larger = std::max(upper.diffusion, lower.diffusion);
  return 20 * change <= larger ? 0 : std::min(20 * change / larger - 1, 1.0);
}

/// Fitted rates, which are right over barriers. But where the diffusion vanishes they move the mean
/// wrongly, so central rates take over where it is rough.
inline Rates rates(const Node& lower, const Node& upper) {
  const double rough = roughness(lower, upper);
  Rates result{};
  if (rough < 1) {
    result = fitted(at_centre(lower, upper), at_centre(upper, lower),
                    lower.on_wall || upper.on_wall ? 0.75 : 1);
    result[0] *= (1 - rough) * (lower.on_wall ? 2 : 1);
    result[1] *= (1 - rough) * (upper.on_wall ? 2 : 1);
  }
  if (rough == 0) return result;
  return {result[0] + rough * central(lower, 1), result[1] + rough * central(upper, -1)};
}

/// A node as it is seen from above.
inline Node reversed(const Node& node) {
  return {node.diffusion, -node.drift, node.on_wall, node.mobility};
}

/// The rates out of a half cell through the wall above it, and back in from a density there.
inline Rates through_wall(const Node& wall, const Node& neighbour) {
  const Node centre = at_centre(wall, neighbour);
  const Node edge{wall.diffusion > 0 ? wall.diffusion : centre.diffusion, centre.drift};
  return {2 * fitted(centre, centre, 0.25)[0], 2 * fitted(centre, edge, 0.25)[1]};
}

/// The coefficients at an edge that lies a part `length` of the way up to the next node.
inline Node edge_of(const Node& node, const Node& beyond, double length) {
  return {
      beyond.diffusion > 0 ? std::lerp(node.diffusion, beyond.diffusion, length) : node.diffusion,
      std::lerp(node.drift, beyond.drift, length)};
}

/// The fitted jump up from one point to another, with a control added to the drift. Where the
/// diffusion is rough it is fitted to the first point alone, which keeps the mean right.
inline JumpLaw law(const Node& from, const Node& to, double length, double cells_per_length) {
  const double rough = roughness(from, to);
  const double ratio = rough < 1 && to.diffusion > 0 ? from.diffusion / to.diffusion : 1;
  return {from.diffusion / length,
          std::lerp((from.drift + ratio * to.drift) / 2, from.drift, rough),
          std::lerp((1 + ratio) / 2, 1.0, rough) * cells_per_length * cells_per_length / length,
          length};
}

/// The same between the cells of two nodes.
inline JumpLaw law_between(const Node& from, const Node& to, double cells_per_length) {
  JumpLaw found = law(at_centre(from, to), at_centre(to, from),
                      from.on_wall || to.on_wall ? 0.75 : 1, cells_per_length);
  found.gain *= from.mobility;
  return found * (from.on_wall ? 2 : 1);
}

}  // namespace fpk::face
