#pragma once

#include <functional>
#include <memory>
#include <string>

#include "fpk/model/problem.hpp"
#include "fpk/solver/result.hpp"
#include "fpk/solver/settings.hpp"

namespace fpk {

/// The `main` of a model: it gives the model all run options, the output, restarts and exit codes.
class App {
 public:
  /// `description` opens the text of `--help`.
  App(std::string name, std::string description);
  ~App();
  App(const App&) = delete;
  App& operator=(const App&) = delete;

  /// Adds `--name`. The variable holds the default, and is set before the model is built.
  void option(const std::string& name, double& variable, const std::string& help);
  void option(const std::string& name, int& variable, const std::string& help);
  void option(const std::string& name, bool& variable, const std::string& help);

  /// Starts MPI, builds the model on every rank, solves it, and returns the exit code. Run options
  /// win over what `build` sets. It may throw `std::invalid_argument` to refuse its options.
  int run(int argc, char** argv, const std::function<void(Problem&, Settings&)>& build);
  /// The same, and what `report` makes of a finished solve is printed. The result has the series,
  /// and this rank's last snapshot. Lines that start with "Notice: " go into the summary too.
  int run(int argc, char** argv, const std::function<void(Problem&, Settings&)>& build,
          const std::function<std::string(const Result&)>& report);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace fpk
