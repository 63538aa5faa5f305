#include "grid/obstacles.hpp"

#include "coupling/heat_mollifier.hpp"
#include "coupling/mollifier.hpp"
#include "grid/ledger.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

PointFunction condition(int dimension, const std::function<bool(const Point&)>& holds) {
  return [=](const std::array<const double*, 3>& at, double* out, int count) {
    for (int i = 0; i < count; ++i) {
      Point point{};
      for (int a = 0; a < dimension; ++a) point[a] = at[a][i];
      out[i] = holds(point) ? 1 : 0;
    }
  };
}

}  // namespace

TEST(Grid, CutCellsAddUpToTheVolumeOfABall) {
  for (const auto& [dimension, cells, volume, tolerance] :
       {std::tuple{1, 21, 2.0, 1e-6}, {2, 23, pi, 1e-4}, {3, 11, 4 * pi / 3, 2e-3}}) {
    const Grid grid(cube(dimension, -1.2, 1.1, cells));
    const Obstacles ball(grid, condition(dimension, [](const Point& p) {
                           return std::hypot(p[0], p[1], p[2]) < 1;
                         }));
    EXPECT_NEAR(mass(ball.fractions()), volume, tolerance) << dimension;
    EXPECT_FALSE(ball.faint());
  }
}

TEST(Grid, AnEdgeIsFoundAlikeHoweverManyAreSought) {
  const Grid grid(cube(2, 0, 1, 10));
  const Shape disc(grid, condition(2, [](const Point& p) { return std::hypot(p[0], p[1]) < 0.5; }));
  for (const int count : {1, 8, 40}) {
    std::vector<Shape::Crossing> rays(count);
    for (int k = 0; k < count; ++k) rays[k].to = {6 + 0.1 * k, 0.2 * k + 1, 0};
    const std::vector<Shape::Crossing> given = rays;
    disc.narrow(rays);
    for (int k = 0; k < count; ++k) {
      EXPECT_NEAR(rays[k].outer, 5 / std::hypot(rays[k].to[0], rays[k].to[1]), 1e-7);
      Shape::Crossing alone = given[k];
      disc.narrow({&alone, 1});
      EXPECT_EQ(rays[k].outer, alone.outer);
    }
  }
}

TEST(Grid, ALevelSavesCallsAndEvenAWrongOneMovesNoEdge) {
  const Grid grid(cube(1, 0, 1, 10));
  const auto edge = [&](double (*level)(double)) {
    int calls = 0;
    const auto holds = [&](const std::array<const double*, 3>& at, double* out, int count) {
      ++calls;
      for (int i = 0; i < count; ++i) out[i] = at[0][i] * at[0][i] < 0.2 ? 1 : 0;
    };
    const auto rows = [=](const std::array<const double*, 3>& at, double* out, int count) {
      std::transform(at[0], at[0] + count, out, level);
    };
    Shape::Crossing crossing{{4, 0, 0}, {5, 0, 0}};
    Shape(grid, holds, level != nullptr ? rows : PointFunction()).narrow({&crossing, 1});
    return std::pair(crossing.outer, calls);
  };
  const auto [bisected, calls] = edge(nullptr);
  EXPECT_NEAR(bisected, 10 * std::sqrt(0.2) - 4, 1e-7);
  EXPECT_EQ(edge([](double x) { return x - std::sqrt(0.2); }), std::pair(bisected, 1));
  const auto curved = edge([](double x) { return x * x - 0.2; });
  EXPECT_EQ(curved.first, bisected);
  EXPECT_LT(curved.second, calls / 2);
  EXPECT_EQ(edge([](double x) { return x - 0.41; }).first, bisected);
  EXPECT_EQ(edge([](double x) { return std::sqrt(-x); }).first, bisected);
  EXPECT_EQ(edge([](double /*x*/) { return 0.0; }).first, bisected);
}

TEST(Grid, ADoorInAThinWallIsAsWideAsItIs) {
  const Grid grid(cube(2, 0, 1, 16));
  const Obstacles wall(grid, condition(2, [](const Point& p) {
                         return std::abs(p[0] - 0.53) > 0.002 || std::abs(p[1] - 0.41) < 0.01;
                       }));
  double width = 0;
  for_each_node(grid.owned().slab(0, 8, 9), [&](const Index& node) {
    width += wall.apertures(loss::side(0, 1))[grid.owned().offset(node)] / 16;
  });
  EXPECT_NEAR(global_sum(width), 0.02, 0.003);
}

TEST(Coupling, MollifierAmongObstaclesIsTheGaussianInTheOpenAndStopsAtAWall) {
  const Grid grid(cube(2, 0, 1, 96));
  const Obstacles wall(grid, condition(2, [](const Point& p) {
                         return std::abs(p[0] + 0.1 * p[1] - 0.85) > 0.001;
                       }));
  HeatMollifier mollifier(wall.fractions().grid(), &wall, 0.06);
  Field result(grid);
  result.confine(&wall.fractions());
  const auto bump = [](double variance) {
    return [=](const Point& p) {
      return std::exp(-(std::pow(p[0] - 0.3, 2) + p[1] * p[1]) / (2 * variance)) / variance;
    };
  };
  mollifier.apply(sampled(grid, bump(0.0025)), result);
  EXPECT_LT(distance(result, bump(0.0025 + 0.06 * 0.06)), 0.01 / (0.0025 + 0.06 * 0.06));

  Field beside = sampled(grid, [](const Point& p) { return p[0] > 0.6 && p[0] < 0.72 ? 1 : 0; });
  beside.confine(&wall.fractions());
  mollifier.apply(beside, result);
  EXPECT_NEAR(mass(result) / mass(beside), 1, 1e-9);
  EXPECT_EQ(global_sum(result.local_integral(grid.whole().slab(0, 84, 97))), 0);
}

}  // namespace fpk::test
