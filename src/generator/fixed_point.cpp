#include "generator/fixed_point.hpp"

#include <petscsnes.h>

#include <exception>

#include "grid/dmda.hpp"
#include "parallel/options.hpp"

namespace fpk {

struct FixedPoint::State {
  Handle<SNES, SNESDestroy> solver;
  Vector iterate;
  const Map* map = nullptr;
  std::span<double> image;
  Verdict verdict = Verdict::go_on;
  std::exception_ptr failure;  ///< An exception must not pass through PETSc.

  void evaluate(Vec at, Vec residual) {
    const double* y = nullptr;
    double* out = nullptr;
    check(VecGetArrayRead(at, &y));
    check(VecGetArray(residual, &out));
    try {
      if (verdict == Verdict::go_on) verdict = (*map)({y, image.size()}, image);
    } catch (...) {
      failure = std::current_exception();
      verdict = Verdict::failed;
    }
    for (std::size_t i = 0; i < image.size(); ++i)
      out[i] = verdict == Verdict::failed ? 0 : y[i] - image[i];
    check(VecRestoreArray(residual, &out));
    check(VecRestoreArrayRead(at, &y));
  }
};

FixedPoint::FixedPoint(std::size_t size) : state_(std::make_unique<State>()) {
  check(VecCreateMPI(communicator(), static_cast<PetscInt>(size), PETSC_DETERMINE,
                     state_->iterate.receive()));
  check(SNESCreate(communicator(), state_->solver.receive()));
  SNES solver = state_->solver.get();
  check(SNESSetType(solver, SNESANDERSON));
  const auto function = [](SNES /*solver*/, Vec at, Vec residual, void* state) {
    State& own = *static_cast<State*>(state);
    own.evaluate(at, residual);
    // A rank that fails may be alone, so it must not go on to a collective call.
    return own.failure ? PetscErrorCode{PETSC_ERR_USER} : PetscErrorCode{};
  };
  const auto test = [](SNES /*solver*/, PetscInt /*iteration*/, double /*size*/, double /*step*/,
                       double /*residual*/, SNESConvergedReason* reason, void* state) {
    const bool done = static_cast<State*>(state)->verdict != Verdict::go_on;
    *reason = done ? SNES_CONVERGED_FNORM_ABS : SNES_CONVERGED_ITERATING;
    return PetscErrorCode{};
  };
  check(SNESSetFunction(solver, nullptr, function, state_.get()));
  check(SNESSetConvergenceTest(solver, test, state_.get(), nullptr));
  const DefaultOption depth("-snes_anderson_m", std::to_string(window));
  check(SNESSetFromOptions(solver));
}

FixedPoint::~FixedPoint() = default;

bool FixedPoint::solve(const Map& map, std::span<double> y, int most_iterations) {
  State& state = *state_;
  state.map = &map;
  state.image = y;
  state.verdict = Verdict::go_on;
  double* start = nullptr;
  check(VecGetArray(state.iterate.get(), &start));
  std::ranges::copy(y, start);
  check(VecRestoreArray(state.iterate.get(), &start));
  check(SNESSetTolerances(state.solver.get(), 0, 0, 0, most_iterations, -1));
  const PetscErrorCode code = SNESSolve(state.solver.get(), nullptr, state.iterate.get());
  if (state.failure) std::rethrow_exception(std::exchange(state.failure, nullptr));
  check(code);
  return state.verdict == Verdict::converged;
}

}  // namespace fpk
