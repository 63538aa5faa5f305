#include "cli/console.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <utility>

#include "parallel/log.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

constexpr double terminal_interval = 0.2;
constexpr double first_log_interval = 5;
constexpr double longest_log_interval = 60;

bool writes_to_terminal() {
  if (isatty(STDOUT_FILENO) == 0) return false;
  if (std::getenv("OMPI_COMM_WORLD_SIZE") == nullptr) return true;
  // mpirun gives each rank a terminal of its own, whatever it writes to itself.
  std::error_code unknown;
  const std::string target =
      std::filesystem::read_symlink(fmt::format("/proc/{}/fd/1", getppid()), unknown);
  return target.starts_with("/dev/pts/") || target.starts_with("/dev/tty");
}

}  // namespace

StandardConsole::StandardConsole(std::string program)
    : program_(std::move(program)),
      terminal_(writes_to_terminal()),
      interval_(terminal_ ? terminal_interval : first_log_interval),
      next_(now() + interval_) {}

StandardConsole::~StandardConsole() { clear(); }

void StandardConsole::clear() {
  if (std::exchange(showing_, false)) std::fputs("\r\033[K", stdout);
  std::fflush(stdout);
}

void StandardConsole::line(const std::string& text) {
  if (!is_root()) return;
  clear();
  std::puts(text.c_str());
  std::fflush(stdout);
}

void StandardConsole::warning(const std::string& text) {
  if (!is_root()) return;
  clear();
  std::fputs(fmt::format("{}: warning: {}\n", program_, text).c_str(), stderr);
}

bool StandardConsole::due() { return is_root() && now() >= next_; }

void StandardConsole::progress(const std::string& text) {
  if (terminal_) {
    std::fputs(("\r" + text + "\033[K").c_str(), stdout);
    std::fflush(stdout);
    showing_ = true;
  } else {
    line(text);
    interval_ = std::min(2 * interval_, longest_log_interval);
  }
  next_ = now() + interval_;
}

std::string format_seconds(double seconds) {
  if (seconds < 100) return fmt::format("{:.2g} s", seconds < 99.5 ? seconds : 99);
  const auto whole = static_cast<long long>(std::min(seconds, 1e15));
  if (whole < 3600) return fmt::format("{} min {} s", whole / 60, whole % 60);
  return fmt::format("{} h {} min", whole / 3600, whole % 3600 / 60);
}

}  // namespace fpk
