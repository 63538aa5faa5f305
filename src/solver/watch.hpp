#pragma once

#include <string>
#include <vector>

#include "solver/run.hpp"

namespace fpk {

/// Looks out for what an error estimate can miss, since both of its solves would share it: a scheme
/// that doubts its own result, and a density that collapses onto a few cells. Calls that are not
/// const are collective.
class Watch {
 public:
  /// Call these after each step, and at each snapshot.
  void look_for_collapse(Run& run, bool at_snapshot);
  void ask_scheme(Run& run);
  /// Call these at the end, in this order.
  void look_at_exits(Run& run);
  void look_at_reactions(Run& run);

  bool scheme_has_doubts() const { return !doubt_.empty(); }
  std::vector<std::string> warnings() const;
  void archive(Archive& archive);

 private:
  std::vector<double> least_shares_;  ///< By population, of its mass in the fullest cell.
  std::string collapse_;
  std::string doubt_;
  std::vector<std::string> idle_;  ///< As warnings.
};

}  // namespace fpk
