#pragma once

#include <string>
#include <vector>

#include "solver/solution.hpp"

namespace fpk {

/// How far the moments and prices of a run are from those of its coarse run, each as a part of the
/// most that it has been.
class NumberGaps {
 public:
  /// A moment that rests on less than this part of the mass is too rare to be held to the accuracy.
  static constexpr double rare = 1e-6;

  struct Gap {
    double part = 0;
    std::string measure;  ///< As in "0.01 in the moment mean".
  };

  explicit NumberGaps(const Problem& problem);

  /// Takes in how large the moments are at time 0. Collective.
  void start(Solution& run);
  /// Both must be at one time. Collective.
  void compare(Solution& run, Solution& coarse_run);
  void forget();

  /// Among the prices, and the moments of a population.
  Gap widest(const Problem& problem, int population) const;
  bool is_rare(int moment) const;

  void archive(Archive& archive);

 private:
  /// The first four are the largest so far.
  struct Track {
    double gap = 0;
    double size = 0;
    double rare_size = 0;
    double most_mass = 0;
    double mass = 0;   ///< At the last comparison. Both are zero unless it is a mean.
    double gross = 0;  ///< Then too,
    double spent = 0;  ///< and its integral up to then.
  };

  double inherited(int index, Solution& run, double net) const;
  void compare_moment(int index, Solution& run, Solution& coarse_run);

  std::vector<Track> tracks_;  ///< Of the moments, and then the prices.
  double time_ = 0;
};

}  // namespace fpk
