#pragma once

#include <map>
#include <string>
#include <vector>

#include "grid/components.hpp"
#include "solver/solution.hpp"

namespace fpk {

/// Looks out for what an error estimate can miss, since both of its solves would share it: a scheme
/// that doubts its own result, a density that collapses onto a few cells, and
/// one that all but dies out in a room. Calls that are not const are collective.
class Diagnostics {
 public:
  /// Call these after each step, and at each snapshot.
  void look_for_collapse(Solution& run, bool at_snapshot);
  void ask_scheme(Solution& run);
  /// Call this at the start, and after each step.
  void look_at_components(Solution& run);
  /// Call these at the end, in this order.
  void look_at_exits(Solution& run);
  void look_at_reactions(Solution& run);
  /// Call this on a steady state.
  void look_for_spikes(Solution& run);

  bool scheme_has_warnings() const { return !doubt_.empty(); }
  /// A collapse is no cause for one if the estimate has judged the points of mass.
  std::vector<std::string> warnings(bool points_are_judged) const;
  void archive(Archive& archive);

 private:
  struct OccupiedComponents {
    Components components;
    std::vector<bool> has_had_mass;
  };

  std::optional<std::map<int, OccupiedComponents>>
      occupied_;  ///< Of those who may grow again in several rooms.
  std::string desertion_;
  std::vector<double> least_shares_;  ///< By population, of its mass in the fullest cell.
  std::string collapse_;
  std::string doubt_;
  std::vector<std::string> idle_;  ///< As warnings.
};

}  // namespace fpk
