#pragma once

#include <string>

#include "parallel/petsc.hpp"

namespace fpk {

/// Sets an option of PETSc for a scope, unless the user has. Some have no call of their own.
class DefaultOption {
 public:
  DefaultOption(const char* name, const std::string& value) : name_(name) {
    check(PetscOptionsHasName(nullptr, nullptr, name, &given_));
    if (given_ == PETSC_FALSE) check(PetscOptionsSetValue(nullptr, name, value.c_str()));
  }
  ~DefaultOption() {
    if (given_ == PETSC_FALSE) static_cast<void>(PetscOptionsClearValue(nullptr, name_));
  }
  DefaultOption(const DefaultOption&) = delete;
  DefaultOption& operator=(const DefaultOption&) = delete;

 private:
  const char* name_;
  PetscBool given_ = PETSC_FALSE;
};

}  // namespace fpk
