#include "semi_lagrangian/split_reactions.hpp"

#include <cmath>

#include "coupling/moments.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A source may lack this part of the mean density.
constexpr double tolerated_lack = 1e-12;

/// The integral of exp(-rate t) over a step.
double lifetime(double rate, double step) {
  return rate * step > 1e-100 ? -std::expm1(-rate * step) / rate : step;
}

}  // namespace

SplitReactions::SplitReactions(const Problem& problem, std::deque<Reactions>& reactions)
    : problem_(problem),
      reactions_(reactions),
      gains_(reactions.size()),
      damping_(reactions.size()) {
  for (int p = 0; p < std::ssize(reactions); ++p) {
    for (const Reactions::Switch& each : reactions[p].switches()) {
      const auto known = std::ranges::find_if(
          pairs_, [&](const Pair& pair) { return pair.one == each.to && pair.other == p; });
      if (known != pairs_.end()) {
        known->back = &each.rates;
      } else {
        pairs_.push_back({p, each.to, &each.rates, nullptr});
      }
    }
  }
}

void SplitReactions::freeze(Couplings& couplings, const std::vector<Field>& densities) {
  for (std::size_t p = 0; p < reactions_.size(); ++p) {
    reactions_[p].update(couplings);
    const std::vector<double>& source = reactions_[p].source();
    if (source.empty()) continue;
    const std::vector<double>& if_empty = reactions_[p].source_if_empty(couplings);
    gains_[p] = source;
    damping_[p].assign(source.size(), 0);
    const Block& owned = densities[p].grid().owned();
    for_each_node(owned, [&](const Index& node) {
      const std::ptrdiff_t i = owned.offset(node);
      if (source[i] >= if_empty[i] || !(densities[p][node] > 0)) return;
      gains_[p][i] = if_empty[i];
      damping_[p][i] = std::min((if_empty[i] - source[i]) / densities[p][node], 1e300);
    });
  }
}

void SplitReactions::gain_and_lose(double time, double step, std::size_t p, Field& density,
                                   std::span<double> lost) const {
  const std::vector<double>& deaths = reactions_[p].death();
  if (deaths.empty() && gains_[p].empty()) return;
  const Grid& grid = density.grid();
  const double tolerated = tolerated_lack * mean_density(problem_.populations[p]);
  if (!gains_[p].empty()) density.set_support(grid.whole());
  for_each_node(density.owned_support(), [&](const Index& node) {
    const std::ptrdiff_t i = grid.owned().offset(node);
    const double gain = gains_[p].empty() ? 0 : gains_[p][i];
    const double death = deaths.empty() ? 0 : deaths[i];
    const double rate = death + (gains_[p].empty() ? 0 : damping_[p][i]);
    const double before = density[node];
    const double after = before * std::exp(-rate * step) + gain * lifetime(rate, step);
    if (after < -tolerated) defer(reactions_[p].exhausted(grid.position(node), time));
    density[node] = std::max(after, 0.0);
    const double died = death > 0 ? death / rate * (before + gain * step - density[node]) : 0;
    lost[loss::death] += died * grid.volume(node);
    if (!gains_[p].empty())
      lost[loss::source] += (before - density[node] - died) * grid.volume(node);
  });
}

void SplitReactions::exchange(double step, const Pair& pair, std::vector<Field>& densities,
                              Ledger& lost) {
  Field& one = densities[pair.one];
  Field& other = densities[pair.other];
  const Grid& grid = one.grid();
  one.set_support(grid.whole());
  other.set_support(grid.whole());
  double total = 0;
  for_each_node(grid.owned(), [&](const Index& node) {
    const std::ptrdiff_t i = grid.owned().offset(node);
    const double forth = (*pair.forth)[i];
    const double back = pair.back != nullptr ? (*pair.back)[i] : 0;
    const double time = lifetime(forth + back, step);
    const double moved =
        std::min(forth * time, 1.0) * one[node] - std::min(back * time, 1.0) * other[node];
    one[node] -= moved;
    other[node] += moved;
    total += moved * grid.volume(node);
  });
  lost[pair.one][loss::switching] += total;
  lost[pair.other][loss::switching] -= total;
}

void SplitReactions::apply(double time, double step, bool backwards, std::vector<Field>& densities,
                           Ledger& lost) const {
  const PhaseScope scope(Phase::transport);
  for (std::size_t k = pairs_.size(); backwards && k-- > 0;)
    exchange(step, pairs_[k], densities, lost);
  for (std::size_t p = 0; p < densities.size(); ++p)
    gain_and_lose(time, step, p, densities[p], lost[p]);
  for (std::size_t k = 0; !backwards && k < pairs_.size(); ++k)
    exchange(step, pairs_[k], densities, lost);
}

Stiffness SplitReactions::stiffness(Couplings& couplings, const std::vector<Field>& densities) {
  std::vector<double> rates(reactions_.size());
  for (std::size_t p = 0; p < reactions_.size(); ++p) {
    reactions_[p].update(couplings);
    // A root is steep near zero, where nothing depends on it.
    const double least = 1e-6 * statistics(densities[p]).maximum;
    // Deaths alone are exact at any step, but not their balance with gains and transport.
    const bool is_fed =
        problem_.populations[p].source || switches(problem_, problem_.populations[p]);
    for (const Sampler& sampler : reactions_[p].samplers()) {
      double most = 0;
      for_each_row(densities[p].grid().owned(), [&](const Row& row) {
        const Role role = sampler.term().role;
        if (role == Role::switch_rate || (role == Role::death_rate && is_fed))
          most = std::max(most, rows::max_abs(sampler.row(row), row.count));
        const double* mass = densities[p].at(row.first);
        for (std::size_t k = 0; k < sampler.inputs().size(); ++k) {
          if (sampler.inputs()[k] != problem_.populations[p].density) continue;
          const double* slope = sampler.sensitivity(row, k);
          for (int i = 0; i < row.count; ++i) {
            if (mass[i] > least)
              most = std::max(most, std::abs(slope[i]) * (role == Role::source ? 1 : mass[i]));
          }
        }
      });
      rates[p] += most;
    }
  }
  reduce({}, rates);
  const auto fastest = std::ranges::max_element(rates);
  return {*fastest, static_cast<int>(fastest - rates.begin()), true};
}

}  // namespace fpk
