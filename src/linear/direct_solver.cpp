#include "linear/direct_solver.hpp"

#include <petscksp.h>

#include <numeric>

#include "grid/dmda.hpp"
#include "parallel/options.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

/// Up to this many unknowns, each rank factorises a copy.
constexpr double most_copied = 20000;

}  // namespace

struct DirectSolver::State {
  void assemble(std::span<const Proxy> proxies);

  const Stencil& stencil;
  std::size_t line;                  ///< The unknowns of a node.
  std::vector<double> weights = {};  ///< Of the rows: the inverse diagonal, or 0 if there is none.
  Matrix matrix = {};
  Vector right = {};
  Vector solution = {};
  Handle<PC, PCDestroy> factors = {};
};

void DirectSolver::State::assemble(std::span<const Proxy> proxies) {
  const Lattice& lattice = stencil.lattice();
  const int levels = stencil.levels();
  const auto size = static_cast<PetscInt>(line * lattice.owned().size());
  check(VecCreateMPI(communicator(), size, PETSC_DETERMINE, right.receive()));
  check(VecDuplicate(right.get(), solution.receive()));
  PetscInt first = 0;
  check(VecGetOwnershipRange(right.get(), &first, nullptr));
  std::vector<double> starts(lattice.places(), -1);
  for (std::size_t node = 0; node < lattice.owned().size(); ++node)
    starts[lattice.owned()[node]] = static_cast<double>(first + node * line);
  lattice.fetch(starts);

  std::vector<PetscInt> rows;
  std::vector<PetscInt> columns;
  std::vector<double> values;
  weights.assign(size, 0);
  for (const int place : lattice.owned()) {
    for (const Stencil::Entry& entry : stencil.entries()) {
      const Proxy& proxy = proxies[entry.column];
      if (proxy.weight == 0 || starts[place + entry.stride] < 0) continue;
      for (int n = 0; n < levels; ++n) {
        const double value = proxy.weight * stencil.line(entry, place)[n];
        if (value == 0) continue;
        rows.push_back(static_cast<PetscInt>(starts[place]) + entry.row * levels + n);
        columns.push_back(static_cast<PetscInt>(starts[place + entry.stride]) +
                          proxy.field * levels + n + entry.lag);
        values.push_back(value);
        if (rows.back() == columns.back()) weights[rows.back() - first] += value;
      }
    }
  }
  for (double& weight : weights) weight = weight != 0 ? 1 / weight : 0;
  for (std::size_t k = 0; k < values.size(); ++k) values[k] *= weights[rows[k] - first];
  // PETSc's orderings take the pattern for a symmetric one. A line needs no ordering.
  const std::size_t count = is_steady_line(stencil) ? 0 : rows.size();
  for (std::size_t k = 0; k < count; ++k) {
    rows.push_back(columns[k]);
    columns.push_back(rows[k]);
  }
  values.resize(rows.size());
  for (PetscInt row = 0; row < size; ++row) {
    rows.push_back(first + row);
    columns.push_back(first + row);
    values.push_back(weights[row] != 0 ? diagonal_excess : 1);
  }
  check(MatCreate(communicator(), matrix.receive()));
  check(MatSetSizes(matrix.get(), size, size, PETSC_DETERMINE, PETSC_DETERMINE));
  check(MatSetType(matrix.get(), MATAIJ));
  check(MatSetPreallocationCOO(matrix.get(), std::ssize(rows), rows.data(), columns.data()));
  check(MatSetValuesCOO(matrix.get(), values.data(), INSERT_VALUES));
}

bool DirectSolver::takes([[maybe_unused]] double unknowns) {
#ifdef PETSC_HAVE_MUMPS
  return true;
#else
  return rank_count() == 1 || unknowns <= most_copied;
#endif
}

DirectSolver::DirectSolver(const Stencil& stencil, std::span<const Proxy> proxies)
    : state_(new State{stencil, std::size_t{1} * stencil.fields() * stencil.levels()}) {
  state_->assemble(proxies);
  check(PCCreate(communicator(), state_->factors.receive()));
  PC factors = state_->factors.get();
  check(PCSetOptionsPrefix(factors, "coarse_"));
  check(PCSetOperators(factors, state_->matrix.get(), state_->matrix.get()));
  const double unknowns = stencil.lattice().nodes() * static_cast<double>(state_->line);
  const bool shared = rank_count() > 1 && unknowns > most_copied && takes(unknowns);
  check(PCSetType(factors, shared || rank_count() == 1 ? PCLU : PCREDUNDANT));
  if (shared) check(PCFactorSetMatSolverType(factors, MATSOLVERMUMPS));
  const char* ordering = is_steady_line(stencil)                            ? MATORDERINGNATURAL
                         : stencil.levels() > 4 * stencil.lattice().nodes() ? MATORDERINGRCM
                                                                            : MATORDERINGND;
  const DefaultOption option(shared              ? "-coarse_mat_mumps_icntl_14"
                             : rank_count() == 1 ? "-coarse_pc_factor_mat_ordering_type"
                                                 : "-coarse_redundant_pc_factor_mat_ordering_type",
                             shared ? "100" : ordering);
  check(PCSetFromOptions(factors));
  check(PCSetUp(factors));
}

DirectSolver::~DirectSolver() = default;

void DirectSolver::solve(std::span<const double> right, std::span<double> x) {
  State& state = *state_;
  const std::vector<int>& places = state.stencil.lattice().owned();
  const auto at = [&](std::size_t i) {
    return state.line * places[i / state.line] + i % state.line;
  };
  double* in = nullptr;
  check(VecGetArray(state.right.get(), &in));
  for (std::size_t i = 0; i < state.weights.size(); ++i) in[i] = state.weights[i] * right[at(i)];
  check(VecRestoreArray(state.right.get(), &in));
  check(PCApply(state.factors.get(), state.right.get(), state.solution.get()));
  const double* out = nullptr;
  check(VecGetArrayRead(state.solution.get(), &out));
  for (std::size_t i = 0; i < state.weights.size(); ++i) x[at(i)] = out[i];
  check(VecRestoreArrayRead(state.solution.get(), &out));
}

}  // namespace fpk
