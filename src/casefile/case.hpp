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
  /// `supplied` has the functions and arrays that the document names.
  /// Paths in `document` are made absolute. Throws `InputError` with file and line.
  Case(Document& document, Section overrides, const std::vector<std::string>& run_keys,
       Scope supplied = {});

  Problem problem;
  Scope scope;
  std::vector<std::filesystem::path> input_files;
  std::vector<std::string> warnings;
  std::vector<std::string> notices;  ///< Of what is often a mistake, but may be meant.
};

}  // namespace fpk
