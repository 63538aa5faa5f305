#pragma once

#include <vector>

#include "space_time/generators.hpp"

namespace fpk {

/// The offsets that suit the flows of one population, as the generators show them.
struct StaggerFit {
  /// Collective.
  StaggerFit(SpaceTimeGenerators& generators, int population);

  std::vector<double> offsets;
  /// How far the present ones are from them, in cells: a mean over both the nodes and the mass.
  double change = 0;
  /// The present ones, but for those with which a jump has a negative rate.
  std::vector<double> sound;
  /// Whether enough mass takes such jumps to make a density negative by more than rounding.
  bool undershoots = false;
};

}  // namespace fpk
