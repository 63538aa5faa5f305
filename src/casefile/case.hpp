#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "casefile/formula.hpp"

namespace fpk {

/// The problem that a case file states.
struct Case {
  static constexpr std::size_t most_populations = 100;
  static constexpr std::size_t most_definitions = 2000;  ///< Of all other names.

  /// `overrides` holds the grid keys that win over those of every population. Other top-level keys
  /// than those of the grid and `end-time` are left to the caller, and `run_keys` lists them.
  /// Paths in `document` are made absolute. Throws `InputError` with file and line.
  Case(Document& document, const Section& overrides, const std::vector<std::string>& run_keys);

  Problem problem;
  Scope scope;
  std::vector<std::filesystem::path> input_files;
  std::vector<std::string> warnings;
};

}  // namespace fpk
