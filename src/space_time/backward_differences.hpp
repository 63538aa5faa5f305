#pragma once

#include <vector>

#include "space_time/time_terms.hpp"

namespace fpk {

/// The two-step backward difference formula, forwards in time for densities and backwards for
/// values. It is L-stable and of second order. For a step h after one of h / w,
///
///     m - (h - g h / w) F(m) = m1 + g (m1 - m2),     g = w^2 / (1 + 2 w).
///
/// With g = 0 it is the implicit Euler method. Initial data and terminal costs may be rough, so
/// that takes the first two steps each way, as Rannacher has it.
///
/// The formula overshoots where a fast change stops. In a value that leaves a false well, so the
/// second-order part is weighed by the square of van Albada's measure of how alike two slopes are.
/// Densities get no limiter, which would not keep mass, and so may undershoot a little.
class BackwardDifferences final : public TimeTerms {
 public:
  /// `calm` has, for each part, a slope below which a value is not limited. g is scaled by
  /// `memory`.
  BackwardDifferences(const SpaceTimeLayout& layout, std::vector<double> calm, double bdf2_weight);

  double step(bool is_value, int level) const override {
    return formulas_[is_value ? 1 : 0][level].step;
  }
  /// g, for densities.
  double bdf2_weight(int level) const { return formulas_[0][level].bdf2_weight; }
  void add(std::span<const double> path, std::span<const char> active,
           std::span<double> residual) override;
  void derivatives(std::span<const double> path, int part, int level,
                   std::span<std::array<double, 3>> by_node) const override;

 private:
  struct Formula {
    double step;
    double bdf2_weight;
    double length;  ///< h.
    double ratio;   ///< w.
  };

  /// Calls `visit(node, term, derivatives)`.
  template <class Visitor>
  void for_each_term(std::span<const double> path, int part, int level, Visitor&& visit) const;

  const SpaceTimeLayout& layout_;
  std::vector<double> calm_;
  std::array<std::vector<Formula>, 2> formulas_;
};

}  // namespace fpk
