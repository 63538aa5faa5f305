#pragma once

#include <cassert>

#include "fpk/parallel/error.hpp"

namespace fpk {

template <class Kind>
Kind caused_by(Error::Cause cause, Kind error) {
  error.cause = cause;
  return error;
}

/// Throws it as an `InputError` if it has that code.
[[noreturn]] void throw_error(const Error& error);

/// Notes a failure that only this rank may have seen. The caller carries on with harmless values,
/// and the next reduction throws the first failure of the lowest rank on all ranks.
void defer(const Error& error);

/// Throws on all ranks if any has deferred a failure. Collective.
void raise_deferred();

/// Marks code that ranks run a different number of times, such as a loop over their own rows.
/// Unless NDEBUG is set, a collective call within it fails an assertion, on any number of ranks.
class RankLocal {
 public:
#ifndef NDEBUG
  RankLocal() { ++depth; }
  ~RankLocal() { --depth; }
  RankLocal(const RankLocal&) = delete;
  RankLocal& operator=(const RankLocal&) = delete;
#endif
  static void assert_outside() { assert(depth == 0 && "a collective call in rank-local code"); }

 private:
  static inline int depth = 0;
};

}  // namespace fpk
