#pragma once

#include "time/march.hpp"

#include <cmath>

namespace fpk {

/// Chooses the steps of a march by their error.
///
/// A scheme with an estimate of its own has every step checked. Any other has a step compared with
/// its two halves now and then: at every step while the length changes, and at up to every 16th
/// while it does not. That comparison also sees the error of the grid, which no step can lessen, so
/// those steps never fall below what moves mass by two cells.
class StepControl {
 public:
  /// The error at the end should be a fraction of `accuracy`. Steps are in proportion to `scale`,
  /// and at most `longest`. `stride` multiplies the least step, which follows the grid by itself.
  StepControl(Method::Control kind, double accuracy, double scale, double stride, double longest);

  /// Takes one step towards `target`. `stretch` is the time for which the coefficients hold their
  /// present course. Collective.
  void step(March& march, double target, double stretch, Listener& listener);

  /// Says that the coefficients change course, so that the next step is checked.
  void expect_change() { unchecked_ = 0; }

  /// Frees what it holds on the march's grids.
  void leave_grids() { other_.clear(); }

  /// The sum of the errors of its steps, if the scheme tells them.
  double committed() const { return kind_ == Method::Control::embedded ? committed_ : HUGE_VAL; }

  /// The length to try next.
  double& proposal() { return proposal_; }

  void archive(Archive& archive);

 private:
  void step_by_estimate(March& march, double target, Listener& listener);
  void step_by_doubling(March& march, double target, double stretch, Listener& listener);
  /// The L1 gap between a step and its two halves, over the mass. One of them stays attempted.
  double doubling_error(March& march, double step);

  Method::Control kind_;
  double scale_;
  double stride_;
  double allowed_;  ///< For one step.
  double longest_;
  double proposal_;
  double committed_ = 0;
  int unchecked_ = 0;  ///< The steps left before the next comparison.
  int check_interval_ = 1;
  std::vector<Field> other_;  ///< The densities after the one that does not.
};

}  // namespace fpk
