#include "expression/evaluate.hpp"

#include <algorithm>
#include <cmath>

namespace fpk {

std::optional<std::string> try_evaluating(const Coefficient& coefficient,
                                          const double* const* inputs, double* out, int count) {
  try {
    coefficient.evaluate(inputs, out, count);
    return {};
  } catch (const std::bad_alloc&) {
    throw;
  } catch (const std::exception& error) {
    std::fill_n(out, count, NAN);
    return error.what();
  }
}

}  // namespace fpk
