#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "rates/jump_law.hpp"

/// What the `JumpLaw` between two neighbouring nodes is. With Ito's diffusion D and the drift b,
/// the flux of Scharfetter and Gummel between points that lie l apart is
///
///     (D1 B(-P) m1 - D2 B(P) m2) / l,     P = l (b1 / D1 + b2 / D2) / 2,
///
/// which vanishes on a Boltzmann density. Where D is rough, each jump is the central one of its own
/// node, which keeps its mean and variance right. Lengths are in mean cells, so D stands as D /
/// spacing^2 and b as b / spacing.
namespace fpk::face {

/// One end of a face.
struct Node {
  double diffusion = 0;
  double drift = 0;      ///< From the lower node towards the upper.
  bool on_wall = false;  ///< Then it stands for the centre of its half cell.
  double width = 1;      ///< Of its cell.
  double gap = 1;        ///< To the other node.
  double mobility = 1;   ///< How much further than usual a control moves mass through the face.
};

/// How far inside the centre of a half cell lies, as a part of the gap.
inline constexpr double inset = 0.25;

/// A node as it is seen from above.
inline Node reversed(Node node) {
  node.drift = -node.drift;
  return node;
}

/// The coefficients a part of the way to the other node.
inline Node towards(Node node, const Node& other, double part) {
  node.diffusion += part * (other.diffusion - node.diffusion);
  node.drift += part * (other.drift - node.drift);
  return node;
}

inline Node at_centre(const Node& node, const Node& other) {
  return node.on_wall ? towards(node, other, inset) : node;
}

/// From 0 to 1, as the diffusion changes by 5 to 10% from one node to the next. A change that just
/// follows the square of the cells does not count, so that x^2 is smooth on a logarithmic grid.
inline double roughness(const Node& lower, const Node& upper) {
  const auto size = [](const Node& node) { return node.on_wall ? 2 * node.width : node.width; };
  const auto change = [](double one, double other) {
    return one == other ? 0 : std::abs(one - other) / std::max(one, other);
  };
  const double least = std::min(change(lower.diffusion, upper.diffusion),
                                change(lower.diffusion * size(upper) * size(upper),
                                       upper.diffusion * size(lower) * size(lower)));
  return std::clamp(20 * least - 1, 0.0, 1.0);
}

/// That of von Neumann and Richtmyer, as far as the noise lacks it: the fall of the drift across a
/// face, times its length. It is of second order where the density is smooth.
inline void add_shock_viscosity(std::array<Node, 2>& ends) {
  const double lacking = (ends[0].drift - ends[1].drift) * ends[0].gap -
                         std::min(ends[0].diffusion, ends[1].diffusion);
  for (Node& end : ends) end.diffusion += std::max(lacking, 0.0);
}

/// The jump up from one point to another, per unit of density. `per_length` is 1 / spacing.
inline JumpLaw law(const Node& from, const Node& to, double length, double per_length,
                   double rough) {
  const double ratio = rough < 1 && to.diffusion > 0 ? from.diffusion / to.diffusion : 1;
  return {from.diffusion / length,
          std::lerp((from.drift + ratio * to.drift) / 2, from.drift, rough),
          std::lerp((1 + ratio) / 2, 1.0, rough) * per_length * per_length / length,
          length,
          1,
          rough};
}

/// Whether drift and noise both vanish on a wall, and the logarithm of the distance from it grows.
/// No path then reaches the wall. The drift of the other node points away from it.
inline bool repels(const Node& wall, const Node& other) {
  constexpr double rounding = 1e-12;
  return wall.on_wall && wall.diffusion <= rounding * other.diffusion &&
         std::abs(wall.drift) <= rounding * other.drift &&
         other.drift * other.gap > other.diffusion;
}

/// The jump up from the cell of a node to the next, per unit of mass.
///
/// Noise may vanish on a wall and trap mass there, so where it is rough the node stays on its wall.
/// Noise empties that half cell twice as fast as a whole one, but drift alone must not.
///
/// Beside a wall that repels, the density at rest is x^(k - 1), with k = b x / D - 1. Up to k = 2,
/// where it has a pole or a cusp, the half cell gets just the mass of that power.
inline JumpLaw law_between(const Node& from, const Node& to, double per_length) {
  const double rough =
      repels(from, to) || repels(reversed(to), reversed(from)) ? 0 : roughness(from, to);
  const double part = from.on_wall || to.on_wall ? inset * (1 - rough) : 0;
  JumpLaw found =
      law(from.on_wall ? towards(from, to, part) : from, to.on_wall ? towards(to, from, part) : to,
          from.gap * (1 - part), per_length, rough);
  if (from.on_wall && from.diffusion < to.diffusion) {
    const double slowing = 1 - rough * (1 - from.diffusion / to.diffusion) / 2;
    found.drift *= slowing;
    found.gain *= slowing;
  }
  found.gain *= from.mobility;
  if (!repels(from, to) || to.drift * to.gap >= 3 * to.diffusion) return found * (1 / from.width);
  const double k = to.drift * to.gap / to.diffusion - 1;
  const double back = law_between(reversed(to), reversed(from), per_length).rate() * to.width;
  return found * (back * k * std::exp2(k) / (from.gap * found.rate()));
}

/// A jump to an edge on which the density is given.
struct Outflow {
  JumpLaw law;
  double ratio;  ///< Of the diffusion on the edge to that at the start.
};

inline double ratio_of(double beyond, double here) {
  return beyond > 0 && here > 0 ? beyond / here : 1;
}

/// Out of a half cell, through the wall above it.
inline Outflow through_wall(const Node& wall, const Node& other, double per_length) {
  const Node centre = at_centre(wall, other);
  return {law(centre, centre, inset * wall.gap, per_length, 0) * (1 / wall.width),
          ratio_of(wall.diffusion, centre.diffusion)};
}

/// To an edge that lies a part of the way up to the next node.
inline Outflow to_edge(const Node& node, const Node& beyond, double part, double per_length) {
  Node edge = towards(node, beyond, part);
  if (beyond.diffusion == 0) edge.diffusion = node.diffusion;
  return {law(node, edge, part * node.gap, per_length,
              node.diffusion == 0 && edge.diffusion > 0 ? 1 : 0) *
              (1 / node.width),
          ratio_of(edge.diffusion, node.diffusion)};
}

}  // namespace fpk::face
