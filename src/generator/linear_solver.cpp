#include "generator/linear_solver.hpp"

#include "generator/krylov_solver.hpp"
#include "generator/line_solver.hpp"

namespace fpk {

std::unique_ptr<LinearSolver> LinearSolver::make(const Grid& grid) {
  if (grid.dimension() == 1) return std::make_unique<LineSolver>(grid);
  return std::make_unique<KrylovSolver>(grid);
}

double LinearSolver::bytes(const Grid& grid, int directions) {
  return grid.dimension() == 1 ? LineSolver::bytes(grid) : KrylovSolver::bytes(grid, directions);
}

}  // namespace fpk
