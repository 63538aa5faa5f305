#pragma once

#include <string>

#include "fpk/model/coefficient.hpp"

namespace fpk {

/// The partial derivative, as a function of the same list of inputs. It is exact for a formula, and
/// comes from `differenced` for an opaque function and for gamma. It can be differentiated again.
///
/// A jump has the derivative 0, and a kink one between those of its sides. A factor that is zero
/// cancels one that is not finite, so sqrt(max(x, 0)) has the derivative 0 for x < 0.
Coefficient derivative(const Coefficient& of, Input by);

/// The same by a parameter of a case file, on which others may depend in turn. It is zero for a
/// function that does not name it.
Coefficient derivative(const Coefficient& of, const std::string& parameter);

}  // namespace fpk
