#include "parallel/exchange.hpp"

#include "parallel/session.hpp"
#include "support.hpp"

namespace fpk::test {

TEST(Parallel, AnExchangeFetchesAndAdds) {
  const int next = (rank() + 1) % rank_count();
  const Exchange exchange({{0, next, 1}, {1, 0, 0}}, 2);
  std::array<double, 2> roots{7, 10.0 + rank()};
  std::array<double, 2> leaves{};
  exchange.fetch(roots.data(), leaves.data());
  EXPECT_EQ(leaves, (std::array<double, 2>{10.0 + next, 7}));
  exchange.add(leaves.data(), roots.data());
  EXPECT_EQ(roots[0], is_root() ? 7 + 7 * rank_count() : 7);
  EXPECT_EQ(roots[1], 2 * (10 + rank()));
}

TEST(Parallel, AnExchangeEndsEvenIfTheWorkMeanwhileThrows) {
  const int next = (rank() + 1) % rank_count();
  const Exchange exchange({{0, next, 1}}, 2);
  const std::array<double, 4> roots{1, 2, 3, 10.0 + rank()};
  std::array<double, 2> leaves{};
  EXPECT_THROW(exchange.fetch(roots.data(), leaves.data(), 2, [] { throw Error("failed"); }),
               Error);
  EXPECT_EQ(leaves, (std::array<double, 2>{3, 10.0 + next}));
}

TEST(Parallel, TheCacheKeepsACycleOfExchangesAndDropsTheUnused) {
  ExchangeCache cache;
  int made = 0;
  const auto get = [&](int key) {
    return cache.get({key}, [&] {
      ++made;
      return Exchange({}, 0);
    });
  };
  const std::weak_ptr<const Exchange> unused = get(-1);
  for (int cycle = 0; cycle < 4; ++cycle) {
    made = 0;
    for (int request = 0; request < 1000; ++request) get(request / 100);
  }
  EXPECT_EQ(made, 0);
  EXPECT_TRUE(unused.expired());
}

}  // namespace fpk::test
