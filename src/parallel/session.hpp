#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fpk/parallel/communicator.hpp"
#include "parallel/error.hpp"

namespace fpk {

/// Within its scope, "all ranks" are those of a communicator. It starts MPI and PETSc if nobody
/// has, and leaves them running for the next. Collective.
class CommunicatorScope {
 public:
  explicit CommunicatorScope(const Communicator& ranks);
  ~CommunicatorScope();
  CommunicatorScope(const CommunicatorScope&) = delete;
  CommunicatorScope& operator=(const CommunicatorScope&) = delete;

  struct State;

 private:
  std::unique_ptr<State> state_;
};

/// Call it within a handler. It gives what is being handled as an `Error`, once all ranks have
/// failed. If only some have, the others would wait for ever, so it ends the job with a message.
Error agree_on_failure();

/// Within its scope, `agree_on_failure` has one rank call a function first. That must not be
/// collective.
class FailureRecord {
 public:
  explicit FailureRecord(std::function<void(const Error&)> record);
  ~FailureRecord();
  FailureRecord(const FailureRecord&) = delete;
  FailureRecord& operator=(const FailureRecord&) = delete;

 private:
  std::function<void(const Error&)> outer_;
};

/// Runs `body` on those ranks, and throws whatever it throws as `agree_on_failure` gives it.
void on_communicator(const Communicator& ranks, const std::function<void()>& body);

/// Keeps MPI and PETSc alive for a program, which runs on all its ranks.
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
  bool owns_petsc_ = true;
  std::vector<std::string> arguments_;
  std::vector<char*> argv_;
  std::optional<CommunicatorScope> scope_;
};

int rank();
int rank_count();
int ranks_on_this_node();
inline bool is_root() { return rank() == 0; }

/// Gives every rank the text of rank `from`. Collective.
void broadcast(std::string& text, int from = 0);

/// These run work on files that involves no other rank. If it throws on one, all ranks throw, with
/// the system as the cause. Collective.
void on_each_rank(const std::function<void()>& action);
void on_root(const std::function<void()>& action);

/// "Open MPI v4.1.4" and "3.18.5", for the record of a run.
std::string mpi_version();
std::string petsc_version();

}  // namespace fpk
