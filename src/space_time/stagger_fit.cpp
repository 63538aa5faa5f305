#include "space_time/stagger_fit.hpp"

#include <cmath>

#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A smaller offset would gain too little to be worth another solve.
constexpr double least_offset = 0.01;
/// Those who leave on the way may take this part of a jump's rate. The rest allows for the change
/// that new offsets bring.
constexpr double most_taken = 0.8;
/// Of all flow along the line.
constexpr double negligible_backflow = 1e-10;

/// The rates of one node.
struct NodeRates {
  std::array<double, 2> jumps{};  ///< Down and up.
  double leaving = 0;             ///< By deaths and switches.
  double taken = 0;               ///< What those take from the jump ahead.
  int ways = 0;

  /// Where the jumps have just the diffusion n of the model. By `ControlledJump`, they are r -+ s /
  /// 2 with r^4 = n^4 + s^4 / 16, and so have r in its place.
  double ideal_offset() const {
    const double speed = jumps[1] - jumps[0];
    const double product = jumps[0] * jumps[1];
    const double noise = std::sqrt(std::sqrt(product) * std::sqrt(product + speed * speed / 2));
    return speed != 0 ? ((jumps[0] + jumps[1]) / 2 - noise) / speed : 0;
  }
};

NodeRates rates_at(const Transitions& transitions, const Flows& flows, std::size_t node) {
  NodeRates found;
  for (int k = transitions.first(node); k < transitions.first(node + 1); ++k) {
    const Transition& transition = transitions.all()[k];
    const double rate = flows.best.choices[k].rate;
    if (transition.population != transitions.population().density.index) {
      found.leaving += rate;
    } else if (transition.side >= 0) {
      found.jumps.at(transition.side) = rate;
      ++found.ways;
    } else {
      found.taken -= rate;
    }
  }
  return found;
}

/// By place.
std::vector<double> ideal_offsets(const Lattice& lattice, const std::vector<NodeRates>& rates) {
  std::vector<double> ideal(lattice.places());
  for (std::size_t i = 0; i < rates.size(); ++i)
    ideal[lattice.owned()[i]] = rates[i].ideal_offset();
  lattice.fetch(ideal);
  return ideal;
}

}  // namespace

StaggerFit::StaggerFit(SpaceTimeGenerators& generators, int population) {
  const Transitions& transitions = generators.transitions(population);
  const Flows::State state = generators.state(population);
  const std::size_t nodes = state.density.size();
  std::vector<NodeRates> all;
  all.reserve(nodes);
  for (std::size_t i = 0; i < nodes; ++i)
    all.push_back(rates_at(transitions, generators.flows(population), i));
  const std::vector<double> ideal = ideal_offsets(generators.lattice(population), all);
  const Stagger& present = generators.stagger(population);
  sound = present.offsets();
  sound.resize(nodes);

  enum { gap, mass_gap, mass, backflow, flow, count };
  std::array<double, count> sums{};
  for (std::size_t i = 0; i < nodes; ++i) {
    const NodeRates& rates = all[i];
    const int place = generators.lattice(population).owned()[i];
    const int way = rates.jumps[1] > rates.jumps[0] ? 1 : -1;
    const double rate = std::ranges::max(rates.jumps);
    // A wall's one jump does not tell noise from drift.
    const double wanted = way * ideal[rates.ways == 2 ? place : place + way];
    const double leaving =
        std::max(rates.leaving, present.part(i) > 0 ? rates.taken / present.part(i) : 0);
    const double part =
        rate > 0 ? std::min({wanted, rate / (leaving + transitions.population().discount),
                             most_taken * rate / leaving})
                 : 0;
    offsets.push_back(part >= least_offset ? way * part : 0);

    const double held = state.weights[i] * std::abs(state.density[i]);
    const double moved = std::abs(offsets[i] - sound[i]);
    const double lack = std::max(0.0, rates.taken - rates.jumps[sound[i] > 0 ? 1 : 0]);
    if (lack > 0) sound[i] = 0;
    sums = {sums[gap] + moved, sums[mass_gap] + held * moved, sums[mass] + held,
            sums[backflow] + held * lack, sums[flow] + held * rate};
  }
  reduce(sums, {});
  change = (sums[gap] / generators.lattice(population).nodes() +
            (sums[mass] > 0 ? sums[mass_gap] / sums[mass] : 0)) /
           2;
  undershoots = sums[backflow] > negligible_backflow * sums[flow];
}

}  // namespace fpk
