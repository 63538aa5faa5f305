#pragma once

#include <array>
#include <optional>
#include <vector>

#include "semi_lagrangian/flow.hpp"
#include "semi_lagrangian/line_kernels.hpp"
#include "semi_lagrangian/minimiser.hpp"

namespace fpk {

/// The second-order backward step, on a limited cubic interpolant. It takes half the running cost,
/// half the noise and half the drift, then the best control, then the three halves in reverse.
/// The coefficients are those of the middle of the step.
class RemapBellman final : public Bellman {
 public:
  explicit RemapBellman(const Grid& grid);

  void step_back(Field& value, const Motion& motion, const Costs& costs, double step) override;

 private:
  void drift(Field& value, double duration, bool reversed);
  void diffuse(Field& value, double duration);
  void diffuse(Field& value, SplitMotion::Column& column, double length);
  /// target = keep base + weight (value where `flow` leads in `duration`).
  void follow(Flow& flow, double duration, Field& value, double weight, const Field* base,
              double keep, Field& target);

  const Grid& grid_;
  SplitMotion flows_;
  Minimiser minimiser_;
  Field spare_;
  std::optional<Field> ends_;
  std::array<std::optional<Field>, max_axes - 1> legs_;
  std::vector<double> ones_;
};

}  // namespace fpk
