#pragma once

#include <stdexcept>
#include <string>

namespace fpk {

enum class ExitCode { finished = 0, failed = 1, bad_input = 2, not_converged = 3, stopped = 4 };

/// An error that every rank throws at the same point, so that one of them can report it and all
/// can shut down in order. A failure that only some ranks see goes through `defer`.
class Error : public std::runtime_error {
 public:
  explicit Error(const std::string& message, ExitCode code = ExitCode::failed)
      : std::runtime_error(message), code_(code) {}
  ExitCode code() const { return code_; }

 private:
  ExitCode code_;
};

/// An `Error` that the user can mend by changing a flag, a file or the model.
class InputError : public Error {
 public:
  explicit InputError(const std::string& message) : Error(message, ExitCode::bad_input) {}
};

/// Notes a failure on this rank. The caller carries on with harmless values, and the next
/// reduction throws the first failure of the lowest rank on all ranks.
void defer(const Error& error);

/// Throws on all ranks if any has deferred a failure. Collective.
void raise_deferred();

}  // namespace fpk
