#pragma once

#include <petscsys.h>

#include <utility>

namespace fpk {

/// Throws `std::runtime_error` with PETSc's own message if `code` is a failure.
void check(PetscErrorCode code);

/// Whether `check` has met a failure in this `CommunicatorScope`. PETSc's objects may then be half
/// made.
bool petsc_has_failed();

/// That of the innermost `CommunicatorScope`.
MPI_Comm communicator();

/// Owns a PETSc object.
template <class Object, PetscErrorCode (*destroy)(Object*)>
class Handle {
 public:
  Handle() = default;
  Handle(Handle&& other) noexcept : object_(std::exchange(other.object_, nullptr)) {}
  Handle& operator=(Handle&& other) noexcept {
    std::swap(object_, other.object_);
    return *this;
  }
  ~Handle() {
    if (!petsc_has_failed()) static_cast<void>(destroy(&object_));
  }

  Object get() const { return object_; }
  /// Where a PETSc constructor puts the new object.
  Object* receive() { return &object_; }

 private:
  Object object_ = nullptr;
};

}  // namespace fpk
