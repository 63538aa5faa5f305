#pragma once

#include <deque>
#include <optional>

#include "evaluation/sampler.hpp"
#include "transport/motion.hpp"

namespace fpk {

/// The uncontrolled motion of one population, sampled on its grid.
class Dynamics {
 public:
  /// What a coefficient stands for in the equation.
  enum class Role { drift, potential, volatility };
  struct Entry {
    Sampler sampler;
    Role role;
  };

  Dynamics(const Population& population, const Grid& grid);
  Dynamics(const Dynamics&) = delete;
  Dynamics& operator=(const Dynamics&) = delete;

  /// Samples the coefficients. A potential that reads fields is evaluated in `region` alone.
  /// If `lean`, the potential may reach the motion without its entry staying readable. Collective.
  void update(Signals& signals, const Block& region, bool lean = false);

  /// Completes an update. It stands apart so that ranks wait once for all populations. Collective.
  void fill_halo();

  const Motion& motion() const { return motion_; }
  const std::deque<Entry>& entries() const { return entries_; }

 private:
  const Grid& grid_;
  std::deque<Entry> entries_;
  const Sampler* potential_ = nullptr;
  std::optional<Field> height_;
  Block region_;  ///< Where the height is up to date.
  Motion motion_;
};

}  // namespace fpk
