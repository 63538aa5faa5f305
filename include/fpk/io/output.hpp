#pragma once

#include <filesystem>

#include "fpk/solver/solve.hpp"

namespace fpk {

/// A result folder, as the programs write it.
struct Output {
  /// What to do about results that are there already: refuse, replace them, or go on from them.
  enum class Mode { create, overwrite, restart };

  std::filesystem::path folder;
  Mode mode = Mode::create;
  double checkpoint_seconds = 15 * 60;
};

/// `solve`, which also writes its results. After a restart, the snapshots and the series that it
/// returns begin at the checkpoint.
Result solve(const Problem& problem, const Settings& settings, const Output& output);

}  // namespace fpk
