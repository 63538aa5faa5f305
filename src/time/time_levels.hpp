#pragma once

#include <vector>

#include "space_time/vector.hpp"

namespace fpk {

/// Chooses the time levels of a path. They land on its snapshots, and on both sides of each time at
/// which a coefficient may jump. Their steps change gently, and come in pairs.
class TimeLevels {
 public:
  TimeLevels(std::vector<double> snapshots, const std::vector<double>& breakpoints);

  /// A few, which are closer at both ends.
  std::vector<double> first() const;
  /// As few as keep the errors of all steps, added up, within a part of the mass and of the value,
  /// but not many more than `most`. Those errors come from the third differences of a path.
  /// Collective.
  std::vector<double> fitted(const Problem& problem, const SpaceTimeVector& path, double tolerance,
                             int most) const;
  /// Every other one of such levels.
  std::vector<double> halved(const std::vector<double>& times) const;

 private:
  /// Steps of the given lengths at the given times, and linear between them.
  std::vector<double> placed(const std::vector<double>& times,
                             const std::vector<double>& steps) const;
  bool is_jump(double before, double after) const { return after - before < 1e-10 * marks_.back(); }

  std::vector<double> marks_;
  double first_snapshot_;
};

}  // namespace fpk
