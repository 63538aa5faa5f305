#pragma once

#include "evaluation/motion.hpp"
#include "evaluation/sampler.hpp"

namespace fpk {

/// The potential of a population in 2D that reads its own mollified density, made a band of rows at
/// a time. It never leaves the cache, and needs no halo, as each rank makes its own ghosts.
class BandedHeight final : public Motion::Bands {
 public:
  /// Whether a population has such a potential.
  static bool suits(const Population& population);

  BandedHeight(const Sampler& potential, const Grid& grid);

  /// Comes after the potential has opened a stream with ghosts from `coupling_values`. It is
  /// evaluated in `region` alone.
  void start(CouplingValues& coupling_values, const Block& region);
  const Field& field() const { return field_; }

  int rows() const override { return rows_; }
  int sample(const Block& band) override;

 private:
  const Sampler& potential_;
  CouplingValues* coupling_values_ = nullptr;
  Block region_;  ///< With the ghosts round a periodic axis that it spans.
  int rows_;
  Field field_;
  std::optional<int> sampled_;  ///< The end of the last band.
};

}  // namespace fpk
