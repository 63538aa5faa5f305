#pragma once

#include <functional>
#include <string>
#include <vector>

#include "parallel/error.hpp"

namespace fpk {

/// Keeps MPI and PETSc alive. A process holds one, around everything else.
class Session {
 public:
  /// `petsc_options` are single-dash options with their values, such as `-log_view`.
  explicit Session(const std::string& program, std::vector<std::string> petsc_options = {});
  ~Session();
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  /// Runs `body` and turns whatever it throws, on any set of ranks, into one message on standard
  /// error and the same exit code on all ranks. Collective.
  int run(const std::function<ExitCode()>& body) const;

 private:
  std::string program_;
  std::vector<std::string> arguments_;
  std::vector<char*> argv_;
};

int rank();
int rank_count();
inline bool is_root() { return rank() == 0; }

/// Whether all ranks get here within seconds. One that fails alone must not call anything
/// collective.
bool all_ranks_arrive();

/// Gives every rank the text of rank `from`. Collective.
void broadcast(std::string& text, int from = 0);

/// Runs `action` on rank 0 alone; if it throws, all ranks throw. Collective.
void on_root(const std::function<void()>& action);

/// "Open MPI v4.1.4" and "3.18.5", for the record of a run.
std::string mpi_version();
std::string petsc_version();

}  // namespace fpk
