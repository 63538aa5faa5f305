#pragma once

#include <deque>
#include <optional>

#include "evaluation/averaged_source.hpp"

namespace fpk {

/// The source, the death rate and the switch rates of one population, on its owned nodes as
/// `Field::store` lays them out. An array is empty if its term is absent.
class Reactions {
 public:
  struct Switch {
    int to;
    std::vector<double> rates;
  };

  /// Collective.
  Reactions(const Problem& problem, int population, const Grid& grid, const Obstacles* obstacles);
  Reactions(const Reactions&) = delete;
  Reactions& operator=(const Reactions&) = delete;

  static double bytes(const Population& population, const Grid& grid);

  /// Takes up the present coupling values. Collective.
  void update(CouplingValues& coupling_values);
  /// Changes whenever the death rate or a switch rate may have.
  std::int64_t rate_revision() const;

  const std::vector<double>& source() const { return source_; }
  /// The part of a whole cell that it acts on, which is in no obstacle and in no fixed exit.
  const std::vector<double>& source_weights() const { return source_weights_; }
  const std::vector<double>& death() const { return death_; }
  const std::vector<Switch>& switches() const { return switches_; }
  const std::deque<Sampler>& samplers() const { return samplers_; }

  /// The source as it would be without the population's own density. Collective.
  const std::vector<double>& source_if_empty(CouplingValues& coupling_values);
  /// Minus the source's derivative by that density, where that is positive; empty if it reads none.
  const std::vector<double>& damping();

  /// The error for a source that takes mass where there is none.
  Error exhausted(const Point& position, double time) const;

  void archive(Archive& archive);

 private:
  void prepare_source(const Problem& problem, const Sampler& sampler, const Obstacles* obstacles);
  void store(const Sampler& sampler, std::vector<double>& values) const;

  const Population& population_;
  const Grid& grid_;
  std::deque<Sampler> samplers_;
  std::vector<std::int64_t> stored_;  ///< The revision of each.
  std::vector<double> source_;
  std::vector<double> death_;
  std::vector<Switch> switches_;
  std::optional<Obstacles> free_;
  std::vector<double> source_weights_;
  std::optional<AveragedSource> averaged_;
  Coefficient without_itself_;
  std::optional<Sampler> empty_sampler_;
  std::vector<double> if_empty_;
  std::vector<double> damping_;
};

}  // namespace fpk
