#pragma once

#include <cstdint>
#include <string>

namespace fpk {

/// Hears from a march. All ranks get the same calls, so any of them may be collective.
class Listener {
 public:
  virtual ~Listener() = default;

  /// Something that the user should know, or be warned of.
  virtual void notice(const std::string& /*text*/) {}
  virtual void warning(const std::string& /*text*/) {}

  /// Called where the state can be archived. It may save that, or throw `Stopped`.
  virtual void may_pause() {}

  /// After every step, forward or backward. `time` is NaN within a sweep.
  virtual void stepped(double /*time*/, std::int64_t /*steps*/) {}
};

}  // namespace fpk
