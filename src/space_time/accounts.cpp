#include "space_time/accounts.hpp"

#include <cmath>

#include "model/openness.hpp"
#include "parallel/reduction.hpp"
#include "space_time/backward_differences.hpp"
#include "space_time/steady_terms.hpp"

namespace fpk {
namespace {

/// Sums over the cells of a population at one level.
enum Sum { mass, undershoot, worth, ending, spending, gross_spending, pressing, tolls, sum_count };

/// Tolls below this part of all that a player pays do not matter.
constexpr double slight_tolls = 1e-3;

/// Adds the rates of loss at the level that the generators show, and what the players pay. Whoever
/// joins a population brings its value along, and whoever switches takes the other's away.
void book(SpaceTimeGenerators& generators, int p, Ledger& rates, std::span<double> sums) {
  const Transitions& transitions = generators.transitions(p);
  const Flows& flows = generators.flows(p);
  const Flows::State state = generators.state(p);
  const auto value = [&](int population, int place) {
    return state.values[population].empty() ? 0 : state.values[population][place];
  };
  double* own = &sums[sum_count * p];
  for (const int i : flows.steered.pressed) own[pressing] += state.weights[i] * state.density[i];
  for (const auto& [i, toll] : transitions.tolls()) {
    own[pressing] += state.weights[i] * state.density[i];
    own[tolls] += state.weights[i] * state.density[i] * toll;
  }
  for (std::size_t i = 0; i < state.density.size(); ++i) {
    const int place = generators.lattice(p).owned()[i];
    const double held = state.weights[i] * state.density[i];
    const double born = flows.source.empty() ? 0 : flows.source[i];
    own[mass] += std::max(held, 0.0);
    own[undershoot] += std::max(-held, 0.0);
    rates[p][loss::source] -= born;
    for (int k = transitions.first(i); k < transitions.first(i + 1); ++k) {
      const int other = transitions.all()[k].population;
      if (other == p || other == Transition::out) continue;
      rates[p][loss::switching] += flows.fluxes[k];
      rates[other][loss::switching] -= flows.fluxes[k];
    }
    if (!generators.is_active(p, i)) continue;
    own[worth] += held * value(p, place);
    own[spending] -= born * value(p, place);
    for (int k = transitions.first(i); k < transitions.first(i + 1); ++k) {
      const Transition& transition = transitions.all()[k];
      const Flows::Choice& choice = flows.of_mass().choices[k];
      const double effort =
          transition.flux_factor * held * (choice.rate * choice.difference - choice.gain);
      own[spending] += effort;
      own[gross_spending] += effort + held * choice.rate * std::abs(transition.cost);
      if (transition.population == Transition::out) {
        rates[p][transition.way] += flows.fluxes[k];
        own[spending] += held * choice.rate * transition.cost -
                         (held * choice.rate - flows.fluxes[k]) * value(p, place);
      } else if (transition.population != p) {
        const double taken = flows.fluxes[k] * value(transition.population, transition.target);
        own[spending] += taken;
        if (generators.is_active(transition.population, i))
          sums[sum_count * transition.population + spending] -= taken;
      }
    }
    if (transitions.costs().empty()) continue;
    const double refund = flows.of_mass().refunds[i];
    own[spending] -= held * refund;
    own[gross_spending] +=
        held * (transitions.control_terms() != nullptr ? std::abs(refund) : -refund);
    const double last = generators.ending(p) > 0 ? transitions.terminal_costs()[i] : 0;
    const double running = transitions.costs()[i] - generators.ending(p) * last;
    own[ending] += held * last;
    own[spending] += held * running;
    own[gross_spending] += held * std::abs(running);
  }
}

class Bookkeeper {
 public:
  Bookkeeper(SpaceTimeEquations& equations, std::span<double> path, SpaceTimeAccounts& accounts)
      : equations_(equations),
        problem_(equations.problem()),
        layout_(equations.layout()),
        path_(path),
        accounts_(accounts),
        sums_(std::size_t{sum_count} * layout_.populations() * layout_.levels()) {
    gather();
    equations.is_steady() ? close_steady() : close_in_time();
  }

 private:
  double& sum(int level, int p, Sum which) {
    return sums_[(level * layout_.populations() + p) * sum_count + which];
  }
  void gather();
  double pressed_part(int p);
  void close_steady();
  void close_in_time();
  void even_out(const std::vector<int>& switching_group, int level);

  SpaceTimeEquations& equations_;
  const Problem& problem_;
  const SpaceTimeLayout& layout_;
  std::span<double> path_;
  SpaceTimeAccounts& accounts_;
  std::vector<double> sums_;
};

/// What a cell within an exit gets in a step is the residual of its equation.
void Bookkeeper::gather() {
  SpaceTimeGenerators& generators = equations_.generators();
  const int count = layout_.populations();
  accounts_.lost = accounts_.rates = std::vector(layout_.levels(), ledger_for(problem_));
  std::vector<double> residual(path_.size());
  std::vector<std::vector<Transitions::Held>> held;
  equations_.evaluate(path_, residual, [&](int n) {
    for (int p = 0; p < count; ++p) {
      book(generators, p, accounts_.rates[n], {&sum(n, 0, mass), std::size_t{sum_count} * count});
      held.push_back(generators.transitions(p).held());
    }
  });
  for (int n = 0; n < layout_.levels(); ++n) {
    for (int p = 0; p < count; ++p) {
      const std::span<double> rates = accounts_.rates[n][p];
      for (const Transitions::Held& cell : held[n * count + p])
        rates[cell.way] -=
            layout_.of(residual, p, n)[cell.node] / equations_.time_terms().step(false, n);
      const double volume = layout_.parts()[p].grid->cell_volume();
      for (double& each : rates) each *= volume;
      for (double& each : std::span(&sum(n, p, mass), sum_count)) each *= volume;
    }
    reduce(accounts_.rates[n].entries(), {});
  }
  reduce(sums_, {});
  for (int p = 0; p < count; ++p) accounts_.pressed.push_back(pressed_part(p));
}

double Bookkeeper::pressed_part(int p) {
  const auto most = [&](Sum which) {
    double found = 0;
    for (int n = 0; n < layout_.levels(); ++n) found = std::max(found, sum(n, p, which));
    return found;
  };
  const bool matters = !problem_.populations[p].controls.empty() ||
                       most(tolls) > slight_tolls * most(gross_spending);
  return matters && most(mass) > 0 ? most(pressing) / most(mass) : 0;
}

/// Takes the densities of a switching group to the nearest ones, in L1, that have the same net mass
/// and no undershoot. What one member gives another counts as switched. A net mass below zero is
/// taken off the largest loss, since no more can go than there is.
void Bookkeeper::even_out(const std::vector<int>& switching_group, int level) {
  Ledger& lost = accounts_.lost[level];
  double positive = 0;
  double negative = 0;
  double scale = 0;
  std::pair<int, int> largest{switching_group[0], 0};
  for (const int p : switching_group) {
    positive += sum(level, p, mass);
    negative += sum(level, p, undershoot);
    scale += problem_.populations[p].mass;
    for (int w = 0; w < std::ssize(lost[p]); ++w) {
      if (w != loss::switching && lost[p][w] > lost[largest.first][largest.second])
        largest = {p, w};
    }
  }
  if (negative == 0) return;
  accounts_.correction = std::max(accounts_.correction, negative / std::max(positive, scale));
  const double kept = positive > negative ? 1 - negative / positive : 0;
  for (const int p : switching_group) {
    for (double& density : layout_.of(path_, p, level)) density = kept * std::max(density, 0.0);
    if (equations_.is_steady()) continue;
    const double lacking = p == largest.first ? std::max(negative - positive, 0.0) : 0;
    lost[p][largest.second] -= lacking;
    if (switching_group.size() > 1)
      lost[p][loss::switching] +=
          (1 - kept) * sum(level, p, mass) - sum(level, p, undershoot) + lacking;
  }
}

void Bookkeeper::close_steady() {
  const auto& terms = static_cast<const SteadyTerms&>(equations_.time_terms());
  for (const std::vector<int>& switching_group : switching_groups(problem_)) {
    for (const int p : switching_group) {
      const double decay = accounts_.decay_rates[p] = terms.decay_rate(p);
      if (!problem_.populations[p].plays()) continue;
      const double ergodic = accounts_.ergodic_costs[p] = terms.ergodic_cost(p);
      const double fading = problem_.populations[p].discount + (std::isnan(decay) ? 0 : decay);
      const double best =
          std::isnan(ergodic) ? fading * sum(0, p, worth) : ergodic * sum(0, p, mass);
      accounts_.scores[p] = {std::isnan(ergodic) ? sum(0, p, worth) : NAN,
                             sum(0, p, spending) - best};
      accounts_.stakes[p] = std::isnan(ergodic)
                                ? (fading > 0 ? sum(0, p, gross_spending) / fading : 0)
                                : sum(0, p, gross_spending) / sum(0, p, mass);
    }
    std::array<double, 2> losses{};
    for (const int p : switching_group) {
      accounts_.rates[0][p][loss::switching] = 0;  // It is no gain or loss of the switching group.
      for (const double rate : accounts_.rates[0][p])
        losses = {losses[0] + rate, losses[1] + std::abs(rate)};
    }
    // Where inflows or a source hold a balance by themselves, all net rates may be zero.
    const double rate = equations_.slow_rate();
    double usual = 0;
    for (const int p : switching_group) {
      const Population& population = problem_.populations[p];
      const double gain = likely_gain(problem_, population, 1 / rate);
      usual = std::max(usual, gain > 0 ? gain : population.mass);
    }
    if (gains_mass(problem_, switching_group))
      accounts_.imbalance = std::max(
          accounts_.imbalance, std::abs(losses[0]) / (losses[1] + 1e-4 * usual * rate + 1e-300));
    even_out(switching_group, 0);
  }
}

/// The losses follow the formula of the masses, so the two add up as far as the path is solved.
void Bookkeeper::close_in_time() {
  const auto& terms = static_cast<const BackwardDifferences&>(equations_.time_terms());
  const std::vector<double>& times = layout_.times();
  std::vector<Ledger>& lost = accounts_.lost;
  for (const std::vector<int>& switching_group : switching_groups(problem_)) {
    for (const int p : switching_group) {
      for (int n = 1; n < layout_.levels(); ++n) {
        for (std::size_t w = 0; w < lost[n][p].size(); ++w) {
          const double last = lost[n - 1][p][w];
          lost[n][p][w] = last + terms.bdf2_weight(n) * (last - lost[std::max(n - 2, 0)][p][w]) +
                          terms.step(false, n) * accounts_.rates[n][p][w];
        }
      }
    }
    for (int n = 1; n < layout_.levels(); ++n) even_out(switching_group, n);
  }
  const int last = layout_.levels() - 1;
  for (int p = 0; p < layout_.populations(); ++p) {
    if (!problem_.populations[p].plays()) continue;
    const auto discounted = [&](int n, Sum which) {
      return std::exp(-problem_.populations[p].discount * times[n]) * sum(n, p, which);
    };
    double paid = discounted(last, ending);
    double stake = std::abs(paid);
    for (int n = 0; n < last; ++n) {
      paid +=
          (times[n + 1] - times[n]) * (discounted(n, spending) + discounted(n + 1, spending)) / 2;
      stake += (times[n + 1] - times[n]) * discounted(n, gross_spending);
    }
    // A myopic player's value is not what it comes to pay.
    accounts_.scores[p] = problem_.populations[p].myopic
                              ? Player::Score{paid, NAN}
                              : Player::Score{sum(0, p, worth), paid - sum(0, p, worth)};
    accounts_.stakes[p] = stake;
  }
}

}  // namespace

SpaceTimeAccounts::SpaceTimeAccounts(SpaceTimeEquations& equations, std::span<double> path)
    : scores(equations.layout().populations(), {NAN, NAN}),
      stakes(scores.size(), NAN),
      decay_rates(stakes),
      ergodic_costs(stakes) {
  const Bookkeeper bookkeeper(equations, path, *this);
  for (std::size_t p = 0; p < stakes.size(); ++p)
    stakes[p] = std::fmax(
        stakes[p], std::abs(std::isnan(ergodic_costs[p]) ? scores[p].cost : ergodic_costs[p]));
}

}  // namespace fpk
