#pragma once

#include <string>

namespace fpk {

/// Where a job speaks to its user. All ranks call it alike.
class Console {
 public:
  virtual ~Console() = default;

  virtual void line(const std::string& text) = 0;
  virtual void warning(const std::string& text) = 0;

  /// Whether it is time for `progress` on this rank. It is asked after every step.
  virtual bool due() = 0;
  virtual void progress(const std::string& text) = 0;
};

/// What rank 0 prints. On a terminal the progress line is rewritten in place; in a log it is a
/// plain line now and then.
class StandardConsole final : public Console {
 public:
  explicit StandardConsole(std::string program);
  ~StandardConsole() override;
  StandardConsole(const StandardConsole&) = delete;
  StandardConsole& operator=(const StandardConsole&) = delete;

  void line(const std::string& text) override;
  void warning(const std::string& text) override;
  bool due() override;
  void progress(const std::string& text) override;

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
