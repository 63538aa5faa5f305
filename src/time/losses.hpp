#pragma once

#include <vector>

#include "grid/ledger.hpp"
#include "model/openness.hpp"

namespace fpk {

/// What the populations have lost up to some time.
struct Losses {
  explicit Losses(const Problem& problem)
      : masses(ledger_for(problem)),
        rates(masses),
        absorbed(problem.populations.size()),
        timed(absorbed) {}

  void clear() {
    for (std::vector<double>* each : {&masses.entries(), &rates.entries(), &absorbed, &timed})
      std::ranges::fill(*each, 0);
  }

  /// Adds what a step has lost, as of the time in its middle.
  void add(const Ledger& lost, double time) {
    masses.add(lost);
    for (std::size_t p = 0; p < absorbed.size(); ++p) {
      absorbed[p] += lost.outflow(p);
      timed[p] += lost.outflow(p) * time;
    }
  }

  Ledger masses;
  Ledger rates;  ///< The present ones, of sides and exits.
  /// By population: the mass that has left by sides and exits, and the sum over that mass of the
  /// time at which it did.
  std::vector<double> absorbed;
  std::vector<double> timed;
};

}  // namespace fpk
