#include "linear/krylov_solver.hpp"

#include <cmath>
#include <list>

#include "grid/rows.hpp"
#include "parallel/log.hpp"
#include "parallel/options.hpp"
#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr double default_tolerance = 1e-9;
constexpr int restart = 15;
constexpr int most_iterations = 200;

/// Multigrid pays once the largest step times rate passes this.
constexpr double stiff = 40;
/// Its set-up is kept while that product stays within this factor, and the iterations per digit
/// within that of their best.
constexpr double reusable = 4;
constexpr double tolerated_slowing = 2;

#ifdef PETSC_HAVE_HYPRE
constexpr bool has_hypre = true;
#else
constexpr bool has_hypre = false;
#endif
#ifdef PETSC_HAVE_MUMPS
constexpr bool has_mumps = true;
#else
constexpr bool has_mumps = false;
#endif

/// Whether a sparse LU factorisation would take no more than about a gigabyte.
bool can_factorise(const Grid& grid, double unknowns) {
  return unknowns <= (grid.dimension() == 2 ? 3e5 : 7e4);
}

/// For a PETSc without hypre or MUMPS. It reads these when it sets up, in a solve.
std::list<DefaultOption> options_of_substitutes(bool multigrid, bool factorises) {
  std::list<DefaultOption> options;
  if (multigrid && factorises && !has_mumps) options.emplace_back("-sub_pc_type", "lu");
  if (!multigrid || factorises || has_hypre) return options;
  // GAMG's own defaults are for symmetric matrices, and fail where there is drift.
  options.emplace_back("-pc_gamg_agg_nsmooths", "0");
  options.emplace_back("-pc_gamg_threshold", "0.05");
  options.emplace_back("-pc_gamg_aggressive_coarsening", "0");
  options.emplace_back("-mg_levels_ksp_type", "richardson");
  options.emplace_back("-mg_levels_pc_type", "bjacobi");
  return options;
}

/// Such a method may need the entries of the matrix.
bool options_name_a_method() {
  return has_option("-ksp_type") || has_option("-pc_type") || has_option("-sub_") ||
         has_option("-ksp_diagonal_scale");
}

PetscErrorCode precondition_by_star(PC preconditioner, Vec in, Vec out) {
  StarMatrix* star = nullptr;
  static_cast<void>(PCShellGetContext(preconditioner, &star));
  star->precondition((*Read(in)).data(), (*Written(out)).data());
  return {};
}

/// Lends an array to a vector for a scope.
class Lent {
 public:
  Lent(const Vector& vector, const double* values) : vector_(vector.get()) {
    check(VecPlaceArray(vector_, values));
  }
  ~Lent() { static_cast<void>(VecResetArray(vector_)); }
  Lent(const Lent&) = delete;
  Lent& operator=(const Lent&) = delete;

 private:
  Vec vector_;
};

/// An exception must not pass through PETSc, so a stop cuts the iterations short.
PetscErrorCode end_if_asked(KSP krylov, PetscInt iteration, double /*residual*/,
                            void* /*context*/) {
  constexpr int iterations_between_looks = 4;
  if (iteration == 0 || iteration % iterations_between_looks != 0 || !must_stop()) return {};
  return KSPSetTolerances(krylov, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT, 1);
}

}  // namespace

KrylovSolver::KrylovSolver(const Grid& grid, const std::vector<const Field*>& fractions)
    : grid_(grid),
      dmda_(grid, static_cast<int>(fractions.size())),
      residual_(dmda_.vector()),
      correction_(dmda_.vector()),
      tolerance_(default_tolerance),
      unknowns_(node_count(grid.box()) * static_cast<double>(fractions.size())),
      column_sums_(grid.owned().size() * fractions.size()) {
  shares_.reserve(column_sums_.size());
  for (const Field* open : fractions) {
    for_each_node(grid.owned(), [&](const Index& node) {
      const double part = open != nullptr && (*open)[node] > 0 ? (*open)[node] : 1;
      shares_.push_back(part * grid.volume(node) / grid.cell_volume());
    });
  }
  check(PetscOptionsGetReal(nullptr, nullptr, "-ksp_rtol", &tolerance_, nullptr));
}

double KrylovSolver::bytes(const Grid& grid, int directions) {
  // Each entry stands in the matrix, its maps, a copy for hypre, and the coarser levels.
  constexpr double per_entry = 10;
  return grid.field_bytes() *
         (restart + 14 + per_entry * (directions + 1) + 2 * grid.dimension() + 3);
}

/// Each state has a column. A layer has first its diagonals, then the jumps of one direction after
/// another, and then its switches.
void KrylovSolver::lay_out(Layers layers) {
  entries_.resize(grid_.owned().size() * (directions_ + layers.size()));
  blocks_.clear();
  for (int layer = 0; layer < std::ssize(layers); ++layer) {
    blocks_.emplace_back(Index{}, layer, layer);
    for (const Index& direction : layers[layer]->directions)
      blocks_.emplace_back(direction, layer, layer);
    for (const auto& entry : layers[layer]->switches)
      blocks_.emplace_back(Index{}, layer, entry.first);
  }
  krylov_ = {};
  matrix_ = {};
  star_.reset();
  if (std::ssize(blocks_) == 1 + 2 * grid_.dimension() && !options_name_a_method()) wrap_star();
}

void KrylovSolver::wrap_star() {
  const auto size = static_cast<PetscInt>(grid_.owned().size());
  shell_ = {};
  check(MatCreateShell(communicator(), size, size, PETSC_DETERMINE, PETSC_DETERMINE,
                       &star_.emplace(grid_), shell_.receive()));
  PetscErrorCode (*const multiply)(Mat, Vec, Vec) = [](Mat matrix, Vec in, Vec out) {
    StarMatrix* star = nullptr;
    static_cast<void>(MatShellGetContext(matrix, &star));
    star->multiply((*Read(in)).data(), (*Written(out)).data());
    return PetscErrorCode{};
  };
  check(MatShellSetOperation(shell_.get(), MATOP_MULT, reinterpret_cast<void (*)()>(multiply)));
}

void KrylovSolver::fill_matrix() {
  if (matrix_.get() == nullptr) {
    std::vector<PetscInt> rows;
    std::vector<PetscInt> columns;
    rows.reserve(entries_.size());
    columns.reserve(entries_.size());
    for (const auto& block : blocks_) {
      for_each_node(grid_.owned(), [&](const Index& node) {
        const auto& [direction, from, to] = block;
        Index target = node;
        for (int a = 0; a < grid_.dimension(); ++a)
          target[a] = fold(grid_.axis(a), node[a] + direction[a]);
        rows.push_back(dmda_.number(target, to));
        columns.push_back(dmda_.number(node, from));
      });
    }
    matrix_ = dmda_.matrix(rows, columns);
  }
  check(MatSetValuesCOO(matrix_.get(), entries_.data(), INSERT_VALUES));
}

void KrylovSolver::set(Layers layers, double step, std::span<const double> keep) {
  std::size_t directions = 0;
  for (const Jumps* jumps : layers) directions += jumps->directions.size() + jumps->switches.size();
  if (std::exchange(directions_, directions) != directions) lay_out(layers);
  const std::size_t count = grid_.owned().size();
  double stiffness = 1;
  double* next = entries_.data();
  for (std::size_t layer = 0; layer < layers.size(); ++layer) {
    const Jumps& jumps = *layers[layer];
    const double* shares = &shares_[layer * count];
    double* diagonal = std::exchange(next, next + count);
    std::fill_n(diagonal, count, 0.0);
    const auto add = [&](const std::vector<double>& rates) {
      for (std::size_t i = 0; i < count; ++i) diagonal[i] -= next[i] = -step * rates[i] * shares[i];
      next += count;
    };
    std::ranges::for_each(jumps.rates, add);
    for (const auto& entry : jumps.switches) add(entry.second);
    for (std::size_t i = 0, at = layer * count; i < count; ++i, ++at) {
      column_sums_[at] = (keep.empty() ? 1 : keep[at]) + step * jumps.leak[i];
      stiffness = std::max(stiffness, diagonal[i]);
      diagonal[i] += column_sums_[at] * shares[i];
    }
  }
  star_ ? star_->set(entries_) : fill_matrix();
  stiffness_ = global_max(stiffness);
  fresh_ = false;
  work_ += 4 * node_count(grid_.box()) * static_cast<double>(directions_);
}

void KrylovSolver::choose_preconditioner(double stiffness) {
  const bool multigrid = stiffness > (multigrid_ ? stiff / 2 : stiff);
  if (krylov_.get() == nullptr || multigrid != multigrid_) {
    multigrid_ = multigrid;
    built_for_ = 0;
    krylov_ = {};
    check(KSPCreate(communicator(), krylov_.receive()));
    KSP krylov = krylov_.get();
    if (star_ && multigrid && matrix_.get() == nullptr) fill_matrix();
    check(KSPSetOperators(krylov, product(), multigrid ? matrix_.get() : product()));
    check(KSPSetType(krylov, KSPGMRES));
    check(KSPGMRESSetRestart(krylov, restart));
    check(KSPSetPCSide(krylov, PC_RIGHT));
    check(KSPSetTolerances(krylov, tolerance_, 0, PETSC_DEFAULT, most_iterations));
    PC preconditioner = nullptr;
    check(KSPGetPC(krylov, &preconditioner));
    const PCType cycle = has_hypre ? PCHYPRE : PCGAMG;
    const PCType factors = has_mumps ? PCLU : PCASM;
    const PCType incomplete = star_ ? PCSHELL : PCBJACOBI;
    check(PCSetType(preconditioner, !multigrid ? incomplete : (factorises_ ? factors : cycle)));
    if (star_ && !multigrid) {
      check(PCShellSetContext(preconditioner, &*star_));
      check(PCShellSetApply(preconditioner, precondition_by_star));
    }
    if (multigrid && factorises_ && has_mumps)
      check(PCFactorSetMatSolverType(preconditioner, MATSOLVERMUMPS));
    const auto substitutes = options_of_substitutes(multigrid, factorises_);
    const DefaultOption coarsening("-pc_hypre_boomeramg_coarsen_type", "HMIS");
    const DefaultOption interpolation("-pc_hypre_boomeramg_interp_type", "ext+i");
    const DefaultOption truncation("-pc_hypre_boomeramg_P_max", "4");
    const DefaultOption order("-pc_hypre_boomeramg_no_CF", "true");
    const DefaultOption down("-pc_hypre_boomeramg_relax_type_down", "l1-Gauss-Seidel");
    const DefaultOption up("-pc_hypre_boomeramg_relax_type_up", "backward-l1-Gauss-Seidel");
    check(KSPSetFromOptions(krylov));
    check(KSPMonitorSet(krylov, end_if_asked, nullptr, nullptr));
    check(KSPSetDiagonalScaleFix(krylov, PETSC_TRUE));  // The matrix serves many solves.
  }
  if (fresh_ && built_for_ > 0) return;
  fresh_ = !multigrid_ || stiffness > reusable * built_for_ || reusable * stiffness < built_for_;
  check(KSPSetReusePreconditioner(krylov_.get(), fresh_ ? PETSC_FALSE : PETSC_TRUE));
  if (!fresh_) return;
  if (star_) multigrid_ ? fill_matrix() : star_->factorise();
  built_for_ = stiffness;
  best_pace_ = HUGE_VAL;
  work_ += node_count(grid_.box()) * (multigrid_ ? 200 : 15) * static_cast<double>(directions_);
}

/// Zeroes the residual of each layer in which it is below that part of b, so that a layer with
/// little mass is not lost in the rounding of the others. Returns the norms of b and of the
/// residual over those that are left.
std::array<double, 2> KrylovSolver::keep_unsolved(std::span<const double> b, double part) {
  const std::size_t count = grid_.owned().size();
  double* residual = nullptr;
  check(VecGetArray(residual_.get(), &residual));
  std::vector<double> squares;
  for (std::size_t first = 0; first < b.size(); first += count) {
    for (const double* values : {&b[first], static_cast<const double*>(residual + first)})
      squares.push_back(rows::dot(values, values, static_cast<int>(count)));
  }
  check(VecRestoreArray(residual_.get(), &residual));
  reduce(squares, {});
  check(VecGetArray(residual_.get(), &residual));
  std::array<double, 2> sums{};
  for (std::size_t k = 0; 2 * k < squares.size(); ++k) {
    if (squares[2 * k + 1] <= part * part * squares[2 * k]) {
      std::fill_n(residual + k * count, count, 0.0);
    } else {
      sums = {sums[0] + squares[2 * k], sums[1] + squares[2 * k + 1]};
    }
  }
  check(VecRestoreArray(residual_.get(), &residual));
  return {std::sqrt(sums[0]), std::sqrt(sums[1])};
}

/// For a method that stops after a fixed number of iterations, and so measures no residual.
bool KrylovSolver::has_reduced(double wanted) const {
  const Vector rest = dmda_.vector();
  check(MatMult(product(), correction_.get(), rest.get()));
  check(VecAXPY(rest.get(), -1, residual_.get()));
  double norm = 0;
  check(VecNorm(rest.get(), NORM_2, &norm));
  return norm <= wanted;
}

/// Solves for the correction to the guess, whose rounding is then that of the correction alone.
bool KrylovSolver::iterate(std::span<const double> b, std::span<double> x, double enough,
                           bool repeated) {
  Vec residual = residual_.get();
  Vec correction = correction_.get();
  {
    const Lent guess(correction_, x.data());
    check(MatMult(product(), correction, residual));
  }
  {
    const Lent right(correction_, b.data());
    check(VecAYPX(residual, -1, correction));
  }
  const auto [size, left] = keep_unsolved(b, (enough > 0 ? 1e-4 : 1) * tolerance_);
  if (!std::isfinite(left)) return false;
  if (left == 0) return true;
  const double reduction =
      std::min(0.5, enough > 0 ? enough : tolerance_ * std::max(1.0, size / left));

  choose_preconditioner(stiffness_);
  KSP krylov = krylov_.get();
  check(KSPSetTolerances(krylov, reduction, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  {
    const auto substitutes = options_of_substitutes(multigrid_, factorises_);
    check(KSPSolve(krylov, residual, correction));
  }
  stop_if_agreed();
  KSPConvergedReason reason{};
  PetscInt iterations = 0;
  check(KSPGetConvergedReason(krylov, &reason));
  check(KSPGetIterationNumber(krylov, &iterations));
  traffic().linear_solves += 1;
  traffic().krylov_iterations += static_cast<double>(iterations);
  work_ += node_count(grid_.box()) * (multigrid_ ? 25 : 6) *
           static_cast<double>(directions_ * iterations);
  const double pace = static_cast<double>(iterations) / (1 - std::log10(reduction));
  best_pace_ = std::min(best_pace_, std::max(pace, 0.7));
  if (!fresh_ && (reason < 0 || pace > tolerated_slowing * best_pace_)) built_for_ = 0;
  if (reason < 0 || (reason == KSP_CONVERGED_ITS && !has_reduced(std::max(reduction, 1e-6) * left)))
    return false;
  {
    const Lent solution(residual_, x.data());
    check(VecAXPY(residual, 1, correction));
  }
  // A bad guess for a long step has so large a residual that one solve cannot remove it all.
  return enough > 0 || left <= 10 * size || repeated || iterate(b, x, 0, true);
}

void KrylovSolver::balance(std::span<const double> b, std::span<double> x) const {
  // Sums of millions of terms need the longer type to stay below 1e-15.
  std::array<long double, 3> totals{};
  double lowest = 0;
  constexpr std::size_t piece = 128;
  std::array<double, piece> part{};
  for (std::size_t at = 0; at < x.size(); at += piece) {
    const int count = static_cast<int>(std::min(piece, x.size() - at));
    totals[0] += rows::sum(&b[at], count);
    lowest = std::max(lowest, -rows::min(&b[at], count));
    if (rows::min(&x[at], count) >= 0) {
      totals[1] += rows::dot(&column_sums_[at], &x[at], count);
      continue;
    }
    for (const int sign : {1, -1}) {
      for (int i = 0; i < count; ++i) part[i] = std::max(sign * x[at + i], 0.0);
      totals[sign > 0 ? 1 : 2] += sign * rows::dot(&column_sums_[at], part.data(), count);
    }
  }
  std::array<double, 3> sums{};
  std::ranges::copy(totals, sums.begin());
  reduce(sums, {&lowest, 1});
  // If b is nowhere negative, nor is the solution, and zero is nearer to it than a negative entry.
  if (lowest == 0) sums[2] = 0;
  const double size = sums[1] - sums[2];
  const double change = size > 0 ? (sums[0] - sums[1] - sums[2]) / size : 0;
  for (double& mass : x) mass = lowest > 0 || mass > 0 ? mass + change * std::abs(mass) : 0;
}

bool KrylovSolver::solve(std::span<const double> b, std::span<double> x, double enough) {
  for (std::size_t i = 0; i < x.size(); ++i) x[i] /= shares_[i];
  bool converged = iterate(b, x, enough) || (!fresh_ && iterate(b, x, enough));
  if (!converged && multigrid_ && can_factorise(grid_, unknowns_) &&
      !std::exchange(factorises_, true)) {
    krylov_ = {};
    converged = iterate(b, x, enough);
  }
  for (std::size_t i = 0; i < x.size(); ++i) x[i] *= shares_[i];
  if (!converged) return false;
  balance(b, x);
  return true;
}

}  // namespace fpk
