#pragma once

#include <optional>

#include "nonlinear/newton.hpp"
#include "space_time/equations.hpp"

namespace fpk {

/// The equations of a path, for one solve by Newton's method. The residual of each density and
/// value is over the size that it has at the start, and long steps keep densities positive.
class SpaceTimeSystem final : public NonlinearSystem {
 public:
  /// `last_error` gets each error of a coefficient that reads a population.
  SpaceTimeSystem(SpaceTimeEquations& equations, std::optional<Error>& last_error)
      : equations_(equations), layout_(equations.layout()), last_error_(last_error) {}

  /// Those that suit the unknowns which the equations are set to.
  Newton::Options options(const Tolerance& tolerance, int most_steps) const;

  void evaluate(std::span<double> path, std::span<double> residual) override;
  void linearise(std::span<const double> path, bool directly) override {
    equations_.linearise(path, scales_, directly);
  }
  void multiply(std::span<const double> change, std::span<double> product) override {
    equations_.multiply(change, product);
    scale(product);
  }
  void precondition(std::span<const double> residual, std::span<double> change) override {
    equations_.precondition(residual, change);
  }
  Distance confine(std::span<const double> path, std::span<double> trial) override;
  bool temper(std::span<const double> path, std::span<double> trial, const Distance& whole,
              bool is_whole) override;
  double unsettled(std::span<const double> residual) const override;
  bool forgives(const Error& error) override;

 private:
  void choose_scales(std::span<const double> path, std::span<const double> residual);
  void scale(std::span<double> vector) const;
  Distance distance(std::span<const double> path, std::span<const double> trial) const;

  SpaceTimeEquations& equations_;
  const SpaceTimeLayout& layout_;
  std::optional<Error>& last_error_;
  std::vector<double> scales_;
  bool keeps_positive_ = true;
};

/// The largest density, or the range of the value, of each part of a path. Collective.
std::vector<double> sizes_of(const SpaceTimeLayout& layout, std::span<const double> path);

}  // namespace fpk
