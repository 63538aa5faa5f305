#pragma once

#include "io/checkpoint.hpp"
#include "io/hdf5.hpp"

namespace fpk {

/// The entries of a checkpoint of format 1, as the present format has them. Its fields need no
/// change. This is the one place that knows what that format lacks.
Entries entries_of_format_1(const hdf5::Reader& file, const Problem& problem);

}  // namespace fpk
