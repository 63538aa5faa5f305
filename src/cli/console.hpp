#pragma once

#include <string>

namespace fpk {

/// What rank 0 prints. On a terminal the progress line is rewritten in place; in a log it is a
/// plain line now and then.
class Console {
 public:
  explicit Console(std::string program);
  ~Console();
  Console(const Console&) = delete;
  Console& operator=(const Console&) = delete;

  void line(const std::string& text);
  void warning(const std::string& text);

  /// Whether it is time for `progress`.
  bool due() const;
  void progress(const std::string& text);

 private:
  void clear();

  std::string program_;
  bool terminal_;
  bool showing_ = false;
  double interval_;
  double next_;
};

/// "0.25 s", "3 min 20 s", "2 h 5 min".
std::string format_seconds(double seconds);

}  // namespace fpk
