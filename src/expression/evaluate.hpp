#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "fpk/model/coefficient.hpp"

namespace fpk {

/// `Coefficient::evaluate`, for arguments at which the coefficient need not hold. If it throws, all
/// values are NaN and the reason is returned. Running out of memory is no such reason.
std::optional<std::string> try_evaluating(const Coefficient& coefficient,
                                          const double* const* inputs, double* out, int count);

/// The same at `count` points. `argument` gives the input at a place in the coefficient's list, for
/// each point in turn.
std::vector<double> values_at(const Coefficient& coefficient, int count,
                              const std::function<double(int input, int point)>& argument);

/// A coordinate of a point of Kronecker's sequence, which fills a unit cube evenly.
double even_part(int point, int axis);

}  // namespace fpk
