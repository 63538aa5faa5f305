#include "grid/handover.hpp"
#include "support.hpp"

namespace fpk::test {

TEST(Grid, BalancedCutsAreAsGoodAsAnyThatFitTheMemory) {
  std::mt19937 random(7);
  for (int trial = 0; trial < 200; ++trial) {
    std::vector<Block> work;
    for (int p = 0; p < 2; ++p) {
      const auto [from, to] = std::minmax({random() % 49, random() % 49});
      work.push_back(
          {{0, static_cast<int>(from), 0}, {3 + 4 * p, static_cast<int>(to), 1, 1, 1, 1}});
    }
    Partition partition{{{0, 9}, {0, 16, 32, 48}, {0, 1}, {0, 1}, {0, 1}, {0, 1}}};
    balance(partition, work);
    const auto fits = [](const std::vector<int>& starts) {
      for (int part = 0; part < 3; ++part) {
        const int extent = starts[part + 1] - starts[part];
        if (extent < 2 || extent > largest_stretch * 16) return false;
      }
      return starts.front() == 0 && starts.back() == 48;
    };
    double best = HUGE_VAL;
    for (int first = 1; first < 48; ++first) {
      for (int second = first; second < 48; ++second) {
        const Partition other{{{0, 9}, {0, first, second, 48}, {0, 1}, {0, 1}, {0, 1}, {0, 1}}};
        if (fits(other[1])) best = std::min(best, heaviest_load(other, work));
      }
    }
    EXPECT_TRUE(fits(partition[1])) << trial;
    EXPECT_EQ(heaviest_load(partition, work), best) << trial;
  }
}

TEST(Grid, AHandoverTakesAFieldToOtherBlocks) {
  const Grid even(cube(3, 0, 1, 20));
  Partition partition = even.partition();
  balance(partition, std::array{Block{{0, 0, 0}, {5, 5, 5, 1, 1, 1}}});
  const Grid uneven(even.box(), &partition);
  EXPECT_EQ(uneven.partition(), partition);
  EXPECT_EQ(partition == even.partition(), even.owned() == even.whole());

  const auto label = [](const Point& at) { return at[0] + 100 * at[1] + 10000 * at[2]; };
  Field given = sampled(even, label);
  Field taken(uneven);
  Handover handover(uneven.owned());
  handover.field("label", given);
  handover.turn();
  handover.field("label", taken);
  EXPECT_EQ(distance(taken, label), 0);

  const Block support{{1, 2, 3}, {12, 7, 15, 1, 1, 1}};
  given.clear_around(even.owned(), support);
  given.set_support(support);
  Field part(uneven);
  Handover second(uneven.owned());
  second.field("label", given);
  second.turn();
  second.field("label", part);
  EXPECT_EQ(part.support(), support);
  taken.clear_around(uneven.owned(), support);
  EXPECT_EQ(part.local_distance(taken), 0);
}

}  // namespace fpk::test
