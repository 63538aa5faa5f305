#pragma once

#include <map>
#include <string>
#include <vector>

#include "io/files.hpp"
#include "solver/observer.hpp"

namespace fpk {

/// All that a checkpoint has but for its fields, by name.
struct Entries {
  std::map<std::string, std::vector<double>> numbers;
  std::map<std::string, std::string> texts;
  /// Those whose names start so may be absent, and then stay as the run has set them up.
  std::vector<std::string> optional = {};
};

/// Replaces the checkpoint at `path` once the new one is whole. The old one becomes `previous`.
/// Collective.
void write_checkpoint(const files::Path& path, const files::Path& previous, const State& state);

/// Throws `InputError` if the file is of a later format, or with that `advice` if it is damaged.
/// Collective.
void read_checkpoint(const files::Path& path, const std::string& advice, const Problem& problem,
                     const State& state);

}  // namespace fpk
