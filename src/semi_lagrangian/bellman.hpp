#pragma once

#include <limits>

#include "evaluation/motion.hpp"

namespace fpk {

/// What a player pays per unit of time: running + control |alpha|^2 / 2, with |alpha| bounded.
struct Costs {
  const RowSource* running = nullptr;  ///< Null stands for zero.
  const RowSource* control = nullptr;  ///< Null stands for one.
  double max_speed = std::numeric_limits<double>::infinity();
  double discount = 0;
};

/// One backward step of the Hamilton-Jacobi-Bellman equation
///
///     -v_t + discount v = running + b . grad v + tr(sigma sigma' D^2 v) / 2
///                         + min over alpha of (control |alpha|^2 / 2 + alpha . grad v).
class Bellman {
 public:
  virtual ~Bellman() = default;

  /// Takes `value` from the end of a step to its start. `motion` is the uncontrolled one.
  /// Collective.
  virtual void step_back(Field& value, const Motion& motion, const Costs& costs, double step) = 0;
};

}  // namespace fpk
