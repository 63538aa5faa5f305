#pragma once

#include "scheme/method.hpp"

namespace fpk {

/// The implicit scheme. Masses follow a Markov chain, dm/dt = Q(t, m)' m, by Alexander's L-stable
/// method of second order: with g = 1 - 1 / sqrt(2),
///
///     y = m + g h Q(y)' y,     x = m + (1 - g) h Q(y)' y + g h Q(x)' x.
///
/// No linear method of that order is positive at every step. If x is not, Patankar's form of the
/// same step takes its place. The gap between x and m + h Q(y)' y estimates the error.
const Method& finite_volume_method();

}  // namespace fpk
