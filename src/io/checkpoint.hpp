#pragma once

#include <functional>

#include "io/files.hpp"
#include "solver/observer.hpp"

namespace fpk {

/// Replaces the checkpoint at `path` once the new one is whole. The old one becomes `previous`.
/// Collective.
void write_checkpoint(const files::Path& path, const files::Path& previous, const State& state);

/// Throws `InputError` if the file is damaged or of a later format. Collective.
void read_checkpoint(const files::Path& path, const files::Path& previous, const State& state);

}  // namespace fpk
