#include "parallel/pause.hpp"

#include <atomic>
#include <utility>

#include "parallel/error.hpp"
#include "parallel/log.hpp"
#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

std::atomic<Pause> requested{Pause::none};
Pause agreed = Pause::none;
std::function<void()> poll;
int uninterrupted = 0;

}  // namespace

void request_pause(Pause pause) {
  Pause current = requested.load();
  while (current < pause && !requested.compare_exchange_weak(current, pause)) {
  }
}

Pause requested_pause() { return requested.load(); }

void agree_on_pause(Pause pause) { agreed = pause; }

Pause agreed_pause() { return agreed; }

void clear_pause(Pause served) {
  Pause current = requested.load();
  if (current <= served) requested.compare_exchange_strong(current, Pause::none);
  if (agreed <= served) agreed = Pause::none;
}

void stop_if_agreed() {
  if (agreed == Pause::stop && uninterrupted == 0) throw Stopped();
}

bool must_stop() {
  RankLocal::assert_outside();
  if (uninterrupted > 0) return false;
  if (poll) poll();
  int pause = static_cast<int>(requested.load());
  if (rank_count() > 1) {
    const PhaseScope scope(Phase::reduction);
    traffic().reductions += 1;
    MPI_Allreduce(MPI_IN_PLACE, &pause, 1, MPI_INT, MPI_MAX, communicator());
  }
  agreed = static_cast<Pause>(pause);
  return agreed == Pause::stop;
}

Poll::Poll(std::function<void()> look) : outer_(std::exchange(poll, std::move(look))) {}

Poll::~Poll() { poll = std::move(outer_); }

Uninterrupted::Uninterrupted() { ++uninterrupted; }

Uninterrupted::~Uninterrupted() { --uninterrupted; }

}  // namespace fpk
