#pragma once

#include <optional>
#include <vector>

#include "semi_lagrangian/cut_kernels.hpp"
#include "semi_lagrangian/flow.hpp"

namespace fpk {

/// Moves cell masses along a flow: each cell gets the mass between the feet of its two faces.
class Shift {
 public:
  /// target = keep base + weight (moved density). A null `base` is 0; it may be the target.
  struct Blend {
    double weight = 1;
    const Field* base = nullptr;
    double keep = 0;
  };

  using Taken = std::array<double, 2>;

  explicit Shift(const Grid& grid) : grid_(&grid) {}

  /// Traces the faces of the cells in `region` back along `flow`. Collective.
  void aim(Flow& flow, double duration, const Block& region);

  int axis() const { return axis_; }
  /// The ghosts that the density needs.
  Index halo() const { return shifted({}, axis_, reach_ + 4); }

  /// Fills the cells in the support of `target`. Returns this rank's part of the mass that the two
  /// walls took, weighted. Mass that crosses a mirroring wall is left out, and the mirror image of
  /// the density comes in: those two cancel in the sum of two opposite shifts.
  Taken apply(const Field& density, const Blend& blend, Field& target);

  /// The same for a shift on its own. What crosses a mirror is brought back with the feet of the
  /// `opposite` shift. Absorbing walls are mirrors too, unless `absorb` is set for them.
  void apply_folded(const Field& density, const Blend& blend, Field& target, Shift& opposite,
                    std::array<bool, 2> absorb);

 private:
  /// One pass over a block, with the feet kept between two positions if those are given.
  void run(const Field& density, const Blend& blend, Field& target, const Block& block,
           std::optional<std::array<double, 2>> bounds);
  double outflow(const Field& density, const Block& wall, int side) const;
  shift::Rows<const double> feet_of(const shift::Sheet& sheet) const;
  int in_line(const Index& node) const { return node[axis_] + 1 - grid_->owned().begin[axis_]; }

  const Grid* grid_;
  int axis_ = 0;
  int reach_ = 0;
  std::array<bool, 2> stops_{};
  /// The foot of the face after each node, counted from the node: a field, or one line if all
  /// lines are alike.
  std::optional<Field> feet_;
  bool alike_ = false;
  std::vector<double> line_;
  std::vector<double> scratch_;
};

}  // namespace fpk
