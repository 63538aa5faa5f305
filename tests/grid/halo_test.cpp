#include "grid/halo.hpp"

#include <petscdmda.h>

#include "grid/dmda.hpp"
#include "parallel/log.hpp"
#include "parallel/session.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

Axis line(int cells) { return {0, 1.0 * cells, cells}; }
Axis ring(int cells) { return {0, 1.0 * cells, cells, {Boundary::periodic, Boundary::periodic}}; }

std::vector<Box> boxes() {
  return {{{line(15)}},           {{ring(15)}},         {{line(8), ring(9)}},
          {{ring(14), line(13)}}, {{ring(7), ring(8)}}, {{line(8), ring(7), line(3)}}};
}

/// A number that tells the node for which a ghost stands.
double label(const Grid& grid, Index node) {
  for (int a = 0; a < grid.dimension(); ++a) {
    const int cells = grid.axis(a).cells;
    int& index = node[a];
    if (grid.axis(a).periodic()) index = (index + 100 * cells) % cells;
    while (index < 0 || index > cells) index = index < 0 ? -index : 2 * cells - index;
  }
  return 1 + node[0] + 1000 * node[1] + 1e6 * node[2];
}

Field labelled(const Grid& grid, const Index& margin = {}) {
  Field field(grid, margin);
  for_each_node(grid.owned(), [&](const Index& node) { field[node] = label(grid, node); });
  return field;
}

int wrong_labels(const Field& field, const Block& block) {
  int wrong = 0;
  for_each_node(
      block, [&](const Index& node) { wrong += field[node] != label(field.grid(), node) ? 1 : 0; });
  return wrong;
}

/// From none to more than twice round the box, on all axes or on some.
std::vector<Index> widths(const Grid& grid) {
  std::vector<Index> all{{0, 0, 0}, {1, 0, 0}, {0, 2, 0},  {1, 1, 1},
                         {3, 3, 3}, {5, 9, 1}, {33, 19, 4}};
  for (Index& width : all) std::fill(width.begin() + grid.dimension(), width.end(), 0);
  return all;
}

}  // namespace

TEST(Grid, HalosReachAnyDistance) {
  for (const Box& box : boxes()) {
    const Grid grid(box);
    for (const Index& width : widths(grid)) {
      Field field = labelled(grid);
      field.fill_halo(width);
      EXPECT_EQ(wrong_labels(field, grid.owned().grown(width)), 0)
          << describe(box) << ' ' << width[0];
    }
  }
}

TEST(Grid, AddingHalosIsTheAdjointOfFetchingThem) {
  for (const Box& box : boxes()) {
    const Grid grid(box);
    for (const Index& width : widths(grid)) {
      Field nodes = labelled(grid, width);
      fetch_halos(std::array{Halo{&nodes, width}});
      // Whole numbers make the sums exact.
      std::array ghosts{Field(grid, width), Field(grid, width)};
      std::array<double, 3> products{};
      for_each_node(grid.owned().grown(width), [&](const Index& node) {
        ghosts[0][node] = ghosts[1][node] = (node[0] * node[1] + 2 * node[2] + node[0]) % 5;
        products[2] += ghosts[0][node] * nodes[node];
      });
      add_halos(std::array{Halo{ghosts.data(), width}, Halo{&ghosts[1], width}});
      for_each_node(grid.owned(), [&](const Index& node) {
        for (int i = 0; i < 2; ++i) products[i] += ghosts[i][node] * nodes[node];
      });
      reduce(products, {});
      EXPECT_EQ(products[0], products[2]) << describe(box) << ' ' << width[0];
      EXPECT_EQ(products[1], products[2]) << describe(box) << ' ' << width[0];
    }
  }
}

TEST(Grid, AFieldIsALocalVectorOfItsDmda) {
  for (const Box& box : boxes()) {
    const Grid grid(box);
    for (int width = 0; width <= grid.widest_stencil(); width += 1 + width) {
      Field by_petsc = labelled(grid, {width, 0, 0});
      Vec local = by_petsc.vec();
      DM dm = nullptr;
      check(VecGetDM(local, &dm));
      ASSERT_EQ(dm, grid.dm(width));
      std::array<PetscInt, 6> corners{};
      check(DMDAGetCorners(dm, corners.data(), &corners[1], &corners[2], &corners[3], &corners[4],
                           &corners[5]));
      for (int a = 0; a < 3; ++a) {
        EXPECT_EQ(corners[a], grid.owned().begin[a]);
        EXPECT_EQ(corners[3 + a], grid.owned().extent(a));
      }
      Vector global;
      check(DMCreateGlobalVector(dm, global.receive()));
      by_petsc.store(*Written(global.get()));
      check(DMGlobalToLocal(dm, global.get(), INSERT_VALUES, local));
      Field own = labelled(grid, grid.on_all_axes(width));
      fetch_halos(std::array{Halo{&own, grid.on_all_axes(width)}});
      EXPECT_TRUE(std::ranges::equal(*Read(local), *Read(own.vec())))
          << describe(box) << ' ' << width;
    }
  }
}

TEST(Grid, TheVectorOfAFieldSeesItsChanges) {
  const Grid grid(Box{{line(15)}});
  Field field(grid);
  for (const double value : {1.0, 2.0}) {
    field.fill(grid.owned(), value);
    double norm = 0;
    check(VecNorm(field.vec(), NORM_MAX, &norm));
    EXPECT_EQ(norm, value);
  }
}

TEST(Grid, HalosFollowARegion) {
  const Grid grid(Box{{line(99), ring(90)}});
  const Index width{2, 3, 0};
  for (int from = 0; from < 90; from += 3) {
    const Block region = grid.whole().slab(0, from, from + 12).slab(1, 87 - from, 97 - from);
    std::array fields{labelled(grid), labelled(grid)};
    fill_halos(std::array{Halo{fields.data(), width, region}, Halo{&fields[1], width}});
    const Block read = region.intersection(grid.owned());
    EXPECT_EQ(read.empty() ? 0 : wrong_labels(fields[0], read.grown(width)), 0) << from;
    EXPECT_EQ(wrong_labels(fields[1], grid.owned().grown(width)), 0) << from;
  }
}

TEST(Grid, TheHaloOfARegionOrASupportIsSmaller) {
  const Grid grid(Box{{line(199), line(199)}});
  Field field(grid);
  const auto bytes = [&](const Block& region, bool by_support) {
    const double before = traffic().bytes;
    fill_halos(std::array{Halo{&field, {2, 2, 0}, region, by_support}});
    return global_sum(traffic().bytes - before);
  };
  const Block middle{{90, 90, 0}, {110, 110, 1, 1, 1, 1}};
  field.set_support(middle);
  const double whole = bytes(grid.whole(), false);
  EXPECT_EQ(whole > 0, rank_count() > 1);
  EXPECT_LE(bytes(middle, false), whole / 4);
  EXPECT_LE(bytes(grid.whole(), true), whole / 4);
}

}  // namespace fpk::test
