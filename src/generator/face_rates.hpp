#pragma once

#include <algorithm>
#include <array>
#include <cmath>

/// The rates of the jumps between two neighbouring nodes. Lengths are in cells, so a diffusion D
/// stands as D / spacing^2 and a drift b as b / spacing.
namespace fpk::face {

struct Node {
  double diffusion = 0;  ///< Ito's.
  double drift = 0;      ///< From the lower node towards the upper.
  bool on_wall = false;  ///< Then it has half a cell, whose centre is a quarter of a cell inside.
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

/// Fitted rates, which are right over barriers. But where the diffusion vanishes they move the mean
/// wrongly, so central rates take over as it changes by 5 to 10% from one node to the next.
inline Rates rates(const Node& lower, const Node& upper) {
  const double change = std::abs(upper.diffusion - lower.diffusion);
  const double larger = std::max(upper.diffusion, lower.diffusion);
  const double rough = 20 * change <= larger ? 0 : std::min(20 * change / larger - 1, 1.0);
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
inline Node reversed(const Node& node) { return {node.diffusion, -node.drift, node.on_wall}; }

/// The rates out of a half cell through the wall above it, and back in from a density there.
inline Rates through_wall(const Node& wall, const Node& neighbour) {
  const Node centre = at_centre(wall, neighbour);
  const Node edge{wall.diffusion > 0 ? wall.diffusion : centre.diffusion, centre.drift};
  return {2 * fitted(centre, centre, 0.25)[0], 2 * fitted(centre, edge, 0.25)[1]};
}

/// The same for an edge that lies a part `length` of the way up to the next node.
inline Rates to_edge(const Node& node, const Node& beyond, double length) {
  const Node edge{
      beyond.diffusion > 0 ? std::lerp(node.diffusion, beyond.diffusion, length) : node.diffusion,
      std::lerp(node.drift, beyond.drift, length)};
  return fitted(node, edge, length);
}

}  // namespace fpk::face
