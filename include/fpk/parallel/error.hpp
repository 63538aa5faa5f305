#pragma once

#include <stdexcept>
#include <string>
#include <utility>

namespace fpk {

enum class ExitCode { finished = 0, failed = 1, bad_input = 2, not_converged = 3, stopped = 4 };

/// A part of a problem or of its settings, by the names that a case file has for it.
struct Place {
  std::string section;  ///< "population.prey", "moment.centre", or empty for the top level.
  std::string key;      ///< "drift.x", or empty for the whole section.

  /// "population prey: drift.x".
  std::string text() const;
  bool operator==(const Place&) const = default;
};

/// A failure that every rank throws at the same point.
class Error : public std::runtime_error {
 public:
  explicit Error(const std::string& message, ExitCode code = ExitCode::failed, Place place = {})
      : std::runtime_error(message), code_(code), place_(std::move(place)) {}
  /// The message is the place, then `why`.
  Error(const Place& place, const std::string& why, ExitCode code = ExitCode::failed)
      : Error(place.text() + " " + why, code, place) {}

  /// What has failed. Only a failure of the problem or its numerics may go away on another grid.
  enum class Cause {
    problem,
    function,  ///< A coefficient has thrown an exception.
    system     ///< A file, the memory or a library.
  };
  Cause cause = Cause::problem;

  ExitCode code() const { return code_; }
  /// What is at fault; empty if no one part is.
  const Place& place() const { return place_; }

 private:
  ExitCode code_;
  Place place_;
};

/// An `Error` that the user can mend by changing a flag, a file or the model.
class InputError : public Error {
 public:
  explicit InputError(const std::string& message, Place place = {})
      : Error(message, ExitCode::bad_input, std::move(place)) {}
  InputError(const Place& place, const std::string& why) : Error(place, why, ExitCode::bad_input) {}
};

}  // namespace fpk
