#pragma once

#include <array>
#include <span>
#include <vector>

#include "control/node_cost.hpp"
#include "evaluation/sampler.hpp"

namespace fpk {

/// The steered terms of a population, at any controls of its owned nodes. They are added up into
/// the channels that `channel` lists, in units of cells.
class ControlTerms {
 public:
  ControlTerms(const Problem& problem, int population, const Grid& grid,
               const Obstacles* obstacles);

  /// Takes up the coupling values, and defers an error for bounds that cross. Collective.
  void update(CouplingValues& for_motion, CouplingValues& for_costs);

  /// The terms of the channels from `channel::rates` on: the rates, and then the moments.
  const std::vector<Term>& rates() const { return rates_; }
  const std::vector<Term>& integrands() const { return integrands_; }
  int channels() const {
    return channel::rates + static_cast<int>(rates_.size() + integrands_.size());
  }
  /// The channels that any term adds to.
  const std::vector<int>& used() const { return used_; }
  /// The place of one of those terms.
  const Place& place_of(int channel) const;
  /// The nodes that are in no obstacle.
  const std::vector<int>& open() const { return open_; }
  /// By node: the lower bounds, and the upper ones.
  const std::array<Controls, 2>& bounds(int node) const { return bounds_[node]; }

  /// Sets `out[c * nodes.size() + k]` to each used channel c at `nodes[k]`, with the controls
  /// `controls[k]`. It is NaN where a term fails.
  void evaluate(std::span<const int> nodes, std::span<const Controls> controls, double* out) const;

  /// "at x = 1, t = 0".
  std::string describe(int node) const;

 private:
  /// A term, and for each of its inputs the place among `sources_`, or -1 for a control.
  struct Reader {
    Term term;
    int channel;
    std::vector<int> sources;
  };
  struct Source {
    Input input;
    bool for_costs;
    std::vector<double> values;  ///< By node, or just one.
  };

  void add(const Term& term, int channel);
  void read(const Reader& reader, std::span<const int> nodes,
            std::span<const Controls> controls) const;
  void update_bounds();

  const Population& population_;
  const Grid& grid_;
  std::vector<Point> positions_;
  std::vector<int> open_;
  std::vector<Reader> readers_;
  std::vector<Reader> bound_readers_;
  std::vector<Source> sources_;
  std::vector<Term> rates_;
  std::vector<Term> integrands_;
  std::vector<int> used_;
  std::vector<std::array<Controls, 2>> bounds_;
  double time_ = 0;

  mutable std::vector<double> rows_;
  mutable std::vector<const double*> inputs_;
  mutable std::vector<double> result_;
};

}  // namespace fpk
