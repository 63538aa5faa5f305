#include "parallel/reduction.hpp"

#include <algorithm>
#include <atomic>
#include <optional>
#include <vector>

#include "parallel/error.hpp"
#include "parallel/log.hpp"
#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

std::optional<Error> deferred;
std::atomic<Pause> requested{Pause::none};
Pause agreed = Pause::none;

struct SumAndMax {
  double sum = 0;
  double max = 0;
};

// NOLINTNEXTLINE(readability-non-const-parameter): MPI fixes the signature.
void combine(void* input, void* output, int* count, MPI_Datatype* /*type*/) {
  const auto* from = static_cast<const SumAndMax*>(input);
  auto* to = static_cast<SumAndMax*>(output);
  for (int i = 0; i < *count; ++i) {
    to[i].sum += from[i].sum;
    to[i].max = std::max(to[i].max, from[i].max);
  }
}

void all_reduce(std::vector<SumAndMax>& pairs) {
  static MPI_Datatype type = MPI_DATATYPE_NULL;
  static MPI_Op operation = MPI_OP_NULL;
  if (type == MPI_DATATYPE_NULL) {
    MPI_Type_contiguous(2, MPI_DOUBLE, &type);
    MPI_Type_commit(&type);
    MPI_Op_create(combine, 1, &operation);
    check(PetscRegisterFinalize([] {
      MPI_Type_free(&type);
      MPI_Op_free(&operation);
      return PetscErrorCode{};
    }));
  }
  const PhaseScope scope(Phase::reduction);
  traffic().reductions += 1;
  MPI_Allreduce(MPI_IN_PLACE, pairs.data(), static_cast<int>(pairs.size()), type, operation,
                communicator());
}

[[noreturn]] void throw_failure_of(int failed_rank) {
  const Error error = std::exchange(deferred, {}).value_or(Error(""));
  std::string code(1, static_cast<char>(error.code()));
  std::string message = error.what();
  Place place = error.place();
  for (std::string* text : {&code, &message, &place.section, &place.key}) {
    broadcast(*text, failed_rank);
  }
  if (code[0] == static_cast<char>(ExitCode::bad_input)) throw InputError(message, place);
  throw Error(message, static_cast<ExitCode>(code[0]), place);
}

}  // namespace

void reduce(std::span<double> sums, std::span<double> maxima) {
  RankLocal::assert_outside();
  static std::vector<SumAndMax> pairs;
  const std::size_t failure = maxima.size();
  const std::size_t pause = failure + 1;
  pairs.assign(std::max(sums.size(), pause + 1), {});
  for (std::size_t i = 0; i < sums.size(); ++i) pairs[i].sum = sums[i];
  for (std::size_t i = 0; i < maxima.size(); ++i) pairs[i].max = maxima[i];
  pairs[failure].max = deferred ? rank_count() - rank() : 0;
  pairs[pause].max = static_cast<int>(requested.load());

  if (rank_count() > 1) all_reduce(pairs);

  if (pairs[failure].max > 0) throw_failure_of(rank_count() - static_cast<int>(pairs[failure].max));
  agreed = static_cast<Pause>(static_cast<int>(pairs[pause].max));
  for (std::size_t i = 0; i < sums.size(); ++i) sums[i] = pairs[i].sum;
  for (std::size_t i = 0; i < maxima.size(); ++i) maxima[i] = pairs[i].max;
}

double global_sum(double value) {
  reduce({&value, 1}, {});
  return value;
}

double global_max(double value) {
  reduce({}, {&value, 1});
  return value;
}

void defer(const Error& error) {
  if (!deferred) deferred = error;
}

void raise_deferred() { reduce({}, {}); }

void forget_deferred() { deferred.reset(); }

void request_pause(Pause pause) {
  Pause current = requested.load();
  while (current < pause && !requested.compare_exchange_weak(current, pause)) {
  }
}

Pause agreed_pause() { return agreed; }

void clear_pause(Pause served) {
  Pause current = requested.load();
  if (current <= served) requested.compare_exchange_strong(current, Pause::none);
  if (agreed <= served) agreed = Pause::none;
}

}  // namespace fpk
