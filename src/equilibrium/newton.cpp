#include "equilibrium/newton.hpp"

#include <petscsnes.h>

#include <cmath>

#include <deque>
#include <exception>

#include "grid/dmda.hpp"
#include "grid/rows.hpp"
#include "model/analysis.hpp"
#include "model/controls.hpp"
#include "parallel/log.hpp"
#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Until its steps are this short, none takes a density below this part of what it was.
constexpr double near = 1e-3;
constexpr double least_kept = 0.01;
/// Stiff rows have large residuals even close to the solution, so the norm may rise by this much.
constexpr double largest_rise = 30;
constexpr int most_halvings = 5;
constexpr double largest_growth = 1e4;
constexpr std::size_t remembered_norms = 4;
/// It gives up after so many steps of which none is shorter than this part of the shortest before.
constexpr int patience = 7;
constexpr double progress = 0.7;
/// Named controls are found by differences, whose rounding may keep steps this far above the
/// tolerance.
constexpr double rounding_floor = 10;
constexpr int restart = 30;
constexpr int most_krylov_iterations = 60;

/// Whether no iterate is to blame for an error.
bool is_the_users(const Problem& problem, const Error& error) {
  return std::ranges::none_of(all_terms(problem), [&](const Term& term) {
    return term.place == error.place() && reads_populations(*term.coefficient);
  });
}

}  // namespace

std::vector<double> sizes_of(const PathLayout& layout, std::span<const double> path) {
  std::vector<double> bounds(2 * layout.parts().size(), -HUGE_VAL);
  for (int k = 0; k < std::ssize(layout.parts()); ++k) {
    const std::span<const double> values = layout.of(path, k);
    const auto [least, most] = std::ranges::minmax(values);
    bounds[2 * k] = most;
    bounds[2 * k + 1] = -least;
  }
  reduce({}, bounds);
  std::vector<double> sizes;
  for (std::size_t k = 0; k < layout.parts().size(); ++k) {
    const double largest = std::max(bounds[2 * k], bounds[2 * k + 1]);
    sizes.push_back(layout.parts()[k].is_value
                        ? std::max(bounds[2 * k] + bounds[2 * k + 1], 1e-3 * largest)
                        : largest);
  }
  return sizes;
}

struct Newton::Petsc {
  std::span<const double> path;
  Attempt* attempt = nullptr;  ///< The one that runs.
  Vector iterate;
  Matrix jacobian;
  Handle<SNES, SNESDestroy> solver;
  KSP krylov = nullptr;
};

/// One solve. SNES sees the residual of each part over that part's scale.
class Newton::Attempt {
 public:
  Attempt(Newton& newton, PathEquations& equations, Path& path, const Tolerance& tolerance,
          const Monitor& monitor)
      : newton_(newton),
        equations_(equations),
        layout_(equations.layout()),
        path_(path.values),
        tolerance_(tolerance),
        monitor_(monitor),
        residual_(path_.size()) {}

  bool run(int most_steps);

 private:
  /// An exception must not pass through PETSc.
  template <class Action>
  static PetscErrorCode guarded(void* context, Action&& action);
  void tolerate(const Error& error);
  static Attempt& running(void* context) { return *static_cast<Petsc*>(context)->attempt; }
  void set_up(Petsc& petsc);
  void choose_scales();
  double scale(std::span<double> vector) const;
  double evaluate(std::span<double> path);

  void linearise();
  void search(std::span<const double> step, std::span<double> trial);
  Distance distance_to(std::span<const double> trial) const;
  bool explodes(std::span<const double> trial) const;

  Newton& newton_;
  PathEquations& equations_;
  const PathLayout& layout_;
  std::span<double> path_;
  Tolerance tolerance_;
  const Monitor& monitor_;
  std::vector<double> residual_;  ///< Of the path that was evaluated last.
  std::vector<double> scales_;
  std::deque<double> norms_;
  std::optional<Step> last_;
  double shortest_ = HUGE_VAL;
  int idle_ = 0;
  bool directly_ = false;
  bool converged_ = false;
  bool keeps_positive_ = true;
  bool failed_ = false;
  std::exception_ptr thrown_;
};

void Newton::Attempt::tolerate(const Error& error) {
  if (is_the_users(equations_.problem(), error)) throw;
  newton_.obstacle_ = error;
}

template <class Action>
PetscErrorCode Newton::Attempt::guarded(void* context, Action&& action) {
  Attempt& attempt = running(context);
  try {
    try {
      if (!attempt.failed_) action(attempt);
    } catch (const Error& error) {
      attempt.failed_ = true;
      attempt.tolerate(error);
    }
  } catch (...) {
    attempt.thrown_ = std::current_exception();
    attempt.failed_ = true;
    return PETSC_ERR_USER;  // This rank may be alone, so it must not go on to a collective call.
  }
  return {};
}

/// A value that is still zero has the size of what it will pay, and an empty population that of its
/// likely mass.
void Newton::Attempt::choose_scales() {
  scales_ = sizes_of(layout_, path_);
  std::vector<double> paid(scales_.size());
  for (int k = 0; k < std::ssize(paid); ++k) {
    for (int n = 0; scales_[k] == 0 && n < layout_.levels(); ++n)
      paid[k] += rows::max_abs(layout_.of(residual_, k, n).data(),
                               static_cast<int>(layout_.parts()[k].nodes));
  }
  reduce({}, paid);
  for (int k = 0; k < std::ssize(paid); ++k) {
    const PathLayout::Part& part = layout_.parts()[k];
    const double mean = equations_.problem().populations[part.population].mass /
                        (part.grid->cell_volume() * node_count(part.grid->box()));
    scales_[k] = part.is_value ? std::max(scales_[k], paid[k]) : std::max(scales_[k], mean);
    if (scales_[k] == 0) scales_[k] = 1;
  }
}

/// Returns this rank's squared norm.
double Newton::Attempt::scale(std::span<double> vector) const {
  double squares = 0;
  for (int k = 0; k < std::ssize(scales_); ++k) {
    for (int n = 0; n < layout_.levels(); ++n) {
      const std::span<double> part = layout_.of(vector, k, n);
      const int count = static_cast<int>(part.size());
      rows::combine(part.data(), 1 / scales_[k], part.data(), 0, part.data(), count);
      squares += rows::dot(part.data(), part.data(), count);
    }
  }
  for (double& each : layout_.numbers_of(vector)) {
    each *= equations_.number_weight();
    squares += each * each;
  }
  return squares;
}

double Newton::Attempt::evaluate(std::span<double> path) {
  try {
    if (scales_.empty() && equations_.unknowns() != Unknowns::values)
      equations_.numbers().calibrate(path);
    equations_.evaluate(path, residual_);
  } catch (const Error& error) {
    tolerate(error);
    return HUGE_VAL;
  }
  if (scales_.empty()) choose_scales();
  return std::sqrt(global_sum(scale(residual_)));
}

/// Far from the solution, and in the step that only confirms it, few digits are of use.
void Newton::Attempt::linearise() {
  equations_.linearise(path_, scales_, directly_);
  double reduction = 1e-2;
  if (last_)
    reduction = std::clamp(std::max(last_->change.relative, 0.1 / tolerance_.excess(last_->change)),
                           1e-4, 1e-2);
  if (equations_.unknowns() < Unknowns::game) reduction = 1e-6;
  check(KSPSetTolerances(newton_.petsc_->krylov, reduction, 0, 1e8, most_krylov_iterations));
}

Distance Newton::Attempt::distance_to(std::span<const double> trial) const {
  const std::vector<double> sizes = sizes_of(layout_, trial);
  std::array<double, 2> most{};
  for (int k = 0; k < std::ssize(sizes); ++k) {
    const double change = rows::distance(layout_.of(path_, k), layout_.of(trial, k));
    if (k < layout_.populations()) most[0] = std::max(most[0], change);
    if (change > 0) most[1] = std::max(most[1], change / std::max(sizes[k], 1e-4 * scales_[k]));
  }
  reduce({}, most);
  return {most[0], most[1]};
}

/// A policy that goes round in circles for ever has no value, and the step to it is noise.
bool Newton::Attempt::explodes(std::span<const double> trial) const {
  const std::vector<double> before = sizes_of(layout_, path_);
  const std::vector<double> after = sizes_of(layout_, trial);
  for (std::size_t k = layout_.populations(); k < after.size(); ++k) {
    if (before[k] > 0 && after[k] > largest_growth * std::max(before[k], scales_[k])) return true;
  }
  return false;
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
    for (std::size_t i = 0; i < trial.size(); ++i) trial[i] = path_[i] - part * step[i];
    equations_.numbers().confine(layout_.numbers_of(path_), layout_.numbers_of(trial));
    Distance whole = halvings == 0 ? distance_to(trial) : last_.value().change;
    last_ = {whole, static_cast<int>(iterations)};
    if (!std::isfinite(whole.relative)) break;

    if (whole.relative > near && keeps_positive_) {
      for (std::size_t i = 0; i < layout_.density_size(); ++i)
        trial[i] = path_[i] >= 0 ? std::max(trial[i], least_kept * path_[i]) : trial[i];
      // If little else is left of the step, the solution itself undershoots.
      if (halvings == 0 && distance_to(trial).relative < 0.2 * whole.relative)
        keeps_positive_ = false;
    }
    const double norm = evaluate(trial);
    // A number has no size of its own to go by, so what is left of its equation counts.
    double unsettled = 0;
    for (const double each : layout_.numbers_of(residual_))
      unsettled = std::max(unsettled, std::abs(each) / equations_.number_weight());
    if (std::isfinite(norm))
      last_->change.relative = whole.relative = std::max(whole.relative, unsettled);
    // With an absolute tolerance, the values must have settled too.
    const bool stalls =
        idle_ >= 3 && whole.relative < 1e-6 && has_named_controls(equations_.problem());
    converged_ = reason > 0 && std::isfinite(norm) &&
                 tolerance_.excess(whole) <= (stalls ? rounding_floor : 1) &&
                 (tolerance_.relative > 0 || (whole.relative < 1e-2 && unsettled < 1e-8));
    // For values alone, whole steps are Howard's policy iteration, which needs no safeguard.
    const bool howard = equations_.unknowns() == Unknowns::values;
    if (howard && explodes(trial)) break;
    if (!converged_ && !(norm < (howard ? HUGE_VAL : largest_rise * std::ranges::max(norms_))))
      continue;
    norms_.push_back(norm);
    if (norms_.size() > remembered_norms) norms_.pop_front();
    idle_ = whole.relative < progress * shortest_ ? 0 : idle_ + 1;
    if (idle_ == 0) shortest_ = whole.relative;
    failed_ =
        !converged_ && (idle_ >= (howard ? 6 * patience : patience) || (reason < 0 && idle_ > 1));
    return;
  }
  std::ranges::copy(path_, trial.begin());
  failed_ = !retries;
  if (retries) last_.reset();
}

void Newton::Attempt::set_up(Petsc& petsc) {
  petsc.path = path_;
  const auto size = static_cast<PetscInt>(path_.size());
  check(VecCreateMPIWithArray(communicator(), 1, size, PETSC_DETERMINE, path_.data(),
                              petsc.iterate.receive()));
  check(MatCreateShell(communicator(), size, size, PETSC_DETERMINE, PETSC_DETERMINE, &petsc,
                       petsc.jacobian.receive()));
  PetscErrorCode (*const multiply)(Mat, Vec, Vec) = [](Mat matrix, Vec in, Vec out) {
    void* context = nullptr;
    static_cast<void>(MatShellGetContext(matrix, &context));
    return guarded(context, [&](Attempt& attempt) {
      const Written product(out);
      attempt.equations_.multiply(*Read(in), *product);
      attempt.scale(*product);
    });
  };
  const auto precondition = [](PC preconditioner, Vec in, Vec out) {
    void* context = nullptr;
    static_cast<void>(PCShellGetContext(preconditioner, &context));
    return guarded(context, [&](Attempt& attempt) {
      stop_if_asked();
      attempt.equations_.precondition(*Read(in), *Written(out));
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
    if (self.failed_) std::ranges::copy(self.path_, (*Written(trial)).begin());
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

bool Newton::Attempt::run(int most_steps) {
  norms_.push_back(evaluate(path_));
  if (!std::isfinite(norms_.back()) || most_steps < 1) return false;
  std::unique_ptr<Petsc>& petsc = newton_.petsc_;
  if (!petsc || petsc->path.data() != path_.data() || petsc->path.size() != path_.size())
    set_up(*(petsc = std::make_unique<Petsc>()));
  petsc->attempt = this;
  static_cast<void>(Written(petsc->iterate.get()));  // Tells PETSc that the path has changed.
  check(SNESSetTolerances(petsc->solver.get(), 0, 0, 0, most_steps, -1));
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

bool Newton::solve(PathEquations& equations, Path& path, const Tolerance& tolerance, int most_steps,
                   const Monitor& monitor) {
  const PhaseScope scope(Phase::acceleration);
  return Attempt(*this, equations, path, tolerance, monitor).run(most_steps);
}

}  // namespace fpk
