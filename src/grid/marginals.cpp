#include "grid/marginals.hpp"

#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

namespace fpk {

std::vector<Plane> marginal_planes(const Box& box) {
  std::vector<Plane> planes;
  for (int a = 0; box.dimension() > spatial_axes && a < box.dimension(); ++a) {
    for (int b = a + 1; b < box.dimension(); ++b) planes.push_back({a, b});
  }
  return planes;
}

Marginals marginals_of(const Field& density) {
  const Grid& grid = density.grid();
  const Index& nodes = grid.whole().end;
  Marginals marginals;
  for (const Plane& plane : marginal_planes(grid.box()))
    marginals[plane].resize(std::size_t{1} * nodes[plane[0]] * nodes[plane[1]]);
  const auto length = [&](int a, int index) {
    return grid.width(a, index) * grid.axis(a).spacing();
  };
  for_each_row(density.owned_support(), [&](const Row& row) {
    const double mass = density.row_integral(row);
    const double area =
        grid.cross_section(row.first) * grid.cell_volume() * grid.cells_per_length(0);
    for (auto& [plane, values] : marginals) {
      const auto [a, b] = plane;
      double* sum = &values[std::size_t{1} * row.first[b] * nodes[a] + row.first[a]];
      if (a == 0) {
        rows::combine(sum, 1, sum, area / length(b, row.first[b]), density.at(row.first),
                      row.count);
      } else {
        *sum += mass / (length(a, row.first[a]) * length(b, row.first[b]));
      }
    }
  });
  for (auto& marginal : marginals) reduce(marginal.second, {});
  return marginals;
}

}  // namespace fpk
