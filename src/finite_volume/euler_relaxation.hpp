#pragma once

#include "finite_volume/coupled_system.hpp"

namespace fpk {

/// Steps of the implicit Euler method on a network: x - step F(x) = m.
class EulerRelaxation final : public Relaxation {
 public:
  EulerRelaxation(const Problem& problem, CoupledSystem& system)
      : problem_(problem), system_(system) {}

  std::array<double, 2> rate_and_longest_step(std::vector<Field>& densities) override;
  void allow_extinction(bool allowed) override { system_.allow_extinction(allowed); }
  void recall(std::vector<Field>& densities) override;
  bool relax(double step, std::vector<Field>& densities) override;
  std::vector<double> decay_rates(const std::vector<Field>& densities) override;

 private:
  std::vector<double> masses_of(const std::vector<Field>& densities);
  void polish(double step, const std::vector<double>& start, std::vector<double>& end);
  double decay_rate(const SwitchingGroup& switching_group, const std::vector<double>& masses) const;

  const Problem& problem_;
  CoupledSystem& system_;
  double longest_step_ = 0;
};

}  // namespace fpk
