#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "grid/grid.hpp"

namespace fpk {

/// The nodes of a grid, or of a coarser one within it, with a margin of ghosts around this rank's
/// block. An array holds a line of numbers for each place. A coarse block may be empty.
class Lattice {
 public:
  /// Collective.
  Lattice(const Grid& grid, int margin);

  /// Keeps every other node along the given axes, and the last before a wall. Collective.
  std::unique_ptr<Lattice> coarsened(const std::array<bool, 3>& axes) const;

  /// A coarse place, and its weight in the linear interpolation to a fine one.
  struct Parent {
    int place;
    double weight;
  };
  /// For each place, its parents among the places of `coarse`.
  std::vector<std::vector<Parent>> parents(const Lattice& coarse) const;

  int count(int axis) const { return starts_[axis].back(); }
  bool periodic(int axis) const { return periodic_[axis]; }
  double nodes() const { return 1.0 * count(0) * count(1) * count(2); }
  /// The mean spacing along an axis.
  double spacing(int axis) const { return spacing_[axis]; }
  int places() const { return static_cast<int>(padded_.size()); }
  int place(const Index& node) const { return static_cast<int>(padded_.offset(node)); }
  /// The places of the owned nodes, in the order of `Field::store`.
  const std::vector<int>& owned() const { return owned_places_; }
  bool owns(int place) const { return owns_[place] != 0; }
  /// The offsets that the margin allows, and how many places apart one is.
  Block offsets() const { return Block::of({}).grown(margin_); }
  int stride(const Index& offset) const { return place(offset) - place({}); }

  /// Copies lines to their ghosts, or adds ghosts to their lines. Ghosts past a wall take no part.
  /// Collective.
  void fetch(std::span<double> lines) const;
  void add(std::span<double> lines) const;

 private:
  Lattice(Partition starts, const std::array<bool, 3>& periodic, const Point& spacing,
          const Index& margin);
  Block block_of(int rank) const;
  void link_ghosts();

  Partition starts_;
  std::array<bool, 3> periodic_;
  Point spacing_;
  Index margin_;
  Block block_;
  Block padded_;
  std::vector<int> owned_places_;
  std::vector<char> owns_;
  std::optional<Exchange> ghosts_;  ///< None if no rank has a ghost within the box.
};

}  // namespace fpk
