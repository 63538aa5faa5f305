#pragma once

#include <memory>
#include <span>
#include <vector>

#include "finite_volume/regularisation.hpp"
#include "fpk/model/problem.hpp"
#include "grid/grids.hpp"
#include "grid/trajectory.hpp"

namespace fpk {

/// Where a vector holds each population's density at all time levels, and after those each player's
/// value. Last come the `unknown_numbers`, which every rank holds alike. A steady state has one
/// level.
class SpaceTimeLayout {
 public:
  struct Part {
    int population;
    bool is_value;
    bool is_myopic;  ///< A value that has no derivative in time.
    const Grid* grid;
    std::size_t start;
    std::size_t nodes;  ///< Of this rank.
  };

  SpaceTimeLayout(const Problem& problem, std::shared_ptr<Grids> grids, std::vector<double> times);

  Grids& grids() const { return *grids_; }
  const std::vector<double>& times() const { return times_; }
  int levels() const { return static_cast<int>(times_.size()); }
  /// The last value stands this long before the end: half a step. The terminal cost itself may be
  /// far steeper than anything that the mass of the last step sees.
  double last_stretch() const {
    return times_.size() > 1 ? (times_.back() - times_.end()[-2]) / 2 : 0;
  }
  /// The density of a population has that population's number.
  const std::vector<Part>& parts() const { return parts_; }
  int populations() const { return static_cast<int>(values_.size()); }
  /// The part with a population's value, or -1.
  int value_of(int population) const { return values_[population]; }
  int numbers() const { return numbers_; }
  std::size_t size() const { return field_size() + times_.size() * numbers_; }
  std::size_t field_size() const {
    return parts_.back().start + times_.size() * parts_.back().nodes;
  }
  std::size_t density_size() const {
    return parts_[populations() - 1].start + times_.size() * parts_[populations() - 1].nodes;
  }

  template <class Vector>
  auto of(Vector& vector, int part) const {
    return std::span(vector).subspan(parts_[part].start, times_.size() * parts_[part].nodes);
  }
  template <class Vector>
  auto of(Vector& vector, int part, int level) const {
    return of(vector, part).subspan(level * parts_[part].nodes, parts_[part].nodes);
  }
  /// All numbers, by number and then by level; and one of them.
  template <class Vector>
  auto numbers_of(Vector& vector) const {
    return std::span(vector).subspan(field_size());
  }
  template <class Vector>
  auto number(Vector& vector, int which) const {
    return numbers_of(vector).subspan(which * times_.size(), times_.size());
  }
  /// Each of such `numbers` at one level.
  std::vector<double> at_level(std::span<const double> numbers, int level) const;

  /// The open volume of each owned cell of a part, in whole cells.
  const std::vector<double>& weights(int part) const { return weights_[parts_[part].population]; }
  /// This rank's sum of the values of one level times those weights.
  double weighed(int part, std::span<const double> values) const;

 private:
  std::shared_ptr<Grids> grids_;
  std::vector<double> times_;
  std::vector<Part> parts_;
  std::vector<int> values_;
  std::vector<std::vector<double>> weights_;
  int numbers_;
};

/// A solution, or a guess at one. It keeps its grids alive.
struct SpaceTimeVector {
  explicit SpaceTimeVector(SpaceTimeLayout given)
      : layout(std::move(given)), values(layout.size()), regularisations(layout.populations()) {}

  /// On other grids and levels of the same problem, by linear interpolation. Collective.
  SpaceTimeVector resampled(const SpaceTimeLayout& target) const;

  SpaceTimeLayout layout;
  std::vector<double> values;
  std::vector<Regularisation> regularisations;  ///< By population.
};

}  // namespace fpk
