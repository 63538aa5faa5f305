#pragma once

#include <string>
#include <vector>

#include "grid/ledger.hpp"
#include "model/analysis.hpp"

/// The ways by which the mass of a problem can come, go and change its population.
namespace fpk {

/// The place of a population in its problem, or -1.
int index_of(const Problem& problem, const std::string& name);

/// The numbers of the exits that take a population.
std::vector<int> exits_of(const Problem& problem, const Population& population);
/// Whether an exit is an inflow that stays in place. No density lives within one.
bool is_fixed_inflow(const Exit& exit);
bool has_inflow(const Problem& problem, const Population& population);
/// Whether its cells may be cut: by a domain, or by such an inflow.
bool is_confined(const Problem& problem, const Population& population);

/// Whether a switch leads from it or to it.
bool switches(const Problem& problem, const Population& population);
/// Whether it has a source or a death rate, or switches.
bool reacts(const Problem& problem, const Population& population);
bool reacts(const Problem& problem);

/// The sets of populations that switches join. All others stand alone.
std::vector<std::vector<int>> switching_groups(const Problem& problem);
std::vector<int> switching_group_of(const Problem& problem, int population);
/// Whether mass can leave from each member of a switching group, by itself or after switches, and
/// none comes in.
bool only_leaks(const Problem& problem, const std::vector<int>& switching_group);
bool gains_mass(const Problem& problem, const std::vector<int>& switching_group);
/// Whether it plays for ever without a discount: neither it nor any that it may become has one, can
/// leave, or stops playing.
bool is_ergodic(const Problem& problem, int population);

/// Whether a population may start without mass: it must not be scaled, or be given as zero, and
/// mass must be able to come in.
bool may_be_empty(const Problem& problem, const Population& population);

/// Whether more of a population can lead to more of it, perhaps by way of other stages of life.
bool may_breed(const Problem& problem, const Population& population);
/// Whether a population that starts with mass could come back from next to none, since it may
/// breed, or a source or a switch rate reads it.
bool may_regrow(const Problem& problem, const Population& population);

/// By population, whether it cannot die out: mass comes in even while there is none of it, from
/// outside or from others of which that is so.
std::vector<bool> sustained(const Problem& problem);

/// A rough guess at the mass that a source or an inflow brings in so long, or 0.
double likely_gain(const Problem& problem, const Population& population, double duration);

/// An absorbing side or an exit, with its place in a `Ledger`.
struct WayOut {
  std::string name;
  int way;
};
std::vector<WayOut> ways_out(const Problem& problem, const Population& population);

inline Ledger ledger_for(const Problem& problem) {
  return {problem.populations.size(), problem.exits.size()};
}

}  // namespace fpk
