#include "parallel/error.hpp"

namespace fpk {

std::string Place::text() const {
  std::string owner = section;
  if (const std::size_t dot = owner.find('.'); dot != std::string::npos) owner[dot] = ' ';
  return owner + (owner.empty() || key.empty() ? "" : ": ") + key;
}

void throw_error(const Error& error) {
  if (error.code() != ExitCode::bad_input) throw Error(error);
  throw caused_by(error.cause, InputError(error.what(), error.place()));
}

}  // namespace fpk
