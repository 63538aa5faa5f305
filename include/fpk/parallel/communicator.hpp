#pragma once

#include <cstdint>
#include <cstring>
#include <optional>
#include <type_traits>

namespace fpk {

/// An `MPI_Comm`, held so that these headers need no MPI.
class Communicator {
 public:
  /// `MPI_COMM_WORLD`.
  Communicator() = default;

  /// The handle is a pointer in some MPI libraries, and an `int` in others.
  template <class Handle>
  requires std::is_pointer_v<Handle> || std::is_same_v<Handle, int> Communicator(Handle handle)
      : bits_(0) {
    std::memcpy(&*bits_, &handle, sizeof(Handle));  // NOLINT(bugprone-sizeof-expression)
  }

  template <class Handle>
  Handle handle_or(Handle world) const {
    if (bits_) std::memcpy(&world, &*bits_, sizeof(Handle));  // NOLINT(bugprone-sizeof-expression)
    return world;
  }

 private:
  std::optional<std::uint64_t> bits_;
};

}  // namespace fpk
