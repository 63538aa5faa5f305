#pragma once

#include <functional>

/// Requests to save or to stop. Any rank may make one, and it travels with the next reduction.
namespace fpk {

enum class Pause { none, save, stop };

/// Asks all ranks to pause. Safe in a signal handler.
void request_pause(Pause pause);
/// The strongest request on this rank, and what a reduction makes of those of all.
Pause requested_pause();
void agree_on_pause(Pause pause);

/// The strongest request that a reduction has carried so far: the same on all ranks.
Pause agreed_pause();

/// Withdraws requests up to `served`. All ranks call it at the same point.
void clear_pause(Pause served);

/// Ends a solve on all ranks alike, and leaves it in a state that can be archived. It is no
/// failure, so it is no `std::exception`.
struct Stopped {};

/// Throws `Stopped` if the ranks have agreed to stop.
void stop_if_agreed();

/// For work that goes on for long without a step, such as a linear solve: lets the `Poll` look for
/// requests, and returns whether the ranks agree to stop. It throws nothing. Collective.
bool must_stop();
inline void stop_if_asked() {
  if (must_stop()) throw Stopped();
}

/// Within its scope, `must_stop` calls a function that may request a pause.
class Poll {
 public:
  explicit Poll(std::function<void()> look);
  ~Poll();
  Poll(const Poll&) = delete;
  Poll& operator=(const Poll&) = delete;

 private:
  std::function<void()> outer_;
};

/// Puts off any stop within its scope, where the state could not be archived.
class Uninterrupted {
 public:
  Uninterrupted();
  ~Uninterrupted();
  Uninterrupted(const Uninterrupted&) = delete;
  Uninterrupted& operator=(const Uninterrupted&) = delete;
};

}  // namespace fpk
