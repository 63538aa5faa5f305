#pragma once

#include <functional>
#include <span>
#include <string>

#include "coupling/moments.hpp"
#include "grid/archive.hpp"

namespace fpk {

/// The fields of one population at one time. Those that do not apply are null, or empty.
struct Portrait {
  std::string name;
  const Field* density = nullptr;
  const Field* smoothed_density = nullptr;
  const Field* value = nullptr;
  std::span<const Field> control = {};
};

/// One row of `convergence.csv`.
struct SweepReport {
  int sweep = 0;
  double residual = 0;        ///< max |F(m) - m| over populations, space and time.
  double increment = 0;       ///< max |m - the iterate before|; NaN in the first sweep.
  double exploitability = 0;  ///< The sum over players; NaN if there are none.
};

/// Hears from a solver. All ranks get the same calls, so any of them may be collective.
class Observer {
 public:
  virtual ~Observer() = default;

  /// Something that the user should know, or be warned of.
  virtual void notice(const std::string& /*text*/) {}
  virtual void warning(const std::string& /*text*/) {}

  /// After every step, forward or backward. `time` is NaN within a sweep.
  virtual void stepped(double /*time*/, std::int64_t /*steps*/) {}
  virtual void swept(const SweepReport& /*report*/) {}

  /// Whether `diagnosed` and `portrayed` are wanted, since they cost time.
  virtual bool records() const { return false; }
  virtual void diagnosed(double /*time*/, std::span<const Statistics> /*populations*/) {}
  virtual void portrayed(double /*time*/, std::span<const Portrait> /*populations*/) {}

  /// A chance to save: `state` writes all that the solver needs to go on from here.
  virtual void paused(const std::function<void(Archive&)>& /*state*/) {}
};

}  // namespace fpk
