#pragma once

#include <array>
#include <optional>
#include <string>

#include "parallel/petsc.hpp"

namespace fpk {

/// Whether the user has given PETSc an option whose name starts so.
inline bool has_option(const std::string& start) {
  char* text = nullptr;
  check(PetscOptionsGetAll(nullptr, &text));
  const std::string all = std::string(" ") + (text != nullptr ? text : "");
  check(PetscFree(text));
  return all.find(" " + start) != std::string::npos;
}

/// The value that the user has given one of PETSc's options. That of a bare flag is empty.
inline std::optional<std::string> option_value(const std::string& name) {
  std::array<char, 256> text{};
  PetscBool given = PETSC_FALSE;
  check(PetscOptionsGetString(nullptr, nullptr, name.c_str(), text.data(), text.size(), &given));
  if (given == PETSC_FALSE) return {};
  return text.data();
}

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
