#include "finite_volume/euler_relaxation.hpp"

#include <cmath>

#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

namespace fpk {

std::vector<double> EulerRelaxation::masses_of(const std::vector<Field>& densities) {
  std::vector<double> masses(system_.size());
  system_.take(densities, masses);
  return masses;
}

double EulerRelaxation::decay_rate(const SwitchingGroup& switching_group,
                                   const std::vector<double>& masses) const {
  std::array<double, 2> sums{switching_group.loss(system_.part(masses, switching_group)),
                             total(system_.part(masses, switching_group))};
  reduce(sums, {});
  return sums[1] > 0 ? sums[0] / sums[1] : 0;
}

std::array<double, 2> EulerRelaxation::rate_and_longest_step(std::vector<Field>& densities) {
  system_.evaluate(0, masses_of(densities));
  std::array<double, 2> rates{};  // Of the motion and the sinks, and of the sources.
  double longest = HUGE_VAL;
  for (std::size_t p = 0; p < densities.size(); ++p) {
    Generator& generator = system_.generators()[p];
    const std::vector<double>& source = generator.now().source;
    const std::vector<double>& damping = generator.reactions().damping();
    const auto largest = [](const std::vector<double>& values) {
      return rows::max_abs(values.data(), static_cast<int>(values.size()));
    };
    rates = {std::max({rates[0], generator.fastest_rate(), largest(damping)}),
             std::max(rates[1], largest(source))};
    const SwitchingGroup& switching_group = system_.switching_group_of(p);
    // The rounding of gains grows with the step.
    longest = std::min({longest, switching_group.solver().longest_step(),
                        gains_mass(problem_, switching_group.members()) ? 1e10 : HUGE_VAL});
  }
  reduce({}, rates);
  // A source has a rate only beside a guess at the mass, which may be far off.
  const double rate = rates[0] > 0 ? rates[0] : rates[1];
  longest_step_ = longest / rate;
  return {rate, longest_step_};
}

void EulerRelaxation::recall(std::vector<Field>& densities) {
  for (std::size_t p = 0; p < densities.size(); ++p)
    system_.generators()[p].set_to_boltzmann(densities[p]);
}

/// What passes from an inflow to an exit may be less than an iterative solve leaves of the supply.
void EulerRelaxation::polish(double step, const std::vector<double>& start,
                             std::vector<double>& end) {
  constexpr double further = 1e-4;
  const auto is_fed = [&](int p) { return has_inflow(problem_, problem_.populations[p]); };
  for (SwitchingGroup& switching_group : system_.switching_groups()) {
    if (switching_group.solver().tolerance() == 0 ||
        std::ranges::none_of(switching_group.members(), is_fed))
      continue;
    const std::span<double> masses = system_.part(end, switching_group);
    std::vector<double> closer(masses.begin(), masses.end());
    if (switching_group.solve(step, system_.part(start, switching_group), closer, further))
      std::ranges::copy(closer, masses.begin());
  }
}

bool EulerRelaxation::relax(double step, std::vector<Field>& densities) {
  const PhaseScope scope(Phase::transport);
  const std::vector<double> start = masses_of(densities);
  std::vector<double> end = start;
  for (const SwitchingGroup& switching_group : system_.switching_groups()) {
    if (!only_leaks(problem_, switching_group.members())) continue;
    // The shape that is sought shrinks by a known factor.
    const double shrinking = 1 + step * decay_rate(switching_group, start);
    for (double& mass : system_.part(end, switching_group)) mass /= shrinking;
  }
  if (!system_.solve({0, step, start, start, 1, step >= longest_step_, true}, end)) return false;
  if (step >= longest_step_) {
    polish(step, start, end);
    if (const std::optional<Error> error = system_.lack(NAN, step, start, end)) throw Error(*error);
  }
  system_.give(end, densities);
  return true;
}

std::vector<double> EulerRelaxation::decay_rates(const std::vector<Field>& densities) {
  const std::vector<double> masses = masses_of(densities);
  std::vector<double> rates(densities.size());
  for (const SwitchingGroup& switching_group : system_.switching_groups()) {
    const double rate = decay_rate(switching_group, masses);
    for (const int p : switching_group.members()) rates[p] = rate;
  }
  return rates;
}

}  // namespace fpk
