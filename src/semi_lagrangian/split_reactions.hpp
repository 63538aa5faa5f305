#pragma once

#include <deque>
#include <vector>

#include "scheme/stepper.hpp"

namespace fpk {

/// The sources, deaths and switches of an explicit scheme, as a step of their own between those of
/// the transport. Calls are collective, but what they add to a ledger is this rank's part.
///
/// Their coefficients are frozen at one state. A source is then s + r m, where the rate r <= 0 is
/// how much less it gives there than it would to an empty population. Each part has an exact
/// solution, which only a negative s can make negative.
class SplitReactions {
 public:
  SplitReactions(const Problem& problem, std::deque<Reactions>& reactions);
  static double bytes(const Population& population, const Grid& grid) {
    return Reactions::bytes(population, grid) + (population.source ? 2 * grid.field_bytes() : 0);
  }

  /// Takes the coefficients at the state that the couplings are set to.
  void freeze(Couplings& couplings, const std::vector<Field>& densities);

  /// A step that ends at `time`. One `backwards` takes its parts in the opposite order, so that the
  /// two together are of second order.
  void apply(double time, double step, bool backwards, std::vector<Field>& densities,
             Ledger& lost) const;

  /// The rate that a step must resolve: that of switches, of deaths beside gains, and of what reads
  /// its own density.
  Stiffness stiffness(Couplings& couplings, const std::vector<Field>& densities);

 private:
  /// Two populations, and their rates of switching into each other. The second may be null.
  struct Pair {
    int one;
    int other;
    const std::vector<double>* forth;
    const std::vector<double>* back;
  };

  void gain_and_lose(double time, double step, std::size_t p, Field& density,
                     std::span<double> lost) const;
  static void exchange(double step, const Pair& pair, std::vector<Field>& densities, Ledger& lost);

  const Problem& problem_;
  std::deque<Reactions>& reactions_;
  std::vector<Pair> pairs_;
  std::vector<std::vector<double>> gains_;    ///< s, by population.
  std::vector<std::vector<double>> damping_;  ///< -r.
};

}  // namespace fpk
