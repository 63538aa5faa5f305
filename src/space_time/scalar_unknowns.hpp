#pragma once

#include <span>
#include <vector>

#include "evaluation/point_sampler.hpp"
#include "space_time/generators.hpp"
#include "space_time/unknowns.hpp"

namespace fpk {

/// The equations of a path's `unknown_numbers`, each over a size of its terms. A price makes its
/// `clears` zero. The integral of a moment is that of the controls which it leads to. Spans are
/// laid out as `SpaceTimeLayout::numbers_of` has them. Calls that are not const are collective.
class ScalarUnknowns {
 public:
  ScalarUnknowns(SpaceTimeGenerators& generators, const SpaceTimeLayout& layout);

  int prices() const { return static_cast<int>(clears_.size()); }
  /// The number of a population's first moment that reads controls, of its second, and so on.
  const std::vector<int>& integrals_of(int population) const { return integrals_[population]; }
  bool is_held(int number, Unknowns unknowns) const {
    return unknowns == Unknowns::values || (number < prices() && unknowns != Unknowns::all);
  }

  /// Takes the sizes from a path.
  void calibrate(std::span<const double> path);
  double size(int number) const { return sizes_[number]; }
  /// The size of the terms of its equation.
  double row_size(int number) const { return row_sizes_[number]; }
  /// A typical size of a moment or a price, at the level that the generators show.
  double size_of(const Input& input);

  /// Each `clears`, as it stands.
  std::vector<double> clears(CouplingValues& coupling_values);
  /// Starts the residual at the level that the generators show.
  void add(int level, std::span<double> residual);
  /// Turns those into the residual. For a product with the derivative, `numbers` is the change in
  /// them, and the rest is the change in each `clears`, and in this rank's integrals in cells.
  void complete(std::span<const double> numbers, std::span<double> rest) const;

  /// What each `clears` is to be, on the way to zero. Empty stands for zeros.
  std::vector<double> targets;

  /// Reasons to doubt the prices of a solution.
  std::vector<std::string> warnings(std::span<const double> path);

  /// Keeps the prices of a trial well within their bounds.
  void confine(std::span<const double> numbers, std::span<double> trial) const;

 private:
  SpaceTimeGenerators& generators_;
  const SpaceTimeLayout& layout_;
  std::vector<Input> inputs_;
  std::vector<PointSampler> clears_;
  std::vector<std::vector<int>> integrals_;
  std::vector<double> sizes_;
  std::vector<double> row_sizes_;
};

}  // namespace fpk
