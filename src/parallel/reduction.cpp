#include "parallel/reduction.hpp"

#include <algorithm>
#include <optional>
#include <vector>

#include "parallel/error.hpp"
#include "parallel/log.hpp"
#include "parallel/pause.hpp"
#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

std::optional<Error> deferred;

struct Share {
  const PendingReduction* owner;
  std::span<double> sums;
  std::span<double> maxima;
};

/// With room for what rides along only now and then, so that a late step allocates nothing.
template <class Entry>
std::vector<Entry> roomy() {
  std::vector<Entry> entries;
  entries.reserve(128);
  return entries;
}

std::vector<Share> pending = roomy<Share>();

void withdraw(const PendingReduction* owner) {
  std::erase_if(pending, [&](const Share& share) { return share.owner == owner; });
}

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
  std::string kind{static_cast<char>(error.code()), static_cast<char>(error.cause)};
  std::string message = error.what();
  Place place = error.place();
  for (std::string* text : {&kind, &message, &place.section, &place.key}) {
    broadcast(*text, failed_rank);
  }
  throw_error(caused_by(static_cast<Error::Cause>(kind[1]),
                        Error(message, static_cast<ExitCode>(kind[0]), place)));
}

void reduce_over_ranks(std::span<double> sums, std::span<double> maxima) {
  static std::vector<SumAndMax> pairs = roomy<SumAndMax>();
  static std::vector<Share> shares = roomy<Share>();
  shares = pending;
  pending.clear();
  shares.push_back({nullptr, sums, maxima});
  const auto for_each_number = [&](std::span<double> Share::*kind, auto&& visit) {
    std::size_t place = 0;
    for (const Share& share : shares) {
      for (double& number : share.*kind) visit(number, place++);
    }
    return place;
  };
  const auto count = [&](std::span<double> Share::*kind) {
    return for_each_number(kind, [](double, std::size_t) {});
  };
  const std::size_t failure = count(&Share::maxima);
  const std::size_t pause = failure + 1;
  pairs.assign(std::max(count(&Share::sums), pause + 1), {});
  for_each_number(&Share::sums, [](double sum, std::size_t i) { pairs[i].sum = sum; });
  for_each_number(&Share::maxima, [](double max, std::size_t i) { pairs[i].max = max; });
  pairs[failure].max = deferred ? rank_count() - rank() : 0;
  pairs[pause].max = static_cast<int>(requested_pause());

  all_reduce(pairs);

  if (pairs[failure].max > 0) throw_failure_of(rank_count() - static_cast<int>(pairs[failure].max));
  agree_on_pause(static_cast<Pause>(static_cast<int>(pairs[pause].max)));
  for_each_number(&Share::sums, [](double& sum, std::size_t i) { sum = pairs[i].sum; });
  for_each_number(&Share::maxima, [](double& max, std::size_t i) { max = pairs[i].max; });
}

}  // namespace

void reduce(std::span<double> sums, std::span<double> maxima) {
  RankLocal::assert_outside();
  if (rank_count() > 1) return reduce_over_ranks(sums, maxima);
  pending.clear();
  if (deferred) throw_failure_of(0);
  agree_on_pause(requested_pause());
}

PendingReduction::~PendingReduction() { withdraw(this); }

void PendingReduction::post(std::span<double> sums, std::span<double> maxima) {
  withdraw(this);
  pending.push_back({this, sums, maxima});
}

void PendingReduction::wait() const {
  if (std::ranges::count(pending, this, &Share::owner) > 0) reduce({}, {});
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

}  // namespace fpk
