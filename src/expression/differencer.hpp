#pragma once

#include "fpk/model/coefficient.hpp"

namespace fpk {

/// The derivative of a function of `arity` arguments by number `which`, from its values alone:
///
///     f'(x) = ((f(x + a) - f(x)) b / a - (f(x + b) - f(x)) a / b) / (b - a) + O(a b).
///
/// The points are (a, b) = (h, -h), or (h, 2 h) with either sign of h where the other side lies
/// across zero or the function fails there. The step h is in proportion to |x|, and grows if the
/// change is lost in the rounding of f. A first derivative has 8 to 10 digits, and a second
/// about 6.
Coefficient::RowFunction differenced(Coefficient::RowFunction function, int arity, int which);

}  // namespace fpk
