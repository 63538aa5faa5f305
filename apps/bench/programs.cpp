// Whole runs of the programs that are installed beside this one.
#include <fcntl.h>
#include <fmt/format.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmath>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>

#include "bench.hpp"
#include "parallel/error.hpp"

namespace fpk::bench {
namespace {

namespace fs = std::filesystem;

fs::path own_folder() { return fs::read_symlink("/proc/self/exe").parent_path(); }

/// Runs a program on one rank, and returns its summary.
nlohmann::json run(std::vector<std::string> words) {
  std::string folder = fs::temp_directory_path() / "fpk-bench-XXXXXX";
  if (mkdtemp(folder.data()) == nullptr) throw Error("cannot create " + folder + "; set TMPDIR");
  words[0] = own_folder() / words[0];
  words.insert(words.end(), {"--output", folder, "--snapshots", "1", "--estimate-error", "false"});
  std::vector<char*> arguments;
  arguments.reserve(words.size() + 1);
  for (std::string& word : words) arguments.push_back(word.data());
  arguments.push_back(nullptr);
  // Without MPI's variables, the child does not take itself for a rank of this job.
  std::vector<char*> variables;
  for (char** variable = environ; *variable != nullptr; ++variable) {
    const std::string_view text = *variable;
    if (!text.starts_with("OMPI_") && !text.starts_with("PMI") && !text.starts_with("SLURM_"))
      variables.push_back(*variable);
  }
  variables.push_back(nullptr);
  posix_spawn_file_actions_t quiet;
  posix_spawn_file_actions_init(&quiet);
  for (const int stream : {STDOUT_FILENO, STDERR_FILENO})
    posix_spawn_file_actions_addopen(&quiet, stream, "/dev/null", O_WRONLY, 0);
  pid_t child = 0;
  if (posix_spawn(&child, arguments[0], &quiet, nullptr, arguments.data(), variables.data()) == 0)
    waitpid(child, nullptr, 0);
  posix_spawn_file_actions_destroy(&quiet);
  nlohmann::json summary =
      nlohmann::json::parse(std::ifstream(fs::path(folder) / "summary.json"), nullptr, false);
  fs::remove_all(folder);
  if (!summary.contains("solve_seconds"))
    throw Error(words[0] + " has failed; run it by itself to see why");
  return summary;
}

}  // namespace

void iterations(double scale) {
  for (const char* viscosity : {"0.05", "0.001", "0"}) {
    for (const char* solver : {"anderson", "picard", "fictitious-play"}) {
      const nlohmann::json summary =
          run({"fpk-segregation", "--viscosity", viscosity, "--solver", solver, "--cells",
               std::to_string(scaled(50, scale)), "--max-sweeps", "300"});
      report(fmt::format("viscosity {}, {}", viscosity, solver), summary["solve_seconds"], "s",
             fmt::format("{} sweeps, residual {:.1e}", summary["sweeps"].get<int>(),
                         summary["residual"].get<double>()));
    }
  }
}

void formulas(double scale) {
  const std::string cells = std::to_string(scaled(100, scale));
  const std::string step = fmt::format("{}", std::pow(2 / std::stod(cells), 1.5) / 3);
  const std::string file = own_folder() / FPK_CASES_FROM_BIN / "species.ini";
  double compiled = HUGE_VAL;
  double interpreted = HUGE_VAL;
  for (int round = 0; round < 3; ++round) {
    compiled = std::min<double>(
        compiled, run({"fpk-species", "--cells", cells, "--step", step})["solve_seconds"]);
    interpreted = std::min<double>(
        interpreted, run({"fpk-run", file, "--cells", cells, "--step", step})["solve_seconds"]);
  }
  report("fpk-species", compiled, "s");
  report("fpk-run species.ini", interpreted, "s",
         fmt::format("{:.2f} times as long", interpreted / compiled));
}

}  // namespace fpk::bench
