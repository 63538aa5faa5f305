#pragma once

#include <deque>
#include <optional>

#include "finite_volume/switching_group.hpp"
#include "nonlinear/anderson.hpp"
#include "scheme/stepper.hpp"

namespace fpk {

/// This rank's sum, with little rounding.
double total(std::span<const double> masses);

/// The chains of all populations as one system, dm/dt = F(t, m), and its implicit stages. A vector
/// holds the masses of all switching groups, each over its own scale, so that they weigh alike in
/// any units. Calls are collective unless they are const.
class CoupledSystem {
 public:
  /// The rounding of a solve, as a part of the mass.
  static constexpr double rounding = 1e-13;

  /// The iterates that Anderson's method combines.
  static constexpr int window = 20;

  /// `sample` brings the dynamics up to date with the couplings.
  CoupledSystem(const Problem& problem, Grids& grids, Couplings& couplings,
                const std::deque<Dynamics>& dynamics, std::deque<Reactions>& reactions,
                std::function<void()> sample);

  std::size_t size() const { return size_; }
  template <class Vector>
  auto part(Vector& vector, std::size_t p) const {
    return std::span(vector).subspan(starts_[p], trial_[p].grid().owned().size());
  }
  template <class Vector>
  auto part(Vector& vector, const SwitchingGroup& switching_group) const {
    return std::span(vector).subspan(starts_[switching_group.members()[0]], switching_group.size());
  }

  /// The mass that a population's vector counts in.
  double scale(std::size_t p) const;
  /// Errors are relative to the mass that a population has, but not to less than this.
  double least(std::size_t p) const;
  void allow_extinction(bool allowed) { allows_extinction_ = allowed; }
  /// No step from nothing has a small relative error. So a population that starts empty is followed
  /// down only once it has been noted with some mass, in its vector's units.
  void note_mass(std::size_t p, double mass);
  void forget_masses();
  void archive(Archive& archive);
  /// The mass of a whole cell at unit density.
  double unit(std::size_t p) const { return trial_[p].grid().cell_volume() / scale(p); }

  void take(const std::vector<Field>& densities, std::span<double> masses);
  void give(std::span<const double> masses, std::vector<Field>& densities) const;

  /// Brings the generators to a time and state.
  void evaluate(double time, std::span<const double> masses);
  /// Sets the rates at which sides and exits take those masses, and returns the gross one.
  double measure(std::span<const double> masses, Ledger& rates);

  /// The equation y - step F(time, y) = right.
  struct Stage {
    double time;
    double step;
    std::span<const double> right;
    std::span<const double> start;  ///< Of the whole step, from which an iteration's change counts.
    double allowed;                 ///< The error of that step.
    /// Whether the guess is a state that the model must allow. It then decides which fluxes are
    /// corrected, in later stages too.
    bool on_solution;
    bool is_steady = false;
  };
  /// From the guess in `masses`. Returns whether it could.
  bool solve(const Stage& stage, std::span<double> masses);

  /// The error to give if, in a step to those masses, a source has taken from cells that had none
  /// left.
  std::optional<Error> lack(double time, double step, std::span<const double> start,
                            std::span<const double> masses);

  /// The error of a coefficient, if that is why the last solve has failed.
  const std::optional<Error>& last_error() const { return last_error_; }

  bool is_nonlinear() const { return is_coupled_; }
  bool reads_rates() const { return reads_rates_; }
  /// Below which the last iteration could not go.
  double noise() const { return noise_; }
  std::deque<Generator>& generators() { return generators_; }
  std::deque<SwitchingGroup>& switching_groups() { return switching_groups_; }
  const SwitchingGroup& switching_group_of(std::size_t p) const {
    return switching_groups_[switching_group_numbers_[p]];
  }
  double work() const;

 private:
  bool is_followed(std::size_t p) const { return may_regrow_[p] != 0 && !allows_extinction_; }
  void settle_rates(double time, std::span<const double> masses);
  void update_generators();
  bool solve_linear(const Stage& stage, std::span<double> masses);
  enum class Verdict { go_on, converged, failed };
  Verdict iterate(const Stage& stage, std::span<const double> from, std::span<double> to);

  const Problem& problem_;
  Couplings& couplings_;
  std::function<void()> sample_;
  std::deque<Generator> generators_;
  std::deque<SwitchingGroup> switching_groups_;
  std::vector<std::size_t> switching_group_numbers_;
  std::vector<Field> trial_;  ///< The densities that coefficients read.
  std::vector<std::size_t> starts_;
  std::size_t size_ = 0;
  std::vector<double> may_regrow_;  ///< 1 or 0.
  std::vector<bool> may_breed_;
  bool allows_extinction_ = false;
  bool is_coupled_;
  bool corrects_ = false;  ///< Whether any population's fluxes are corrected.
  bool reads_rates_;
  bool has_sources_;
  std::optional<Anderson> anderson_;
  std::vector<double> iterate_;
  std::optional<Error> last_error_;
  Ledger rates_;
  std::vector<double> sums_;
  double noise_ = rounding;
  double work_ = 0;
};

}  // namespace fpk
