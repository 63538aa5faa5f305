#include "grid/jump_averages.hpp"

#include "support.hpp"

namespace fpk::test {
namespace {

using Function = std::function<double(const Point&)>;

/// The values at the nodes, with the averages in their places.
Field mended(const Grid& grid, const Function& function) {
  std::vector<double> values;
  for_each_node(grid.owned(),
                [&](const Index& node) { values.push_back(function(grid.position(node))); });
  Field field(grid);
  field.load(values);
  const auto at_points = [&](const JumpAverages::Points& at, std::span<double> out) {
    for (std::size_t i = 0; i < out.size(); ++i) {
      Point point{};
      for (int a = 0; a < grid.dimension(); ++a) point[a] = at[a][i];
      out[i] = function(point);
    }
  };
  JumpAverages(grid, {true, grid.dimension() > 1, grid.dimension() > 2}, at_points)
      .find(grid.owned(), values,
            [&](const JumpAverages::Cut& cut) { field[cut.node] = cut.average; });
  return field;
}

}  // namespace

TEST(Grid, AJumpCountsWhereItIs) {
  const Grid grid(cube(1, 0, 1, 20));
  // On a node, on a face, and anywhere.
  for (const double edge : {0.3, 0.325, 0.4137}) {
    EXPECT_NEAR(mass(mended(grid, [=](const Point& p) { return p[0] > edge ? 3 : 1; })),
                3 - 2 * edge, 1e-11);
  }
}

TEST(Grid, ASignCountsWhereItsZeroIsHit) {
  const Grid grid(cube(1, 0, 1, 16));
  for (const double edge : {0.25, 0.25 + 1. / 64}) {
    const auto sign = [=](const Point& p) { return p[0] == edge ? 2 : (p[0] > edge ? 3 : 1); };
    EXPECT_NEAR(mass(mended(grid, sign)), 3 - 2 * edge, 1e-11);
  }
}

TEST(Grid, CurvedJumpsGiveTheVolumeOfABall) {
  for (const auto& [dimension, cells, volume] : {std::tuple{2, 47, pi}, {3, 29, 4 * pi / 3}}) {
    const Grid grid(cube(dimension, -1.2, 1.1, cells));
    const auto ball = [](const Point& p) { return std::hypot(p[0], p[1], p[2]) < 1 ? 1 : 0; };
    EXPECT_NEAR(mass(mended(grid, ball)) / volume, 1, 3e-4) << dimension;
  }
}

TEST(Grid, AJumpAtTheSeamOfARingCounts) {
  const Grid grid(cube(1, 0, 1, 20, Boundary::periodic));
  EXPECT_NEAR(mass(mended(grid, [](const Point& p) { return p[0]; })), 0.5, 1e-11);
}

TEST(Grid, WhatDoesNotJumpKeepsItsValuesAtTheNodes) {
  const Grid grid(cube(2, 0, 1, 20));
  for (const Function& function : std::vector<Function>{
           [](const Point& p) { return std::sin(9 * p[0]) * std::cos(7 * p[1]); },
           [](const Point& p) { return std::abs(p[0] - 0.41) + std::sqrt(std::abs(p[1] - 0.77)); },
           [](const Point& p) { return p[0] <= 0 ? 1 : 0; }}) {
    const Field field = mended(grid, function);
    for_each_node(grid.owned(), [&](const Index& node) {
      EXPECT_EQ(field[node], function(grid.position(node)));
    });
  }
}

}  // namespace fpk::test
