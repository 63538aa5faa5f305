#include "parallel/mail.hpp"

#include <limits>

#include "parallel/error.hpp"
#include "parallel/log.hpp"
#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

constexpr int tag = 1;

int length_of(std::size_t count) {
  if (count > std::numeric_limits<int>::max())
    throw Error("a halo is too large for one message; use more ranks");
  return static_cast<int>(count);
}

}  // namespace

void Mail::clear() { used_ = 0; }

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
  box.written += count;
  box.room += count + spare;
  if (box.out.size() < box.room) box.out.resize(box.room);
  return box.out.data() + (box.written - count);
}

void Mail::expect(int rank, std::size_t count) { box_of(rank).expected += count; }

void Mail::exchange(const std::function<void()>& meanwhile) {
  RankLocal::assert_outside();
  if (used_ == 0 || (used_ == 1 && boxes_[0].rank == rank())) return;
  const PhaseScope scope(Phase::halo);
  static std::vector<MPI_Request> requests;
  requests.clear();
  for (std::size_t i = 0; i < used_; ++i) {
    Box& box = boxes_[i];
    if (box.rank == rank()) continue;
    if (box.in.size() < box.expected) box.in.resize(box.expected);
    if (box.expected > 0) {
      MPI_Irecv(box.in.data(), length_of(box.expected), MPI_DOUBLE, box.rank, tag, communicator(),
                &requests.emplace_back());
    }
    if (box.written == 0) continue;
    MPI_Isend(box.out.data(), length_of(box.written), MPI_DOUBLE, box.rank, tag, communicator(),
              &requests.emplace_back());
    traffic().messages += 1;
    traffic().bytes += static_cast<double>(sizeof(double) * box.written);
  }
  if (meanwhile) {
    // Open MPI moves a long message only within its own calls.
    int arrived = 0;
    MPI_Testall(static_cast<int>(requests.size()), requests.data(), &arrived, MPI_STATUSES_IGNORE);
    [[maybe_unused]] const RankLocal local;
    meanwhile();
  }
  MPI_Waitall(static_cast<int>(requests.size()), requests.data(), MPI_STATUSES_IGNORE);
}

const double* Mail::read(int rank, std::size_t count) {
  Box& box = box_of(rank);
  box.taken += count;
  return (rank == fpk::rank() ? box.out : box.in).data() + (box.taken - count);
}

}  // namespace fpk
