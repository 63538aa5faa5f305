#pragma once

#include <vector>

#include "scheme/time_terms.hpp"

namespace fpk {

/// The two-step backward difference formula, forwards in time for densities and backwards for
/// values. It is L-stable and of second order. For a step h after one of h / w,
///
///     m - h (1 + w) / (1 + 2 w) F(m) = m1 + g (m1 - m2),     g = w^2 / (1 + 2 w).
///
/// The right side would be negative where a density falls fourfold in a step. So below m1 / 2 it
/// bends away to m1^2 / (4 g (m2 - m1)), and the right sides of a family are then scaled to the
/// mass that they should have. Neither acts on a density that the steps resolve.
class BackwardDifferences final : public TimeTerms {
 public:
  BackwardDifferences(const Problem& problem, const PathLayout& layout);

  double step(bool is_value, int level) const override { return formula(is_value, level).step; }
  void add(std::span<const double> path, std::span<const char> active,
           std::span<double> residual) override;
  std::array<double, 3> derivatives(std::span<const double> path, int part, int level,
                                    std::size_t node) const override;
  void correct(std::span<const double> path, std::span<const char> active,
               std::span<const double> change, std::span<double> product) const override;

  /// The part of a family's change of mass in the step before that the step to a level repeats.
  double carried(int population, int level) const;

 private:
  struct Formula {
    double step;
    double memory;  ///< g.
  };
  /// A family's masses at the two levels before one, and the sum of its right sides there.
  struct Masses {
    double last = 0;
    double before = 0;
    double right = 0;
    double factor = 1;
  };

  const Formula& formula(bool is_value, int level) const {
    return formulas_[is_value ? 1 : 0][level];
  }
  const Masses& masses(int population, int level) const {
    return masses_[families_[population] * layout_.levels() + level];
  }
  /// Calls `visit(node, right side, its derivatives by m1 and m2)`.
  template <class Visitor>
  void for_each_right_side(std::span<const double> path, int population, int level,
                           Visitor&& visit) const;

  const PathLayout& layout_;
  std::array<std::vector<Formula>, 2> formulas_;
  std::vector<int> families_;  ///< By population.
  std::vector<Masses> masses_;
};

}  // namespace fpk
