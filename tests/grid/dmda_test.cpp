#include "grid/dmda.hpp"

#include "support.hpp"

namespace fpk::test {

// A matrix that moves each node's value further than any block is wide.
TEST(Grid, TheDmdaNumbersNodesAsItsMatricesDo) {
  for (int dimension = 1; dimension <= 3; ++dimension) {
    const Grid grid(cube(dimension, 0, 1, 9, Boundary::periodic));
    const Dmda dmda(grid);
    const auto source = [&](Index node) {
      for (int a = 0; a < dimension; ++a) node[a] = fold(grid.axis(a), node[a] + 4 + a);
      return node;
    };
    std::vector<PetscInt> rows;
    std::vector<PetscInt> columns;
    std::vector<double> values;
    for_each_node(grid.owned(), [&](const Index& node) {
      rows.push_back(dmda.number(node));
      columns.push_back(dmda.number(source(node)));
      values.push_back(static_cast<double>(grid.whole().offset(node)));
    });
    const Vector from = dmda.vector();
    const Vector to = dmda.vector();
    check(VecSetValues(from.get(), static_cast<PetscInt>(rows.size()), rows.data(), values.data(),
                       INSERT_VALUES));
    check(VecAssemblyBegin(from.get()));
    check(VecAssemblyEnd(from.get()));
    const Matrix matrix = dmda.matrix(rows, columns);
    check(MatSetValuesCOO(matrix.get(), std::vector<double>(rows.size(), 1).data(), INSERT_VALUES));
    check(MatMult(matrix.get(), from.get(), to.get()));
    const double* moved = nullptr;
    check(VecGetArrayRead(to.get(), &moved));
    for_each_node(grid.owned(), [&](const Index& node) {
      EXPECT_EQ(moved[grid.owned().offset(node)], grid.whole().offset(source(node)));
    });
    check(VecRestoreArrayRead(to.get(), &moved));
  }
}

}  // namespace fpk::test
