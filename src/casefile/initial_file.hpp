#pragma once

#include "casefile/case.hpp"

namespace fpk {

/// The data that `initial-file` names. Its path starts from `folder`, and is made absolute.
Table initial_table(Entry& entry, const std::filesystem::path& folder, const Population& population,
                    Case& built);

}  // namespace fpk
