#include "nonlinear/newton.hpp"

#include <petscsnes.h>

#include <cmath>
#include <deque>
#include <exception>
#include <numeric>
#include <optional>

#include "grid/dmda.hpp"
#include "parallel/log.hpp"
#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

/// Stiff rows have large residuals even close to the solution, so the norm may rise by this much
/// over the last few.
constexpr double largest_rise = 30;
constexpr std::size_t remembered_norms = 4;
constexpr int most_halvings = 5;
/// It gives up after so many steps of which none is shorter than this part of the shortest before.
/// On convex equations it gets there in the end, but may move a front by just a node in each step.
constexpr int patience = 7;
constexpr int convex_patience = 42;
constexpr double progress = 0.7;
/// The least and the most of its residual that a linear solve may leave.
constexpr std::array reductions{1e-4, 1e-2};
constexpr int restart = 30;
constexpr int most_krylov_iterations = 60;

}  // namespace

struct Newton::Petsc {
  std::span<const double> x;
  Attempt* attempt = nullptr;  ///< The one that runs.
  Vector iterate;
  Matrix jacobian;
  Handle<SNES, SNESDestroy> solver;
  KSP krylov = nullptr;
};

class Newton::Attempt {
 public:
  Attempt(Newton& newton, NonlinearSystem& system, std::span<double> x, const Options& options,
          const Monitor& monitor)
      : newton_(newton),
        system_(system),
        x_(x),
        options_(options),
        monitor_(monitor),
        residual_(x.size()) {}

  bool run();

 private:
  /// An exception must not pass through PETSc.
  template <class Action>
  static PetscErrorCode guarded(void* context, Action&& action);
  static Attempt& running(void* context) { return *static_cast<Petsc*>(context)->attempt; }
  void set_up(Petsc& petsc);
  double evaluate(std::span<double> x);
  void linearise();
  bool is_small(const Distance& step, double unsettled) const;
  void search(std::span<const double> step, std::span<double> trial);

  Newton& newton_;
  NonlinearSystem& system_;
  std::span<double> x_;
  const Options& options_;
  const Monitor& monitor_;
  std::vector<double> residual_;  ///< Of the x that was evaluated last.
  std::deque<double> norms_;
  std::optional<Step> last_;
  double shortest_ = HUGE_VAL;
  double reduction_ = 0;
  int idle_ = 0;
  bool directly_ = false;
  bool converged_ = false;
  bool failed_ = false;
  std::exception_ptr thrown_;
};

template <class Action>
PetscErrorCode Newton::Attempt::guarded(void* context, Action&& action) {
  Attempt& attempt = running(context);
  try {
    try {
      if (!attempt.failed_) action(attempt);
    } catch (const Error& error) {
      attempt.failed_ = true;
      if (!attempt.system_.forgives(error)) throw;
    }
  } catch (...) {
    attempt.thrown_ = std::current_exception();
    attempt.failed_ = true;
    return PETSC_ERR_USER;  // This rank may be alone, so it must not go on to a collective call.
  }
  return {};
}

/// Returns the norm of the residual, which is infinite where that is not defined.
double Newton::Attempt::evaluate(std::span<double> x) {
  try {
    system_.evaluate(x, residual_);
  } catch (const Error& error) {
    if (!system_.forgives(error)) throw;
    return HUGE_VAL;
  }
  return std::sqrt(global_sum(
      std::transform_reduce(residual_.begin(), residual_.end(), residual_.begin(), 0.0)));
}

/// Far from the solution, few digits are of use.
void Newton::Attempt::linearise() {
  system_.linearise(x_, directly_);
  reduction_ = std::clamp(last_ ? last_->change.relative : 1, reductions[0], reductions[1]);
  if (options_.reduction > 0) reduction_ = options_.reduction;
  check(KSPSetTolerances(newton_.petsc_->krylov, reduction_, 0, 1e8, most_krylov_iterations));
}

/// An absolute tolerance does not bound all unknowns, so the others must have settled too. A first
/// step is solved for roughly, and what that leaves would show in conserved sums.
bool Newton::Attempt::is_small(const Distance& step, double unsettled) const {
  const bool stalls = idle_ >= 3 && step.relative < 1e-6;
  const double roughness = norms_.size() == 1 ? std::max(1.0, reduction_ / reductions[0]) : 1;
  return roughness * options_.tolerance.excess(step) <= (stalls ? options_.rounding_floor : 1) &&
         (options_.tolerance.relative > 0 || (step.relative < 1e-2 && unsettled < 1e-8));
}

void Newton::Attempt::search(std::span<const double> step, std::span<double> trial) {
  KSPConvergedReason reason{};
  PetscInt iterations = 0;
  check(KSPGetConvergedReason(newton_.petsc_->krylov, &reason));
  check(KSPGetIterationNumber(newton_.petsc_->krylov, &iterations));
  traffic().linear_solves += 1;
  traffic().krylov_iterations += static_cast<double>(iterations);

  const bool retries = reason < 0 && !std::exchange(directly_, true);
  for (int halvings = 0; halvings <= most_halvings && !retries; ++halvings) {
    const double part = std::ldexp(1.0, -halvings);
    for (std::size_t i = 0; i < trial.size(); ++i) trial[i] = x_[i] - part * step[i];
    const Distance moved = system_.confine(x_, trial);
    if (halvings == 0) last_ = {moved, static_cast<int>(iterations)};
    Distance& whole = last_.value().change;
    if (!std::isfinite(whole.relative) || !system_.temper(x_, trial, whole, halvings == 0)) break;
    const double norm = evaluate(trial);
    if (!std::isfinite(norm)) continue;
    const double unsettled = system_.unsettled(residual_);
    whole.relative = std::max(whole.relative, unsettled);
    converged_ = reason > 0 && is_small(whole, unsettled);
    if (!converged_ && !options_.is_convex && norm >= largest_rise * std::ranges::max(norms_))
      continue;
    norms_.push_back(norm);
    if (norms_.size() > remembered_norms) norms_.pop_front();
    idle_ = whole.relative < progress * shortest_ ? 0 : idle_ + 1;
    if (idle_ == 0) shortest_ = whole.relative;
    failed_ = !converged_ && (idle_ >= (options_.is_convex ? convex_patience : patience) ||
                              (reason < 0 && idle_ > 1));
    return;
  }
  std::ranges::copy(x_, trial.begin());
  failed_ = !retries;
  if (retries) last_.reset();
}

void Newton::Attempt::set_up(Petsc& petsc) {
  petsc.x = x_;
  const auto size = static_cast<PetscInt>(x_.size());
  check(VecCreateMPIWithArray(communicator(), 1, size, PETSC_DETERMINE, x_.data(),
                              petsc.iterate.receive()));
  check(MatCreateShell(communicator(), size, size, PETSC_DETERMINE, PETSC_DETERMINE, &petsc,
                       petsc.jacobian.receive()));
  PetscErrorCode (*const multiply)(Mat, Vec, Vec) = [](Mat matrix, Vec in, Vec out) {
    void* context = nullptr;
    static_cast<void>(MatShellGetContext(matrix, &context));
    return guarded(context,
                   [&](Attempt& attempt) { attempt.system_.multiply(*Read(in), *Written(out)); });
  };
  const auto precondition = [](PC preconditioner, Vec in, Vec out) {
    void* context = nullptr;
    static_cast<void>(PCShellGetContext(preconditioner, &context));
    return guarded(context, [&](Attempt& attempt) {
      stop_if_asked();
      attempt.system_.precondition(*Read(in), *Written(out));
    });
  };
  // The search has found the residual of each iterate already.
  const auto function = [](SNES /*solver*/, Vec /*at*/, Vec out, void* context) {
    return guarded(context, [&](Attempt& attempt) {
      std::ranges::copy(attempt.residual_, (*Written(out)).begin());
    });
  };
  const auto derivative = [](SNES /*solver*/, Vec /*at*/, Mat /*matrix*/, Mat /*same*/,
                             void* context) {
    return guarded(context, [](Attempt& attempt) { attempt.linearise(); });
  };
  const auto shorten = [](SNESLineSearch /*search*/, Vec /*at*/, Vec step, Vec trial,
                          PetscBool* /*new_step*/, PetscBool* new_trial, void* context) {
    *new_trial = PETSC_TRUE;
    Attempt& self = running(context);
    if (self.failed_) std::ranges::copy(self.x_, (*Written(trial)).begin());
    return guarded(context,
                   [&](Attempt& attempt) { attempt.search(*Read(step), *Written(trial)); });
  };
  const auto test = [](SNES /*solver*/, PetscInt iteration, double /*size*/, double /*step*/,
                       double /*residual*/, SNESConvergedReason* reason, void* context) {
    Attempt& attempt = running(context);
    try {
      if (iteration > 0 && attempt.last_) {
        attempt.last_->is_last = attempt.converged_ || attempt.failed_;
        attempt.monitor_(*attempt.last_);
      }
    } catch (...) {
      attempt.thrown_ = std::current_exception();
      attempt.failed_ = true;
    }
    *reason = attempt.failed_
                  ? SNES_DIVERGED_LINE_SEARCH
                  : (attempt.converged_ ? SNES_CONVERGED_SNORM_RELATIVE : SNES_CONVERGED_ITERATING);
    return PetscErrorCode{};
  };
  check(MatShellSetOperation(petsc.jacobian.get(), MATOP_MULT,
                             reinterpret_cast<void (*)()>(multiply)));
  check(SNESCreate(communicator(), petsc.solver.receive()));
  SNES solver = petsc.solver.get();
  check(SNESSetOptionsPrefix(solver, "newton_"));
  check(SNESSetType(solver, SNESNEWTONLS));
  check(SNESSetFunction(solver, nullptr, function, &petsc));
  check(SNESSetJacobian(solver, petsc.jacobian.get(), petsc.jacobian.get(), derivative, &petsc));
  check(SNESSetConvergenceTest(solver, test, &petsc, nullptr));
  check(SNESSetMaxLinearSolveFailures(solver, 1000));
  SNESLineSearch line_search = nullptr;
  check(SNESGetLineSearch(solver, &line_search));
  check(SNESLineSearchSetType(line_search, SNESLINESEARCHBASIC));
  check(SNESLineSearchSetPostCheck(line_search, shorten, &petsc));
  check(SNESGetKSP(solver, &petsc.krylov));
  check(KSPSetType(petsc.krylov, KSPGMRES));
  check(KSPGMRESSetRestart(petsc.krylov, restart));
  check(KSPSetPCSide(petsc.krylov, PC_RIGHT));
  PC preconditioner = nullptr;
  check(KSPGetPC(petsc.krylov, &preconditioner));
  check(PCSetType(preconditioner, PCSHELL));
  check(PCShellSetContext(preconditioner, &petsc));
  check(PCShellSetApply(preconditioner, precondition));
  check(SNESSetFromOptions(solver));
}

bool Newton::Attempt::run() {
  norms_.push_back(evaluate(x_));
  if (!std::isfinite(norms_.back()) || options_.most_steps < 1) return false;
  std::unique_ptr<Petsc>& petsc = newton_.petsc_;
  if (!petsc || petsc->x.data() != x_.data() || petsc->x.size() != x_.size())
    set_up(*(petsc = std::make_unique<Petsc>()));
  petsc->attempt = this;
  static_cast<void>(Written(petsc->iterate.get()));  // Tells PETSc that x has changed.
  check(SNESSetTolerances(petsc->solver.get(), 0, 0, 0, options_.most_steps, -1));
  const PetscErrorCode code = SNESSolve(petsc->solver.get(), nullptr, petsc->iterate.get());
  if (failed_) petsc.reset();  // It may have left NaN in a Krylov vector, or a failed state.
  if (thrown_) std::rethrow_exception(thrown_);
  check(code);
  return converged_ && !failed_;
}

Newton::Newton() {
  for (const auto start :
       {MatInitializePackage, PCInitializePackage, KSPInitializePackage, SNESInitializePackage})
    check(start());
}

Newton::~Newton() = default;

void Newton::release() { petsc_.reset(); }

bool Newton::solve(NonlinearSystem& system, std::span<double> x, const Options& options,
                   const Monitor& monitor) {
  const PhaseScope scope(Phase::acceleration);
  return Attempt(*this, system, x, options, monitor).run();
}

}  // namespace fpk
