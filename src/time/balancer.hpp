#pragma once

#include <vector>

#include "parallel/reduction.hpp"
#include "scheme/method.hpp"

namespace fpk {

/// Decides when the blocks of a march should follow its mass.
///
/// If a scheme works only where there is mass, even blocks can leave most ranks idle. The cuts move
/// once the work that better ones would have saved has added up to the cost of moving them. Work is
/// counted, not timed, so the decisions do not depend on the machine's speed.
class Balancer {
 public:
  /// Whether the work of a step lies just where the mass does, on a grid that all populations
  /// share.
  static bool suits(const Problem& problem, const Method& method);

  Balancer(const Method& method, const Grid& grid);

  /// Call it before each step, whose reduction then carries what it has seen.
  void look(const Problem& problem, const std::vector<Field>& densities, std::int64_t steps);
  /// Call it after each step. Returns whether to go on with `partition`.
  bool advises_moving(const Stepper& stepper);

  const Partition& partition() const { return partition_; }

  /// A partition for another number of ranks is not restored.
  void archive(Archive& archive);

 private:
  bool trims_rows_;
  std::size_t populations_ = 0;
  std::vector<Block> work_;     ///< Empty but in a step that it has looked at.
  std::vector<double> bounds_;  ///< Of the mass in some slices of each support.
  PendingReduction reduction_;
  Partition partition_;
  Partition proposal_;
  double regret_ = 0;  ///< In node updates of the busiest rank.
};

}  // namespace fpk
