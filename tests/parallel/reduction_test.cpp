#include "parallel/log.hpp"
#include "parallel/pause.hpp"
#include "parallel/session.hpp"
#include "support.hpp"

namespace fpk::test {

TEST(Parallel, SumsAndMaximaShareOneReduction) {
  std::array<double, 3> sums{1, 1.0 * rank(), -2};
  std::array<double, 1> maxima{-5.0 - rank()};
  reduce(sums, maxima);
  const double n = rank_count();
  EXPECT_EQ(sums, (std::array<double, 3>{n, n * (n - 1) / 2, -2 * n}));
  EXPECT_EQ(maxima[0], -5);
}

TEST(Parallel, PendingNumbersTravelWithTheNextReduction) {
  std::array<double, 2> sums{1, 2};
  std::array<double, 1> maxima{1.0 * rank()};
  PendingReduction pending;
  pending.post(sums, maxima);
  const double before = traffic().reductions;
  EXPECT_EQ(global_sum(3), 3 * rank_count());
  pending.wait();
  EXPECT_LE(traffic().reductions - before, 1);
  EXPECT_EQ(sums[1], 2 * rank_count());
  EXPECT_EQ(maxima[0], rank_count() - 1);

  pending.post({sums.data(), 1}, {});
  pending.wait();
  EXPECT_EQ(sums[0], rank_count() * rank_count());
}

TEST(Parallel, AFailureOnOneRankReachesAll) {
  if (rank() == rank_count() - 1) defer(InputError("the last rank's trouble"));
  EXPECT_EQ(error_of([] { global_sum(1); }), "the last rank's trouble");
  EXPECT_EQ(global_sum(1), rank_count());
}

TEST(Parallel, OneRankCanAskAllToPause) {
  if (rank() == rank_count() - 1) request_pause(Pause::save);
  EXPECT_EQ(agreed_pause(), Pause::none);
  raise_deferred();
  EXPECT_EQ(agreed_pause(), Pause::save);
  clear_pause(Pause::save);
  raise_deferred();
  EXPECT_EQ(agreed_pause(), Pause::none);
}

}  // namespace fpk::test
