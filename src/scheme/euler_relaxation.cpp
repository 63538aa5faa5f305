#include "scheme/euler_relaxation.hpp"

#include <cmath>

#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

namespace fpk {

std::vector<double> EulerRelaxation::masses_of(const std::vector<Field>& densities) {
  std::vector<double> masses(network_.size());
  network_.take(densities, masses);
  return masses;
}

double EulerRelaxation::decay_rate(const Family& family, const std::vector<double>& masses) const {
  std::array<double, 2> sums{family.loss(network_.part(masses, family)),
                             total(network_.part(masses, family))};
  reduce(sums, {});
  return sums[1] > 0 ? sums[0] / sums[1] : 0;
}

std::array<double, 2> EulerRelaxation::rate_and_longest_step(std::vector<Field>& densities) {
  network_.evaluate(0, masses_of(densities));
  std::array<double, 2> rates{};  // Of the motion and the sinks, and of the sources.
  double longest = HUGE_VAL;
  for (std::size_t p = 0; p < densities.size(); ++p) {
    Chain& chain = network_.chains()[p];
    const std::vector<double>& source = chain.now().source;
    const std::vector<double>& damping = chain.reactions().damping();
    const auto largest = [](const std::vector<double>& values) {
      return rows::max_abs(values.data(), static_cast<int>(values.size()));
    };
    rates = {std::max({rates[0], chain.fastest_rate(), largest(damping)}),
             std::max(rates[1], largest(source))};
    const Family& family = network_.family_of(p);
    // The rounding of gains grows with the step.
    longest = std::min({longest, family.solver().longest_step(),
                        gains_mass(problem_, family.members()) ? 1e10 : HUGE_VAL});
  }
  reduce({}, rates);
  // A source has a rate only beside a guess at the mass, which may be far off.
  const double rate = rates[0] > 0 ? rates[0] : rates[1];
  longest_step_ = longest / rate;
  return {rate, longest_step_};
}

void EulerRelaxation::recall(std::vector<Field>& densities) {
  for (std::size_t p = 0; p < densities.size(); ++p)
    network_.chains()[p].set_to_boltzmann(densities[p]);
}

/// What passes from an inflow to an exit may be less than an iterative solve leaves of the supply.
void EulerRelaxation::polish(double step, const std::vector<double>& start,
                             std::vector<double>& end) {
  constexpr double further = 1e-4;
  const auto is_fed = [&](int p) { return has_inflow(problem_, problem_.populations[p]); };
  for (Family& family : network_.families()) {
    if (family.solver().tolerance() == 0 || std::ranges::none_of(family.members(), is_fed))
      continue;
    const std::span<double> masses = network_.part(end, family);
    std::vector<double> closer(masses.begin(), masses.end());
    if (family.solve(step, network_.part(start, family), closer, further))
      std::ranges::copy(closer, masses.begin());
  }
}

bool EulerRelaxation::relax(double step, std::vector<Field>& densities) {
  const PhaseScope scope(Phase::transport);
  const std::vector<double> start = masses_of(densities);
  std::vector<double> end = start;
  for (const Family& family : network_.families()) {
    if (!only_leaks(problem_, family.members())) continue;
    // The shape that is sought shrinks by a known factor.
    const double shrinking = 1 + step * decay_rate(family, start);
    for (double& mass : network_.part(end, family)) mass /= shrinking;
  }
  if (!network_.solve({0, step, start, start, 0, false}, end)) return false;
  if (step >= longest_step_) {
    polish(step, start, end);
    if (const std::optional<Error> error = network_.lack(NAN, step, start, end))
      throw Error(*error);
  }
  network_.give(end, densities);
  return true;
}

std::vector<double> EulerRelaxation::decay_rates(const std::vector<Field>& densities) {
  const std::vector<double> masses = masses_of(densities);
  std::vector<double> rates(densities.size());
  for (const Family& family : network_.families()) {
    const double rate = decay_rate(family, masses);
    for (const int p : family.members()) rates[p] = rate;
  }
  return rates;
}

}  // namespace fpk
