#pragma once

#include "casefile/case.hpp"

namespace fpk {

/// Adds warnings and notices of what a valid case may not mean as it says.
void add_warnings(const Document& document, const std::vector<std::string>& run_keys, Case& built);

}  // namespace fpk
