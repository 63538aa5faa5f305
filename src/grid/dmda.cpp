#include "grid/dmda.hpp"

#include <petscdmda.h>

#include "parallel/options.hpp"

namespace fpk {
namespace {

std::shared_ptr<_p_DM> create_dmda(const Grid& grid, int stencil_width) {
  RankLocal::assert_outside();
  std::array<std::vector<PetscInt>, 3> extents;
  std::array<DMBoundaryType, 3> sides{DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE};
  const int unspread = std::max(0, grid.dimension() - spatial_axes);
  const std::span nodes = std::span(grid.whole().end).subspan(unspread);
  for (int k = 0; k < spatial_axes; ++k) {
    const int a = unspread + k;
    const std::vector<int>& starts = grid.partition()[a];
    for (int part = 0; part < grid.ranks_along(a); ++part)
      extents[k].push_back(starts[part + 1] - starts[part]);
    if (a < grid.dimension())
      sides[k] = grid.axis(a).periodic() ? DM_BOUNDARY_PERIODIC : DM_BOUNDARY_GHOSTED;
  }
  const auto handle = std::make_shared<Handle<DM, DMDestroy>>();
  check(DMDACreate(communicator(), handle->receive()));
  DM dm = handle->get();
  check(PetscObjectSetName(reinterpret_cast<PetscObject>(dm), "fpk"));
  check(DMSetDimension(dm, grid.dimension() - unspread));
  check(DMDASetSizes(dm, nodes[0], nodes[1], nodes[2]));
  check(DMDASetNumProcs(dm, grid.ranks_along(unspread), grid.ranks_along(unspread + 1),
                        grid.ranks_along(unspread + 2)));
  check(DMDASetOwnershipRanges(dm, extents[0].data(), extents[1].data(), extents[2].data()));
  check(DMDASetBoundaryType(dm, sides[0], sides[1], sides[2]));
  check(DMDASetDof(dm, static_cast<PetscInt>(Layout(grid.owned(), {}).stride[unspread])));
  check(DMDASetStencilType(dm, DMDA_STENCIL_BOX));
  check(DMDASetStencilWidth(dm, stencil_width));
  check(DMSetMatrixPreallocateSkip(dm, PETSC_TRUE));
  if (option_value("-dm_view")) check(DMSetUp(dm));  // That shows it.
  return {handle, dm};
}

}  // namespace

DM Grid::bare_dm(int stencil_width) const {
  assert(stencil_width <= widest_stencil_);
  std::shared_ptr<_p_DM>& dm = dms_[stencil_width];
  if (!dm) dm = create_dmda(*this, stencil_width);
  return dm.get();
}

DM Grid::dm(int stencil_width) const {
  DM dm = bare_dm(stencil_width);
  check(DMSetUp(dm));
  return dm;
}

Dmda::Dmda(const Grid& grid, int layers) : grid_(grid), layers_(layers) {
  check(VecGetOwnershipRange(vector().get(), &first_, nullptr));
}

Vector Dmda::vector() const {
  Vector vector;
  const auto size = static_cast<PetscInt>(layers_ * grid_.owned().size());
  check(layers_ == 1 ? DMCreateGlobalVector(grid_.dm(), vector.receive())
                     : VecCreateMPI(communicator(), size, PETSC_DETERMINE, vector.receive()));
  return vector;
}

Matrix Dmda::matrix(std::span<PetscInt> rows, std::span<PetscInt> columns) const {
  Matrix matrix;
  if (layers_ == 1 && grid_.dimension() <= spatial_axes) {
    check(DMCreateMatrix(grid_.dm(), matrix.receive()));
  } else {
    // Multigrid would take a DMDA's several fields for unknowns that it must keep apart.
    const auto size = static_cast<PetscInt>(layers_ * grid_.owned().size());
    check(MatCreate(communicator(), matrix.receive()));
    check(MatSetSizes(matrix.get(), size, size, PETSC_DETERMINE, PETSC_DETERMINE));
    check(MatSetType(matrix.get(), MATAIJ));
  }
  check(MatSetPreallocationCOO(matrix.get(), std::ssize(rows), rows.data(), columns.data()));
  return matrix;
}

PetscInt Dmda::number(const Index& node, int layer) const {
  const Block& owned = grid_.owned();
  if (owned.contains(node))
    return first_ + static_cast<PetscInt>(layer * owned.size() + owned.offset(node));
  // Before a block come the layers of blocks below it, then the rows of its own layer, then the
  // blocks of its own row.
  const Block block = grid_.owner(node).second;
  std::ptrdiff_t before = 0;
  std::ptrdiff_t later = 1;
  const Strides strides = Layout(grid_.whole(), {}).stride;
  for (int a = grid_.dimension() - 1; a >= 0; later *= block.extent(a--))
    before += later * block.begin[a] * strides[a];
  return static_cast<PetscInt>(layers_ * before + layer * block.size() + block.offset(node));
}

}  // namespace fpk
