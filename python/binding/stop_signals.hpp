#pragma once

#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>

#include "parallel/pause.hpp"

namespace fpk::python {

/// Within its scope, the signals that stop a program stop a solve, if they would kill the process.
/// Python's own handlers would not do: only its main thread can set and run them.
class StopSignals {
 public:
  StopSignals() {
    owner = getpid();
    arrived = false;
    replace(SIG_DFL, handle);
  }
  ~StopSignals() { replace(handle, SIG_DFL); }
  StopSignals(const StopSignals&) = delete;
  StopSignals& operator=(const StopSignals&) = delete;

  /// Whether one came in the present or the last scope.
  static bool came() { return arrived; }

 private:
  static void handle(int signal) {
    if (getpid() == owner) {
      arrived = true;
      request_pause(Pause::stop);
    } else {  // A forked child has the handler, but not the solve.
      std::signal(signal, SIG_DFL);
      std::raise(signal);
    }
  }

  static void replace(void (*from)(int), void (*to)(int)) {
    for (const int signal : std::array{SIGUSR1, SIGTERM, SIGHUP}) {
      struct sigaction present {};
      sigaction(signal, nullptr, &present);
      if (present.sa_handler == from) std::signal(signal, to);
    }
  }

  static inline std::atomic<pid_t> owner;
  static inline std::atomic<bool> arrived;
};

}  // namespace fpk::python
