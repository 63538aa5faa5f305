#include "linear/linear_solver.hpp"

#include "linear/krylov_solver.hpp"
#include "linear/layered_line_solver.hpp"
#include "linear/line_solver.hpp"

namespace fpk {

std::unique_ptr<LinearSolver> LinearSolver::make(const Grid& grid,
                                                 const std::vector<const Field*>& fractions) {
  if (grid.dimension() > 1) return std::make_unique<KrylovSolver>(grid, fractions);
  if (fractions.size() == 1) return std::make_unique<LineSolver>(grid);
  return std::make_unique<LayeredLineSolver>(grid, fractions.size());
}

double LinearSolver::bytes(const Grid& grid, int directions, int layers) {
  if (grid.dimension() > 1) return KrylovSolver::bytes(grid, directions + (layers > 1 ? 2 : 0));
  return layers == 1 ? LineSolver::bytes(grid) : LayeredLineSolver::bytes(grid, layers);
}

}  // namespace fpk
