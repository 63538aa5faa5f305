#pragma once

#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

#include "linear/lattice.hpp"

namespace fpk {

/// Where the members of each node of a steady line are taken to be. One who drifts to the next node
/// is half of the way there on average, and pays, switches and dies as one at that place does. That
/// turns upwind jumps into the box scheme, which is of second order.
///
/// Arrays of nodes are laid out as `Field::store` does. What takes one is collective.
class Stagger {
 public:
  explicit Stagger(const Lattice& lattice) : lattice_(lattice) {}

  /// In cells, by node. Empty on all ranks if all are zero.
  const std::vector<double>& offsets() const { return offsets_; }
  void set(std::vector<double> offsets);
  std::int64_t revision() const { return revision_; }
  bool is_on() const { return !offsets_.empty(); }

  /// The part of the way that the members of a node have come, and the place that they head for.
  double part(std::size_t node) const { return is_on() ? std::abs(offsets_[node]) : 0; }
  int ahead(std::size_t node) const {
    return lattice_.owned()[node] + (part(node) == 0 ? 0 : (offsets_[node] > 0 ? 1 : -1));
  }
  /// What is given at all places, where they are.
  double between(std::size_t node, std::span<const double> places) const {
    const double here = places[lattice_.owned()[node]];
    return here + part(node) * (places[ahead(node)] - here);
  }

  /// Takes values from the nodes to where the members are.
  void interpolate(std::span<double> values) const;
  /// Takes them back, along the smaller of two slopes, so that a jump stays as it is.
  void return_to_nodes(std::span<double> values) const;
  /// Shares the members out between the two nodes that they are between.
  void share_out(std::span<double> density, std::span<const double> weights) const;

 private:
  void spread(std::span<const double> values, double past_walls) const;

  const Lattice& lattice_;
  std::vector<double> offsets_;
  std::int64_t revision_ = 0;
  mutable std::vector<double> places_;
};

}  // namespace fpk
