#include "parallel/mail.hpp"

#include <numeric>
#include <thread>

#include "parallel/lockers.hpp"
#include "parallel/session.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

int next_rank() { return (rank() + 1) % rank_count(); }
int last_rank() { return (rank() + rank_count() - 1) % rank_count(); }

/// Sends two parts of that length round the ring of ranks, and counts the values that arrive wrong.
int wrong_in_a_ring(Mail::Boxes& boxes, std::size_t length, double mark) {
  Mail mail(boxes);
  for (const double part : {0.25, 0.5}) {
    double* out = mail.write(next_rank(), length);
    std::iota(out, out + length, mark + 1e6 * rank() + part);
    mail.expect(last_rank(), length);
  }
  mail.exchange();
  int wrong = 0;
  for (const double part : {0.25, 0.5}) {
    const double* in = mail.read(last_rank(), length);
    for (std::size_t i = 0; i < length; ++i)
      wrong += in[i] != mark + 1e6 * last_rank() + part + static_cast<double>(i) ? 1 : 0;
  }
  return wrong;
}

std::vector<int> take_all_lockers() {
  global_sum(0);  // Readers have given theirs back.
  std::vector<int> taken;
  while (const auto number = lockers().fill(next_rank(), {})) taken.push_back(*number);
  return taken;
}

void give_back(const std::vector<int>& taken) {
  for (const int number : taken) lockers().release(rank(), number);
}

}  // namespace

TEST(Parallel, MailOfAnyLengthArrivesAndLeavesNoLockerTaken) {
  const std::vector<int> before = take_all_lockers();
  give_back(before);
  Mail::Boxes boxes;
  constexpr std::size_t half = Lockers::capacity / 2;
  for (int round = 0; round < 5; ++round) {
    for (const std::size_t length : {std::size_t{1}, half, half + 1, std::size_t{0}, 3 * half})
      EXPECT_EQ(wrong_in_a_ring(boxes, length, round), 0) << length;
  }
  Mail(boxes).write(next_rank(), 1);  // A round that an error cuts short.
  const std::vector<int> after = take_all_lockers();
  give_back(after);
  EXPECT_EQ(after, before);
}

TEST(Parallel, MailDoesWithoutAFreeLocker) {
  const std::vector<int> taken = take_all_lockers();
  Mail::Boxes boxes;
  EXPECT_EQ(wrong_in_a_ring(boxes, 100, 7), 0);
  give_back(taken);
}

TEST(Parallel, ASenderThatRunsAheadOverwritesNoMail) {
  Mail::Boxes boxes;
  constexpr int rounds = 3 * Lockers::per_rank;
  const int last = rank_count() - 1;
  for (int round = 0; round < rounds; ++round) {
    Mail mail(boxes);
    if (rank() == 0) *mail.write(last, 1) = round;
    if (rank() == last) mail.expect(0, 1);
    if (rank() == last && round == 0) std::this_thread::sleep_for(std::chrono::milliseconds(50));
    mail.exchange();
    EXPECT_EQ(rank() == last ? *mail.read(0, 1) : round, round);
  }
}

}  // namespace fpk::test
