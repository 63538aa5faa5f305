#pragma once

#include <vector>

#include "evaluation/sampler.hpp"

namespace fpk {

/// A coefficient that reads no field, at any point. One that is absent is zero. A value out of
/// range defers an error, and zero takes its place.
class PointSampler {
 public:
  explicit PointSampler(Term term) : term_(std::move(term)) {}

  /// Takes up the present coupling values. Collective.
  void update(CouplingValues& coupling_values);
  double at(const Point& position) const;

 private:
  Term term_;
  double time_ = 0;
  std::vector<double> numbers_;
  mutable std::vector<const double*> inputs_;
};

}  // namespace fpk
