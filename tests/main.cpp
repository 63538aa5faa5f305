// Runs the tests on all ranks. A failure on any rank fails the run, and is printed by that rank.
#include <gtest/gtest.h>

#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace {

class FailurePrinter : public testing::EmptyTestEventListener {
  void OnTestPartResult(const testing::TestPartResult& result) override {
    if (!result.failed()) return;
    std::printf("rank %d: %s:%d: %s\n", fpk::rank(), result.file_name(), result.line_number(),
                result.summary());
  }
};

}  // namespace

int main(int argc, char** argv) {
  testing::InitGoogleTest(&argc, argv);
  const fpk::Session session("fpk-tests", {argv + 1, argv + argc});
  testing::UnitTest& tests = *testing::UnitTest::GetInstance();
  if (!fpk::is_root()) {
    delete tests.listeners().Release(tests.listeners().default_result_printer());
    tests.listeners().Append(new FailurePrinter);
  }
  const int status = RUN_ALL_TESTS();
  return static_cast<int>(fpk::global_max(tests.test_to_run_count() > 0 ? status : 1));
}
