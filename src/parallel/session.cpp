#include "parallel/session.hpp"

#include <fmt/core.h>

#include <array>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <thread>

#include "parallel/petsc.hpp"

namespace fpk {
namespace {

int this_rank = 0;
int all_ranks = 1;
/// Carries nothing but the last word of a failing run, so it cannot match a collective in progress.
MPI_Comm farewell = MPI_COMM_NULL;

}  // namespace

// Lower ranks give up first, so that only one of them speaks.
bool all_ranks_arrive() {
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Ibarrier(farewell, &request);
  const double deadline = MPI_Wtime() + 2.0 + 8.0 * this_rank / all_ranks;
  int arrived = 0;
  while (MPI_Test(&request, &arrived, MPI_STATUS_IGNORE) == MPI_SUCCESS && arrived == 0 &&
         MPI_Wtime() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return arrived != 0;
}

Session::Session(const std::string& program, std::vector<std::string> petsc_options)
    : program_(program), arguments_(std::move(petsc_options)) {
  // A run without mpirun spawns nothing, so it can skip the start of Open MPI's daemon.
  setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  // PETSc's handler would turn the signals that ask for a checkpoint into a crash report.
  arguments_.insert(arguments_.begin(), {program, "-no_signal_handler"});
  for (std::string& argument : arguments_) argv_.push_back(argument.data());
  int argc = static_cast<int>(argv_.size());
  argv_.push_back(nullptr);
  char** argv = argv_.data();
  if (PetscInitialize(&argc, &argv, nullptr, nullptr) != 0) {
    std::exit(static_cast<int>(ExitCode::bad_input));  // PETSc has said why.
  }
  check(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
  MPI_Comm_rank(PETSC_COMM_WORLD, &this_rank);
  MPI_Comm_size(PETSC_COMM_WORLD, &all_ranks);
  MPI_Comm_dup(PETSC_COMM_WORLD, &farewell);
}

Session::~Session() {
  MPI_Comm_free(&farewell);
  static_cast<void>(PetscPopErrorHandler());
  static_cast<void>(PetscFinalize());
}

int Session::run(const std::function<ExitCode()>& body) const {
  std::string message;
  ExitCode code = ExitCode::failed;
  try {
    return static_cast<int>(body());
  } catch (const Error& error) {
    message = error.what();
    code = error.code();
  } catch (const std::bad_alloc&) {
    message = "out of memory; use a coarser grid or more nodes";
  } catch (const std::exception& error) {
    message = error.what();
  }
  const bool orderly = all_ranks_arrive();
  if (is_root() || !orderly) {
    std::fflush(stdout);
    fmt::print(stderr, "{}: error: {}\n", program_, message);
  }
  if (!orderly) MPI_Abort(PETSC_COMM_WORLD, static_cast<int>(code));
  return static_cast<int>(code);
}

int rank() { return this_rank; }
int rank_count() { return all_ranks; }

void broadcast(std::string& text, int from) {
  int length = static_cast<int>(text.size());
  MPI_Bcast(&length, 1, MPI_INT, from, PETSC_COMM_WORLD);
  text.resize(length);
  MPI_Bcast(text.data(), length, MPI_CHAR, from, PETSC_COMM_WORLD);
}

void on_root(const std::function<void()>& action) {
  try {
    if (is_root()) action();
  } catch (const Error& error) {
    defer(error);
  } catch (const std::exception& error) {
    defer(Error(error.what()));
  }
  raise_deferred();
}

void check(PetscErrorCode code) {
  if (code == 0) return;
  if (code == PETSC_ERR_MEM) throw std::bad_alloc();
  const char* kind = nullptr;
  char* detail = nullptr;
  static_cast<void>(PetscErrorMessage(code, &kind, &detail));
  throw std::runtime_error(fmt::format("PETSc failed: {} {}", kind != nullptr ? kind : "",
                                       detail != nullptr ? detail : ""));
}

std::string mpi_version() {
  std::array<char, MPI_MAX_LIBRARY_VERSION_STRING> text{};
  int length = 0;
  MPI_Get_library_version(text.data(), &length);
  const std::string version = text.data();
  return version.substr(0, version.find_first_of(",\n"));
}

std::string petsc_version() {
  return fmt::format("{}.{}.{}", PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, PETSC_VERSION_SUBMINOR);
}

}  // namespace fpk
