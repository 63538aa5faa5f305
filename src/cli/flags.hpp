#pragma once

#include <functional>
#include <string>
#include <vector>

#include "casefile/document.hpp"

namespace fpk {

struct Flag {
  enum class Kind {
    value,
    list,      ///< Its numbers may be separate arguments.
    repeated,  ///< It may be given many times.
    boolean,   ///< It takes true or false, and stands for "true" alone.
    toggle     ///< It takes no value, and stands for "true".
  };

  std::string name;
  std::string placeholder;
  std::string help;  ///< If empty, `--help` leaves it out.
  Kind kind = Kind::value;
};

struct FlagGroup {
  std::string title;
  std::vector<Flag> flags;
};

/// What a program takes on its command line.
struct Usage {
  std::string program;
  std::string description;
  std::string operand;  ///< The name of its one plain argument, or empty.
  std::vector<FlagGroup> groups;
};

struct CommandLine {
  std::vector<std::string> words;  ///< As typed.
  Section flags;
  std::string operand;
};

/// Starts MPI and PETSc, which gets the single-dash options. Answers `--help` and `--version`, or
/// else runs `body`. Returns the exit code, after one message if anything was thrown.
int run_command(int argc, char** argv, const Usage& usage,
                const std::function<ExitCode(const CommandLine&)>& body);

}  // namespace fpk
