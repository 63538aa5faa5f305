#pragma once

#include <mpi.h>

#include <boost/align/aligned_allocator.hpp>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

namespace fpk {

/// Memory that the ranks of a node share. A rank fills one of its lockers and tells a neighbour its
/// number, and that one reads it in place. MPI would copy it through the kernel, after a handshake.
/// Nobody waits for a locker: `fill` gives none if all are taken or too small, or none is shared.
class Lockers {
 public:
  static constexpr int per_rank = 8;
  static constexpr std::size_t capacity = 32768;  ///< In values.
  /// Aligned as a locker is, or else a copy can be as slow as many short ones.
  using Message = std::vector<double, boost::alignment::aligned_allocator<double, 64>>;

  /// `node` holds those ranks of `all` that can share memory, in their order. Collective.
  Lockers(MPI_Comm all, MPI_Comm node);
  ~Lockers();
  Lockers(const Lockers&) = delete;
  Lockers& operator=(const Lockers&) = delete;

  /// Puts a message to another rank in one of this rank's lockers, and gives its number.
  std::optional<int> fill(int reader, std::span<const double> message);
  const double* values(int owner, int number) const;
  /// Gives a locker back to its owner, who may fill it again at once.
  void release(int owner, int number);

 private:
  struct Locker;

  Locker* lockers_of(int owner) const;

  int own_rank_ = 0;
  std::vector<int> owners_;
  Locker* lockers_ = nullptr;  ///< Of all owners in turn.
};

/// Those of the present `Team`.
Lockers& lockers();

}  // namespace fpk
