#include "grid/resample.hpp"
#include "grid/restriction.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

Box graded_plane(int cells) {
  Box box = cube(2, 1, 50, cells);
  box.axes[0].grid = Grading::logarithmic();
  box.axes[1].grid = Grading([](double s) { return std::exp(2 * s); });
  box.axes[1].sides = {Boundary::periodic, Boundary::periodic};
  return box;
}

TEST(Grid, AnIndexIsTheInverseOfACoordinate) {
  const Box box = graded_plane(20);
  EXPECT_NEAR(box.axes[0].coordinate(10), std::sqrt(50), 1e-14);
  EXPECT_NEAR(box.axes[1].coordinate(-10), 1 + 49 / (1 + std::numbers::e) - 49, 1e-13);
  for (const Axis& axis : box.axes) {
    for (const double index : {-0.5, 0.0, 3.3, 19.9, 20.0, 20.4})
      EXPECT_NEAR(axis.index(axis.coordinate(index)), index, 1e-12);
  }
}

TEST(Grid, UnequalCellsIntegrateALineExactlyAndKeepMassBetweenGrids) {
  const Grid fine(graded_plane(31));
  const Grid coarse(graded_plane(16));
  const Grid equal(cube(2, 1, 50, 23));
  const Field line = sampled(fine, [](const Point& at) { return at[0]; });
  const double integral = 49 * 49 * 25.5;
  EXPECT_NEAR(mass(line) / integral, 1, 1e-14);
  Field restricted(coarse);
  Restriction(fine, coarse).apply(line, restricted);
  EXPECT_NEAR(mass(restricted) / integral, 1, 1e-13);
  Field moved(equal);
  Transfer(fine, equal).apply(line, moved);
  EXPECT_NEAR(mass(moved) / integral, 1, 1e-13);
}

}  // namespace
}  // namespace fpk::test
