#include "parallel/error.hpp"

namespace fpk {

std::string Place::text() const {
  std::string owner = section;
  if (const std::size_t dot = owner.find('.'); dot != std::string::npos) owner[dot] = ' ';
  return owner + (owner.empty() || key.empty() ? "" : ": ") + key;
}

}  // namespace fpk
