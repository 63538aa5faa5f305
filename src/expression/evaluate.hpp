#pragma once

#include <optional>
#include <string>

#include "fpk/model/coefficient.hpp"

namespace fpk {

/// `Coefficient::evaluate`, for arguments at which the coefficient need not hold. If it throws, all
/// values are NaN and the reason is returned. Running out of memory is no such reason.
std::optional<std::string> try_evaluating(const Coefficient& coefficient,
                                          const double* const* inputs, double* out, int count);

}  // namespace fpk
