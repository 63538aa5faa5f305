#pragma once

#include <filesystem>
#include <optional>

#include "casefile/formula.hpp"
#include "cli/flags.hpp"
#include "fpk/solver/settings.hpp"
#include "io/result_folder.hpp"

/// The options that all solver programs share, as flags and as top-level keys.
namespace fpk::run_options {

/// The names of the schemes, in the order of `Scheme`.
std::vector<std::string> schemes();
std::string name_of(Iteration iteration);

const std::vector<FlagGroup>& flags();
std::vector<std::string> keys();

/// Puts a flag into a document, in place of whatever it overrides.
void impose(Entry flag, Document& document);

void read(const Section& top, const Scope& scope, Settings& settings);
/// Empty with `no-output`.
std::optional<Output> read_output(const Document& document, const std::string& default_name);
double read_wall_seconds(const Section& top);

/// Writes the settings as used into `top`, and takes out the keys that steer just one run.
void record(const Settings& settings, double end_time, bool implicit, Section& top);

/// The keys of `top` that only an implicit problem uses.
std::vector<const Entry*> iteration_entries(const Section& top);

/// What a restart must share with its checkpoint, from a document after `record`.
Identity identity(const std::string& program, const Document& document, const Problem& problem,
                  bool implicit);

}  // namespace fpk::run_options
