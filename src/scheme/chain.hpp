#pragma once

#include <memory>
#include <optional>
#include <span>

#include "evaluation/dynamics.hpp"
#include "generator/linear_solver.hpp"
#include "generator/rate_builder.hpp"

namespace fpk {

/// The Markov chain of one population in the finite-volume scheme, and its linear systems. Vectors
/// are masses in units of a cell, on the owned nodes. Calls are collective unless they say
/// otherwise.
class Chain {
 public:
  Chain(const Population& population, const Dynamics& dynamics);
  static double bytes(const Population& population, const Grid& grid);

  /// Takes up the dynamics, which must have been sampled.
  void update();

  /// Solves x - step Q'x = b, from the guess in `x`. Returns whether it could.
  bool solve(double step, std::span<const double> b, std::span<double> x, double enough = 0);

  /// The same as one step of a Newton-like iteration from `x`, where Q was taken. The matrix also
  /// has the rates R at which a change in this density spreads through its own coefficients: x+ -
  /// step (Q + R)'x+ = b - step R'x.
  bool iterate(double step, const Field& density, std::span<const double> b, std::span<double> x,
               double enough);

  /// The largest rate in R, as of the last iteration.
  double feedback() const { return feedback_; }

  /// Keeps the rates for `solve_patankar`.
  void remember();

  /// Patankar's form of a step x = start + step (flow from `early` by the rates remembered + flow
  /// from `late` by the present ones), which is never negative. Each node's jumps are scaled by the
  /// ratio of its new mass to `x`, so nothing changes unless `x` is negative somewhere. Sets `lost`
  /// to this rank's leak.
  bool solve_patankar(double step, std::span<const double> start, std::span<const double> early,
                      std::span<const double> late, std::span<double> x, double& lost);

  /// If just a potential and a constant diffusion act, in a closed box, sets the steady density.
  void set_to_boltzmann(Field& density) const;

  /// This rank's rate of loss.
  double leak(std::span<const double> x) const;
  double fastest_rate() const;  ///< On this rank.
  const LinearSolver& solver() const { return *solver_; }
  double widened() const { return builder_.widened(); }
  double work() const { return work_ + solver_->work(); }

 private:
  void linearise(const Field& density);

  const Population& population_;
  const Dynamics& dynamics_;
  const Grid& grid_;
  RateBuilder builder_;
  RateBuilder::Diffusivity diffusivity_;
  std::optional<Field> cell_potential_;
  std::unique_ptr<LinearSolver> solver_;
  Jumps jumps_;
  std::optional<Jumps> earlier_;  ///< Absent while the rates have never changed.
  std::optional<Jumps> mixed_;
  std::int64_t revision_ = -1;
  bool varies_ = false;  ///< Whether the rates can change.
  bool reads_itself_ = false;
  double set_step_ = 0;  ///< That of the solver's matrix, if it is of `jumps_`.
  double feedback_ = 0;
  double work_ = 0;
  Motion motion_;
  std::vector<Field> scratch_;
  std::vector<double> right_;
  std::vector<double> keep_;
};

}  // namespace fpk
