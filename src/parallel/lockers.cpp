#include "parallel/lockers.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <filesystem>
#include <memory>

namespace fpk {

struct Lockers::Locker {
  alignas(64) std::atomic<bool> taken = false;
  alignas(64) std::array<double, capacity> values;  // Untouched, so it costs nothing until used.
};

static_assert(std::atomic<bool>::is_always_lock_free, "processes can share no other kind");

namespace {

bool on_all(bool holds, MPI_Comm ranks) {
  int all = holds ? 1 : 0;
  MPI_Allreduce(MPI_IN_PLACE, &all, 1, MPI_INT, MPI_MIN, ranks);
  return all != 0;
}

/// A container may have little shared memory, and MPI needs that for its own messages.
bool can_spare(std::size_t bytes) {
  std::error_code unknown;
  const std::filesystem::space_info space = std::filesystem::space("/dev/shm", unknown);
  return !unknown && space.available / 4 >= bytes;
}

}  // namespace

Lockers::Lockers(MPI_Comm all, MPI_Comm node) {
  constexpr std::size_t bytes = per_rank * sizeof(Locker) + alignof(Locker);
  int count = 0;
  MPI_Comm_size(node, &count);
  MPI_Comm_rank(all, &own_rank_);
  if (count == 1 || !on_all(can_spare(count * bytes), node)) return;

  MPI_Comm_set_errhandler(node, MPI_ERRORS_RETURN);
  void* memory = nullptr;
  MPI_Win window = MPI_WIN_NULL;
  if (!on_all(
          MPI_Win_allocate_shared(bytes, 1, MPI_INFO_NULL, node, &memory, &window) == MPI_SUCCESS,
          node))
    return;
  window_ = window;
  // Each process maps the window at an address of its own, but always at the start of a page.
  const auto lockers_at = [](void* start) {
    std::size_t room = bytes;
    return static_cast<Locker*>(
        std::align(alignof(Locker), per_rank * sizeof(Locker), start, room));
  };
  std::uninitialized_default_construct_n(lockers_at(memory), per_rank);

  std::vector<int> owners(count);
  MPI_Allgather(&own_rank_, 1, MPI_INT, owners.data(), 1, MPI_INT, node);
  for (int i = 0; i < count; ++i) {
    MPI_Aint size = 0;
    int unit = 0;
    MPI_Win_shared_query(window_, i, &size, &unit, &memory);
    walls_.push_back({owners[i], lockers_at(memory)});
  }
  std::ranges::sort(walls_, {}, &Wall::owner);
}

Lockers::~Lockers() {
  if (window_ != MPI_WIN_NULL) MPI_Win_free(&window_);
}

Lockers::Locker* Lockers::lockers_of(int owner) const {
  const auto wall = std::ranges::lower_bound(walls_, owner, {}, &Wall::owner);
  return wall != walls_.end() && wall->owner == owner ? wall->lockers : nullptr;
}

std::optional<int> Lockers::take(int reader) {
  if (lockers_of(reader) == nullptr) return {};
  Locker* own = lockers_of(own_rank_);
  for (int number = 0; number < per_rank; ++number) {
    if (own[number].taken.load(std::memory_order_acquire)) continue;
    own[number].taken.store(true, std::memory_order_relaxed);
    return number;
  }
  return {};
}

double* Lockers::values(int owner, int number) const {
  return lockers_of(owner)[number].values.data();
}

void Lockers::release(int owner, int number) {
  lockers_of(owner)[number].taken.store(false, std::memory_order_release);
}

}  // namespace fpk
