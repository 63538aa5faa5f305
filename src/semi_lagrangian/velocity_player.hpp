#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "coupling/mollifier.hpp"
#include "scheme/player.hpp"
#include "semi_lagrangian/policy.hpp"

namespace fpk {

/// A player who chooses a velocity alpha at the price c |alpha|^2 / 2, by semi-Lagrangian steps.
class VelocityPlayer final : public Player {
 public:
  /// How the scheme that moves the mass reads a policy.
  struct Reading {
    double time = 0;  ///< The part of a step at which it is taken.
    /// Whether a wall node's mass moves with the control on that node, and not on its cell's face.
    bool on_nodes = false;
  };

  VelocityPlayer(const Population& population, const Grid& grid, const std::vector<double>& times,
                 std::unique_ptr<Bellman> bellman, Reading reading);

  /// The memory that one takes on so many levels, besides its backward step.
  static double bytes(const Population& population, const Grid& grid, double levels);

  void start_at_end(CouplingValues& coupling_values) override;
  void step_back(std::size_t level, CouplingValues& coupling_values) override;
  Motion::Slope control(std::size_t level) override;
  void spend(std::size_t level, const Play& response) override;
  Score score(const Play& guess) const override;
  std::span<const Field> value_at(std::size_t level) override;
  std::span<const Field> control_at(std::size_t level) override;

 private:
  Trajectory view(std::vector<double>& values) const { return {grid_, values}; }
  void note_escapes(std::size_t level);
  void follow(std::size_t level, double fraction);
  double weight(std::size_t level) const;
  double integral(const double* one, const double* other) const;

  const Population& population_;
  const Grid& grid_;
  const std::vector<double>& times_;
  std::unique_ptr<Bellman> bellman_;
  Reading reading_;
  Dynamics dynamics_;
  std::optional<Sampler> running_;
  std::optional<Sampler> terminal_;
  std::optional<Sampler> price_;
  std::optional<Mollifier> mollifier_;
  Policy policy_;

  Field value_;
  Field work_;
  Field price_field_;
  std::optional<Field> smoothed_;
  std::vector<Field> control_;
  std::vector<double> values_;
  std::vector<double> running_costs_;
  std::vector<double> prices_;
  /// By axis and side, the speeds of `Policy::Escape` on that wall for each step.
  std::array<std::array<std::vector<double>, 2>, max_axes> escapes_;
  double effort_ = 0;
};

}  // namespace fpk
