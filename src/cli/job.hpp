#pragma once

#include <functional>
#include "cli/console.hpp"
#include "cli/run_options.hpp"
#include "fpk/solver/result.hpp"
#include "time/monitor.hpp"

namespace fpk {

/// A problem, and all that the user has said of how to run it.
struct Job {
  std::string program;
  std::string name;  ///< Of the default result folder.
  std::vector<std::string> command;
  Document document;  ///< The file, if any, with the flags imposed.
  Scope scope;
  Problem problem;
  Settings settings;  ///< Before the run options of the document.
  std::vector<std::filesystem::path> input_files;
  std::vector<std::string> warnings;
  std::vector<std::string> notices;
  bool check_only = false;
  bool keeps_results = false;                        ///< In memory, with all snapshots.
  std::function<std::string(const Result&)> report;  ///< What a program has to say of its result.
};

/// What came of a job.
struct Record {
  Result result;
  std::string summary;  ///< The text of `summary.json`.
  std::vector<SweepReport> sweeps;
};

/// Sets a job up, says what it understood, solves it and writes the results. Collective.
Record execute(Job& job, Console& console);
/// The same for a program.
ExitCode execute(Job& job);

}  // namespace fpk
