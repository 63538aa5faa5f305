#include "parallel/lockers.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdlib>
#include <filesystem>
#include <memory>
#include <string>

namespace fpk {

struct Lockers::Locker {
  alignas(64) std::atomic<bool> taken = false;
  alignas(64) std::array<double, capacity> values;
};

static_assert(std::atomic<bool>::is_always_lock_free, "processes can share no other kind");

namespace {

constexpr const char* folder = "/dev/shm";

/// A container may have little shared memory, and MPI needs that for its own messages.
bool can_spare(std::size_t bytes) {
  std::error_code unknown;
  const std::filesystem::space_info space = std::filesystem::space(folder, unknown);
  rlimit file{};
  rlimit addresses{};
  return !unknown && space.available / 4 >= bytes && getrlimit(RLIMIT_FSIZE, &file) == 0 &&
         file.rlim_cur >= bytes && getrlimit(RLIMIT_AS, &addresses) == 0 &&
         addresses.rlim_cur == RLIM_INFINITY;
}

/// Zeroed memory with a part for each rank, or null on all of them. An MPI window would do, but
/// Open MPI hangs if it cannot make one.
void* share(MPI_Comm node, int place, std::size_t part, std::size_t bytes) {
  const bool fits = can_spare(bytes);
  std::string name = std::string(folder) + "/fpk-XXXXXX";
  int file = place == 0 && fits ? mkstemp(name.data()) : -1;
  if (file < 0) name[0] = '\0';  // The others then open nothing, and not the template.
  MPI_Bcast(name.data(), static_cast<int>(name.size()), MPI_CHAR, 0, node);
  if (place > 0 && fits) file = open(name.c_str(), O_RDWR | O_NOFOLLOW);
  void* memory = MAP_FAILED;
  // Each rank claims its own pages, so that they lie near it and cannot run out later.
  if (file >= 0 &&
      posix_fallocate(file, static_cast<off_t>(place * part), static_cast<off_t>(part)) == 0)
    memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  int failed = memory == MAP_FAILED ? 1 : 0;
  MPI_Allreduce(MPI_IN_PLACE, &failed, 1, MPI_INT, MPI_MAX, node);
  if (file >= 0 && place == 0) unlink(name.c_str());
  if (file >= 0) close(file);
  if (failed == 0) return memory;
  if (memory != MAP_FAILED) munmap(memory, bytes);
  return nullptr;
}

}  // namespace

Lockers::Lockers(MPI_Comm all, MPI_Comm node) {
  constexpr std::size_t part = per_rank * sizeof(Locker);
  int count = 0;
  int place = 0;
  MPI_Comm_size(node, &count);
  MPI_Comm_rank(node, &place);
  MPI_Comm_rank(all, &own_rank_);
  if (count == 1) return;
  lockers_ = static_cast<Locker*>(share(node, place, part, count * part));
  if (lockers_ == nullptr) return;
  std::uninitialized_default_construct_n(lockers_ + place * per_rank, per_rank);
  owners_.resize(count);
  MPI_Allgather(&own_rank_, 1, MPI_INT, owners_.data(), 1, MPI_INT, node);
}

Lockers::~Lockers() {
  if (lockers_ != nullptr) munmap(lockers_, owners_.size() * per_rank * sizeof(Locker));
}

Lockers::Locker* Lockers::lockers_of(int owner) const {
  const auto found = std::ranges::lower_bound(owners_, owner);
  if (found == owners_.end() || *found != owner) return nullptr;
  return lockers_ + (found - owners_.begin()) * per_rank;
}

std::optional<int> Lockers::fill(int reader, std::span<const double> message) {
  if (message.size() > capacity || lockers_of(reader) == nullptr) return {};
  Locker* own = lockers_of(own_rank_);
  for (int number = 0; number < per_rank; ++number) {
    if (own[number].taken.load(std::memory_order_acquire)) continue;
    own[number].taken.store(true, std::memory_order_relaxed);
    // One long copy writes whole cache lines. Short ones would first fetch each from its last
    // reader, which takes three times as long between cores that share no cache.
    std::copy_n(message.data(), message.size(), own[number].values.data());
    std::atomic_thread_fence(std::memory_order_release);
    return number;
  }
  return {};
}

const double* Lockers::values(int owner, int number) const {
  return lockers_of(owner)[number].values.data();
}

void Lockers::release(int owner, int number) {
  lockers_of(owner)[number].taken.store(false, std::memory_order_release);
}

}  // namespace fpk
