#pragma once

#include <functional>
#include <string_view>
#include <vector>

#include "fpk/model/coefficient.hpp"

/// New coefficients from old ones. What was a formula stays one, with its derivatives, intervals
/// and switches. The result lists just the inputs that it reads.
namespace fpk {

/// An input, as a formula.
Coefficient variable(const Input& input);

/// An operation of formulas, such as "+" or "max", on coefficients.
Coefficient combined(std::string_view operation, const std::vector<Coefficient>& operands);

/// Puts a number or a function in the place of each input. It stays where that is empty.
Coefficient substituted(const Coefficient& whole,
                        const std::function<Coefficient(const Input&)>& replacement);

}  // namespace fpk
