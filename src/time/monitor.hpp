#pragma once

#include <cmath>

#include "grid/archive.hpp"
#include "time/listener.hpp"

namespace fpk {

/// One row of `convergence.csv`.
struct SweepReport {
  int sweep = 0;
  double residual = NAN;        ///< max |F(m) - m| over populations, space and time.
  double increment = NAN;       ///< max |m - the iterate before|; NaN in the first sweep.
  double exploitability = NAN;  ///< The sum over players; NaN if there are none.
  double relative = NAN;        ///< The residual of a population over its largest density.

  void archive(Archive& archive) {
    archive.number("report.residual", residual);
    archive.number("report.increment", increment);
    archive.number("report.relative", relative);
  }
};

/// Hears from an iteration, and from the marches within it.
class Monitor : public Listener {
 public:
  /// After each sweep, or each Newton step on a whole game.
  virtual void swept(const SweepReport& /*report*/) {}
  /// Newton's method has found its way in by a continuation, which this describes.
  virtual void continued(const std::string& /*text*/) {}
  /// Once the time levels of the last grid are known.
  virtual void chose_levels(int /*count*/) {}
  /// At each state on the way to a steady one, from the first on.
  virtual void visited(bool /*first*/) {}
};

}  // namespace fpk
