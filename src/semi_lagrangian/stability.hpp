#pragma once

#include <deque>
#include <vector>

#include "parallel/reduction.hpp"
#include "scheme/stepper.hpp"

namespace fpk {

/// How fast a ripple can grow or decay when coefficients read densities explicitly.
///
/// A potential P(m) acts as a diffusion of strength m dP/dm. On a grid, its fastest wave has the
/// rate m dP/dm times the largest symbol of the scheme's second difference after mollifying. A
/// step h is stable while h times that rate is below 2. Drifts and volatilities that read a
/// density, and potentials that read a convolution, add to the rate likewise.
class Stability {
 public:
  /// It takes minus the symbol of the second difference, at an angle per cell.
  Stability(const Problem& problem, const std::deque<Dynamics>& dynamics,
            const std::function<double(double)>& second_difference);

  bool matters() const { return !sources_.empty(); }

  /// The dynamics must be up to date. Collective.
  void measure(Couplings& couplings, const std::vector<Field>& densities);
  /// The rate at the last `measure`. Collective.
  Stiffness rate(const Couplings& couplings);

 private:
  /// One field that one coefficient reads.
  struct Source {
    int population;
    const Sampler* sampler;
    std::size_t input;
    double symbol;
  };

  const Problem& problem_;
  std::vector<Source> sources_;
  std::vector<double> maxima_;
  std::vector<double> products_;
  PendingReduction reduction_;
};

}  // namespace fpk
