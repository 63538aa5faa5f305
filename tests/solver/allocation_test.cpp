#include <cerrno>
#include <cstdlib>
#include <new>

#include "solver/solver.hpp"
#include "support.hpp"

#ifndef __SANITIZE_ADDRESS__  // The sanitizer has its own allocators.
namespace {
thread_local std::int64_t allocations = 0;  // MPI's threads allocate when they please.
}

[[gnu::noinline]] void* operator new(std::size_t size) {
  ++allocations;
  void* memory = std::malloc(size + 1);
  return memory != nullptr ? memory : throw std::bad_alloc();
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t /*size*/) noexcept {
  std::free(memory);
}

/// Fields get their memory here, and not from operator new.
extern "C" int posix_memalign(void** memory, std::size_t alignment, std::size_t size) noexcept {
  ++allocations;
  *memory = std::aligned_alloc(alignment, (size / alignment + 1) * alignment);
  return *memory != nullptr ? 0 : ENOMEM;
}

namespace fpk::test {
namespace {

/// The count of allocations after each step: of the whole run, or of the last sweep of a game.
struct Counter : Observer {
  Counter() { counts.reserve(1000); }
  void stepped(double /*time*/, std::int64_t /*steps*/) override { counts.push_back(allocations); }
  void swept(const SweepReport& /*report*/) override {
    last_sweep = counts;
    counts.clear();
  }

  std::vector<std::int64_t> counts;
  std::vector<std::int64_t> last_sweep;
};

/// A smoothed, noisy population that feels its mean and its density.
Population& add_crowd(Problem& problem, const Box& box) {
  Population& m = problem.add_population("m", box);
  m.initial = {[](double x) { return 2 + x; }, input::x};
  m.drift[0] = {[](double x, double mean) { return mean - x; }, input::x,
                problem.add_moment({"mean", m.density, input::x})};
  m.potential = {[](double density) { return 0.01 * density; }, m.density};
  m.diffusion = 0.01;
  m.smoothing = 0.1;
  return m;
}

/// The first steps are free to widen margins and plan their halos.
void expect_steady_steps(const Problem& problem) {
  for (const Scheme scheme : {Scheme::markov, Scheme::remap}) {
    Counter counter;
    Solver(problem, bare({.scheme = scheme, .step = 0.01, .snapshots = 1})).run(counter);
    ASSERT_EQ(counter.counts.size(), 100);
    EXPECT_EQ(counter.counts.back() - counter.counts[19], 0)
        << (scheme == Scheme::markov ? "markov" : "remap");
  }
}

}  // namespace

TEST(March, TheCountOfAllocationsSeesFields) {
  const Grid grid(cube(2, -1, 1, 24));
  const std::int64_t before = allocations;
  const Field field(grid);
  EXPECT_GT(allocations, before);
}

TEST(March, StepsAllocateNothing) {
  for (const int dimension : {1, 2, 3}) {
    for (const Boundary sides :
         {Boundary::reflect, Boundary::absorb, Boundary::project, Boundary::periodic}) {
      SCOPED_TRACE(testing::Message() << dimension << "D, walls " << static_cast<int>(sides));
      Problem problem;
      add_crowd(problem, cube(dimension, -1, 1, dimension == 3 ? 12 : 24, sides));
      expect_steady_steps(problem);
    }
  }
}

// The mollifier needs a wider margin than the noise. Each axis of drift swaps the density with a
// spare field, so the dimension decides which of them has that margin when the noise comes.
TEST(March, StepsWithWideSmoothingAllocateNothing) {
  for (const int dimension : {1, 2, 3}) {
    SCOPED_TRACE(testing::Message() << dimension << "D");
    Problem problem;
    add_crowd(problem, cube(dimension, -1, 1, 16)).smoothing = 0.4;
    expect_steady_steps(problem);
  }
}

TEST(March, StepsWithVaryingNoiseAllocateNothing) {
  for (const Boundary sides : {Boundary::reflect, Boundary::absorb}) {
    Problem problem;
    Population& m = add_crowd(problem, cube(2, -1, 1, 24, sides));
    m.diffusion = {};
    const Coefficient varying{[](double y, double t) { return 0.2 + 0.05 * y * std::cos(t); },
                              input::y, input::t};
    m.volatility = {{varying, 0.1}, {Coefficient{}, varying}, {0.1}};
    expect_steady_steps(problem);
  }
}

TEST(March, StepsWithAConvolutionAllocateNothing) {
  Problem problem;
  Population& m = add_crowd(problem, cube(2, -1, 1, 24));
  const Coefficient kernel{[](double x, double y) { return 0.1 * std::exp(-x * x - y * y); },
                           input::x, input::y};
  m.drift[1] = problem.add_convolution({"near", m.density, kernel});
  expect_steady_steps(problem);
}

TEST(Game, TheStepsOfALateSweepAllocateNothing) {
  for (const int dimension : {1, 2, 3}) {
    for (const Scheme scheme : {Scheme::markov, Scheme::remap}) {
      Problem problem;
      Population& m = add_crowd(problem, cube(dimension, -1, 1, dimension == 3 ? 12 : 24));
      m.running_cost = {[](double x, double density) { return x * x + 0.1 * density; }, input::x,
                        m.density};
      m.control_cost = {[](double density) { return 1 + 0.1 * density; }, m.density};
      m.max_speed = 0.5;
      m.value_smoothing = 0.1;
      Counter counter;
      Solver(problem, bare({.scheme = scheme, .step = 0.05, .max_sweeps = 6})).run(counter);
      ASSERT_GE(counter.last_sweep.size(), 40);
      EXPECT_EQ(counter.last_sweep.back() - counter.last_sweep.front(), 0)
          << dimension << "D, " << (scheme == Scheme::markov ? "markov" : "remap");
    }
  }
}

}  // namespace fpk::test
#endif
