#pragma once

#include <vector>

#include "space_time/time_terms.hpp"

namespace fpk {

/// What makes the equations of a steady state regular, over a step that is a slow time of the game.
///
/// A switching group that gains no mass keeps the mass M0 that it starts with. With T its other
/// terms and M its mass, it gets m (M - M0 - the sum of T) / M, which also makes up for what leaks:
/// that leaves the shape which decays slowest. Players who never stop paying get the mean of their
/// value, which then is the step times their ergodic cost.
class SteadyTerms final : public TimeTerms {
 public:
  /// `masses` are those of the initial data, in cells.
  SteadyTerms(const Problem& problem, const SpaceTimeLayout& layout, double step,
              const std::vector<double>& masses);

  double step(bool /*is_value*/, int /*level*/) const override { return step_; }
  void add(std::span<const double> path, std::span<const char> active,
           std::span<double> residual) override;
  /// A shift, which `correct` takes back. It lets a preconditioner do without the sums.
  void derivatives(std::span<const double> /*path*/, int part, int /*level*/,
                   std::span<std::array<double, 3>> by_node) const override {
    std::ranges::fill(by_node, std::array<double, 3>{shift(part), 0, 0});
  }
  void correct(std::span<const double> path, std::span<const char> active,
               std::span<const double> change, std::span<double> product) const override;

  /// These are NaN where they do not apply.
  double decay_rate(int population) const;
  double ergodic_cost(int population) const;

 private:
  /// Parts that share one such term, and their sums of unknowns, of other terms and of volumes.
  struct Group {
    std::vector<int> parts;
    double mass = 0;  ///< M0 in cells, or 0 for values.
    bool leaks = false;
    std::array<double, 3> sums{};
  };

  const Group* group_of(int part) const;
  double shift(int part) const;
  std::array<double, 3> sums(const Group& group, std::span<const char> active,
                             std::span<const double> unknowns, std::span<const double> terms) const;

  const SpaceTimeLayout& layout_;
  double step_;
  std::vector<Group> groups_;
};

}  // namespace fpk
