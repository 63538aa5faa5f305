#include "parallel/session.hpp"

#include <fmt/format.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <thread>

#include "parallel/petsc.hpp"
#include "parallel/quick_start.hpp"
#include "parallel/reduction.hpp"

namespace fpk {

struct CommunicatorScope::State {
  MPI_Comm ranks = MPI_COMM_NULL;
  /// Carries nothing but the last word of a failing run, so it cannot match a collective in
  /// progress.
  MPI_Comm farewell = MPI_COMM_NULL;
  /// PETSc's copy. If it lived only while a rank had objects, a rank that failed to destroy one
  /// would stay out when the others made the next.
  MPI_Comm of_petsc = MPI_COMM_NULL;
  int rank = 0;
  int count = 1;
  int on_this_node = 1;
  std::optional<OneThread> threads;
  const State* outer = nullptr;
};

namespace {

const CommunicatorScope::State alone;
const CommunicatorScope::State* current = &alone;
std::string speaker = "fpk";
bool petsc_failed = false;
std::function<void(const Error&)> record_failure;

/// A caller may solve on just some of its ranks, so PETSc starts on each by itself.
void start_libraries() {
  int finalised = 0;
  MPI_Finalized(&finalised);
  if (finalised != 0) throw Error("MPI has been finalised; solve before MPI_Finalize or App::run");
  if (PetscInitializeCalled == PETSC_TRUE) return;
  int initialised = 0;
  MPI_Initialized(&initialised);
  if (initialised == 0) {
    const QuickStart quick;
    MPI_Init(nullptr, nullptr);
  }
  PETSC_COMM_WORLD = MPI_COMM_SELF;
  check(PetscOptionsSetValue(nullptr, "-no_signal_handler", nullptr));
  check(PetscInitializeNoArguments());
  if (initialised != 0) return;
  std::atexit([] {
    int ended = 0;
    MPI_Finalized(&ended);
    if (ended != 0) return;
    static_cast<void>(PetscFinalize());
    MPI_Finalize();
  });
}

/// Call it within a handler.
Error present_error() {
  try {
    throw;
  } catch (const Error& error) {
    return error;
  } catch (const std::bad_alloc&) {
    return caused_by(Error::Cause::system,
                     Error("out of memory; use a coarser grid or more nodes"));
  } catch (const std::exception& error) {
    return caused_by(Error::Cause::system, Error(error.what()));
  } catch (...) {
    return caused_by(Error::Cause::function,
                     Error("a coefficient has thrown something that is no std::exception"));
  }
}

/// Whether all ranks get here within seconds. Lower ranks give up first, so that only one speaks.
bool all_ranks_arrive() {
  if (current->count == 1) return true;
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Ibarrier(current->farewell, &request);
  const double deadline = MPI_Wtime() + 2.0 + 8.0 * current->rank / current->count;
  int arrived = 0;
  while (MPI_Test(&request, &arrived, MPI_STATUS_IGNORE) == MPI_SUCCESS && arrived == 0 &&
         MPI_Wtime() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return arrived != 0;
}

}  // namespace

CommunicatorScope::CommunicatorScope(const Communicator& ranks)
    : state_(std::make_unique<State>()) {
  start_libraries();
  state_->threads.emplace();
  MPI_Comm given = ranks.handle_or<MPI_Comm>(MPI_COMM_WORLD);
  if (given == MPI_COMM_NULL) {
    throw InputError("the communicator is MPI_COMM_NULL; solve only on the ranks that it holds");
  }
  MPI_Comm_dup(given, &state_->ranks);
  MPI_Comm_dup(given, &state_->farewell);
  MPI_Comm_rank(given, &state_->rank);
  MPI_Comm_size(given, &state_->count);
  MPI_Comm node = MPI_COMM_NULL;
  MPI_Comm_split_type(given, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
  MPI_Comm_size(node, &state_->on_this_node);
  MPI_Comm_free(&node);
  check(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
  check(PetscCommDuplicate(state_->ranks, &state_->of_petsc, nullptr));
  state_->outer = std::exchange(current, state_.get());
}

CommunicatorScope::~CommunicatorScope() {
  current = state_->outer;
  petsc_failed = false;
  static_cast<void>(PetscCommDestroy(&state_->of_petsc));
  static_cast<void>(PetscPopErrorHandler());
  MPI_Comm_free(&state_->farewell);
  MPI_Comm_free(&state_->ranks);
}

FailureRecord::FailureRecord(std::function<void(const Error&)> record)
    : outer_(std::exchange(record_failure, std::move(record))) {}

FailureRecord::~FailureRecord() { record_failure = std::move(outer_); }

Error agree_on_failure() {
  Error error = present_error();
  forget_deferred();
  const bool together = all_ranks_arrive();
  if (record_failure && (!together || is_root())) record_failure(error);
  if (together) return error;
  std::fflush(stdout);
  fmt::print(stderr, "{}: error: {}\n", speaker, error.what());
  MPI_Abort(current->ranks, static_cast<int>(error.code()));
  return error;
}

void on_communicator(const Communicator& ranks, const std::function<void()>& body) {
  const CommunicatorScope scope(ranks);
  try {
    body();
  } catch (...) {
    throw_error(agree_on_failure());
  }
}

Session::Session(const std::string& program, std::vector<std::string> petsc_options)
    : arguments_(std::move(petsc_options)) {
  speaker = program;
  const QuickStart quick;
  // PETSc's handler would turn the signals that ask for a checkpoint into a crash report.
  arguments_.insert(arguments_.begin(), {program, "-no_signal_handler"});
  for (std::string& argument : arguments_) argv_.push_back(argument.data());
  int argc = static_cast<int>(argv_.size());
  argv_.push_back(nullptr);
  char** argv = argv_.data();
  owns_petsc_ = PetscInitializeCalled == PETSC_FALSE;
  if (PetscInitialize(&argc, &argv, nullptr, nullptr) != 0) {
    std::exit(static_cast<int>(ExitCode::bad_input));  // PETSc has said why.
  }
  scope_.emplace(owns_petsc_ ? Communicator(PETSC_COMM_WORLD) : Communicator());
}

Session::~Session() {
  scope_.reset();
  if (owns_petsc_) static_cast<void>(PetscFinalize());
}

int Session::run(const std::function<ExitCode()>& body) const {
  static const auto report = [] {
    const Error error = agree_on_failure();
    std::fflush(stdout);
    if (is_root()) fmt::print(stderr, "{}: error: {}\n", speaker, error.what());
    return static_cast<int>(error.code());
  };
  // Libraries allocate in places that no exception may leave.
  std::set_terminate([] { std::current_exception() ? std::_Exit(report()) : std::abort(); });
  try {
    return static_cast<int>(body());
  } catch (...) {
    return report();
  }
}

MPI_Comm communicator() { return current->ranks; }
int rank() { return current->rank; }
int rank_count() { return current->count; }
int ranks_on_this_node() { return current->on_this_node; }

void broadcast(std::string& text, int from) {
  int length = static_cast<int>(text.size());
  MPI_Bcast(&length, 1, MPI_INT, from, communicator());
  text.resize(length);
  MPI_Bcast(text.data(), length, MPI_CHAR, from, communicator());
}

void on_each_rank(const std::function<void()>& action) {
  try {
    [[maybe_unused]] const RankLocal local;
    action();
  } catch (...) {
    defer(caused_by(Error::Cause::system, present_error()));
  }
  raise_deferred();
}

void on_root(const std::function<void()>& action) {
  on_each_rank([&] {
    if (is_root()) action();
  });
}

bool petsc_has_failed() { return petsc_failed; }

void check(PetscErrorCode code) {
  if (code == 0) return;
  petsc_failed = true;
  // PETSc 3.18 gives a line number as the code of a failed allocation.
  if (code == PETSC_ERR_MEM || errno == ENOMEM) throw std::bad_alloc();
  const char* kind = nullptr;
#if PETSC_VERSION_GE(3, 25, 0)
  const char* detail = nullptr;
#else
  char* detail = nullptr;
#endif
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
