#pragma once

#include <filesystem>
#include <limits>
#include <optional>

#include "casefile/formula.hpp"
#include "cli/flags.hpp"
#include "fpk/solver/settings.hpp"
#include "io/result_folder.hpp"

/// The options that all solver programs share, as flags and as top-level keys.
namespace fpk::run_options {

/// The names of the schemes, in the order of `Scheme`.
inline const std::vector<std::string> schemes{"markov", "remap"};

/// Where results go, and when to save them.
struct Output {
  std::optional<std::filesystem::path> folder;  ///< Absent with `no-output`.
  ResultFolder::Mode mode = ResultFolder::Mode::create;
  double checkpoint_seconds = 15 * 60;
  double wall_seconds = std::numeric_limits<double>::infinity();
};

const std::vector<FlagGroup>& flags();
std::vector<std::string> keys();

/// Puts a flag into a document, in place of whatever it overrides.
void impose(const Entry& flag, Document& document);

void read(const Section& top, const Scope& scope, Settings& settings);
Output read_output(const Document& document, const std::string& default_name);

/// Writes the settings as used into `top`, and takes out the keys that steer just one run.
void record(const Settings& settings, double end_time, bool implicit, Section& top);

/// The keys of `top` that only an implicit problem uses.
std::vector<const Entry*> iteration_entries(const Section& top);

/// What a restart must share with its checkpoint, from a document after `record`.
Identity identity(const std::string& program, const Document& document, const Problem& problem,
                  bool implicit);

}  // namespace fpk::run_options
