#include "parallel/mail.hpp"

#include <algorithm>
#include <atomic>
#include <limits>
#include <span>

#include "parallel/error.hpp"
#include "parallel/log.hpp"
#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

/// A message with a lower tag is empty, and its tag is the number of a locker.
constexpr int tag_of_values = Lockers::per_rank;

int length_of(std::size_t count) {
  if (count > std::numeric_limits<int>::max())
    throw Error("a halo is too large for one message; use more ranks");
  return static_cast<int>(count);
}

void receive(Mail::Box& box, MPI_Request& request) {
  if (box.rank == rank() || box.expected == 0) return;
  if (box.in.size() < box.expected) box.in.resize(box.expected);
  MPI_Irecv(box.in.data(), length_of(box.expected), MPI_DOUBLE, box.rank, MPI_ANY_TAG,
            communicator(), &request);
}

void send(Mail::Box& box, MPI_Request& request) {
  if (box.rank == rank() || box.written == 0) return;
  const std::optional<int> locker = lockers().fill(box.rank, {box.out.data(), box.written});
  MPI_Isend(box.out.data(), locker ? 0 : length_of(box.written), MPI_DOUBLE, box.rank,
            locker.value_or(tag_of_values), communicator(), &request);
  traffic().messages += 1;
  traffic().bytes += static_cast<double>(sizeof(double) * box.written);
}

}  // namespace

Mail::~Mail() {
  for (Box& box : std::span(boxes_).first(used_)) {
    if (const auto read = std::exchange(box.in_locker, {})) lockers().release(box.rank, *read);
  }
}

Mail::Box& Mail::box_of(int rank) {
  for (std::size_t i = 0; i < used_; ++i) {
    if (boxes_[i].rank == rank) return boxes_[i];
  }
  if (used_ == boxes_.size()) boxes_.emplace_back();
  Box& box = boxes_[used_++];
  box.rank = rank;
  box.written = box.room = box.expected = box.taken = 0;
  return box;
}

double* Mail::write(int rank, std::size_t count, std::size_t spare) {
  Box& box = box_of(rank);
  const std::size_t before = std::exchange(box.written, box.written + count);
  box.room += count + spare;
  if (box.out.size() < box.room) box.out.resize(box.room);
  return box.out.data() + before;
}

void Mail::expect(int rank, std::size_t count) { box_of(rank).expected += count; }

void Mail::exchange(const std::function<void()>& meanwhile) {
  RankLocal::assert_outside();
  if (used_ == 0 || (used_ == 1 && boxes_[0].rank == rank())) return;
  const PhaseScope scope(Phase::halo);
  static std::vector<MPI_Request> requests;
  static std::vector<MPI_Status> statuses;
  requests.assign(2 * used_, MPI_REQUEST_NULL);
  statuses.resize(requests.size());
  const int count = static_cast<int>(requests.size());
  for (std::size_t i = 0; i < used_; ++i) {
    receive(boxes_[i], requests[i]);
    send(boxes_[i], requests[used_ + i]);
  }
  int arrived = 0;
  if (meanwhile) {
    // Open MPI moves a long message only within its own calls.
    MPI_Testall(count, requests.data(), &arrived, statuses.data());
    [[maybe_unused]] const RankLocal local;
    meanwhile();
  }
  if (arrived == 0) MPI_Waitall(count, requests.data(), statuses.data());
  std::atomic_thread_fence(std::memory_order_acquire);
  for (std::size_t i = 0; i < used_; ++i) {
    const int tag = statuses[i].MPI_TAG;
    if (tag != MPI_ANY_TAG && tag != tag_of_values) boxes_[i].in_locker = tag;
  }
}

const double* Mail::read(int rank, std::size_t count) {
  Box& box = box_of(rank);
  const std::size_t before = std::exchange(box.taken, box.taken + count);
  if (box.in_locker) return lockers().values(rank, *box.in_locker) + before;
  return (rank == fpk::rank() ? box.out.data() : box.in.data()) + before;
}

}  // namespace fpk
