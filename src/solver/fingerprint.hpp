#pragma once

#include <map>
#include <string>
#include <vector>

#include "solver/solution.hpp"

namespace fpk {

/// Numbers that tell a problem from another one of the same statement, such as one whose data or
/// functions have changed. They agree to rounding on any ranks and any processor.
///
/// Initial data from a table are summed over the grid, with weights that differ from node to node.
/// Each coefficient is evaluated at 4,096 points, which are spread over all that it reads.
class Fingerprint {
 public:
  /// The solution must be at its start. Collective.
  explicit Fingerprint(Solution& start);

  /// On restoring, it throws `InputError` for the first part that differs. Collective.
  void archive(Archive& archive);

 private:
  using Marks = std::map<std::string, std::vector<double>>;  ///< By the name of a part.

  const Marks& marks_until(double horizon);

  const Problem& problem_;
  Marks fixed_;  ///< Those that no horizon changes.
  Marks all_;
  double horizon_ = 0;  ///< Of the times in `all_`.
};

}  // namespace fpk
