#pragma once

#include "casefile/formula.hpp"

/// What the comparisons in a case's formulas show, and sampling could miss.
namespace fpk {

/// The times at which a formula may switch.
std::vector<double> switch_times(const Document& document, const Scope& scope, double end);

/// A warning if a condition draws a wall or a door that is too thin to be found on the grid of a
/// box.
std::optional<std::string> thin_feature(const Entry& condition, const Scope& scope, const Box& box,
                                        double end);

}  // namespace fpk
