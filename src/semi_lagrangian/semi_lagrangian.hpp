#pragma once

#include "scheme/method.hpp"

namespace fpk {

/// The scheme of Carlini and Silva, which takes its coefficients at the start of a step.
const Method& markov_method();

/// The second-order scheme. It takes them at the middle, from a half step that predicts the
/// densities there.
const Method& remap_method();
/// `remap` at order 9.
const Method& high_order_method();

}  // namespace fpk
