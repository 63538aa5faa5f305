#pragma once

#include <deque>
#include <memory>

#include "finite_volume/generator.hpp"
#include "linear/linear_solver.hpp"

namespace fpk {

/// Populations that switch into each other, and so share the linear system
///
///     x - step (Q'x + gains) = b.
///
/// A vector holds the masses of one after the other. Calls are collective unless they say
/// otherwise, but what they add to a ledger is this rank's part.
class SwitchingGroup {
 public:
  SwitchingGroup(std::vector<int> members, std::deque<Generator>& generators);

  const std::vector<int>& members() const { return members_; }
  std::size_t size() const { return members_.size() * nodes_; }

  /// Solves x - step (Q'x + gains) = b, from the guess in `x`. Returns whether it could.
  bool solve(double step, std::span<const double> b, std::span<double> x, double enough = 0);
  /// The same as one step of a Newton-like iteration from `x`, where the rates were taken. The
  /// matrix also has the feedback of each chain, and the damping of its source.
  bool iterate(double step, const std::vector<Field>& densities, std::span<const double> b,
               std::span<double> x, double enough);
  /// Adds `weight` times the losses in the last solve, whose result was `x`. Not collective.
  void book(double step, std::span<const double> x, double weight, Ledger& lost) const;
  /// Adds the present rates of loss by sides and exits, and returns the gross one. Not collective.
  double book_rates(std::span<const double> x, Ledger& rates) const;
  /// Adds `weight` times what exits that move have swept up in the last solve. Not collective.
  void book_swept(double weight, Ledger& lost) const;

  /// Patankar's form of a step, which is never negative:
  ///
  ///     x = start + step (flow from `early` by the earlier rates + flow from `late` by the
  ///     present).
  ///
  /// Each node's jumps and sinks are scaled by the ratio of its new mass to `x`, so nothing changes
  /// unless `x` is negative somewhere. Gains count for `late_part` of the step at their present
  /// rates.
  bool solve_patankar(double step, double late_part, std::span<const double> start,
                      std::span<double> early, std::span<double> late, std::span<double> x,
                      Ledger& lost);

  /// This rank's rate of loss, without any gains.
  double leak(std::span<const double> x) const;
  /// The same with what switches into the cells that exits hold.
  double loss(std::span<const double> x) const;
  const LinearSolver& solver() const { return *solver_; }

 private:
  template <class Vector>
  auto layer(Vector& vector, std::size_t k) const {
    return std::span(vector).subspan(k * nodes_, nodes_);
  }

  void add_gains(double step, std::span<const double> b);
  bool restore_rounding(double step, std::span<const double> b, std::span<double> x) const;
  double switching_into(std::size_t k, std::ptrdiff_t node, std::span<const double> x) const;
  void sweep(std::span<double> x);
  Jumps mixed_jumps(std::size_t k, double late_part, std::span<const double> early,
                    std::span<const double> flowing);

  std::vector<int> members_;
  std::vector<Generator*> generators_;
  std::size_t nodes_;
  std::unique_ptr<LinearSolver> solver_;
  std::vector<const Jumps*> layers_;
  std::pair<double, std::int64_t> set_for_{};  ///< The step and revision of the solver's matrix.
  std::vector<double> right_;
  std::vector<double> keep_;
  std::vector<std::vector<double>>
      swept_;  ///< By layer, from each run of held cells in the last solve.
};

}  // namespace fpk
