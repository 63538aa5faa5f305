#include <cstdlib>
#include <new>

#include "solver/solver.hpp"
#include "support.hpp"

#ifndef __SANITIZE_ADDRESS__  // The sanitizer has its own operator new.
namespace {
std::int64_t allocations = 0;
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

namespace fpk::test {

TEST(March, StepsAllocateNothing) {
  struct Counter : Observer {
    std::vector<std::int64_t> counts = std::vector<std::int64_t>(101);
    void stepped(double /*time*/, std::int64_t steps) override { counts.at(steps) = allocations; }
  };
  Problem problem;
  Population& m = problem.add_population("m", cube(2, -1, 1, 24));
  m.initial = {[](double x) { return 2 + x; }, input::x};
  m.drift[0] = {[](double x, double mean) { return mean - x; }, input::x,
                problem.add_moment({"mean", m.density, input::x})};
  m.potential = {[](double density) { return 0.01 * density; }, m.density};
  m.diffusion = 0.01;
  m.smoothing = 0.1;
  for (const Scheme scheme : {Scheme::markov, Scheme::remap}) {
    Counter counter;
    Solver(problem, {.scheme = scheme, .step = 0.01}).run(counter);
    EXPECT_GT(counter.counts[20], 0);
    EXPECT_EQ(counter.counts[100], counter.counts[20]);
  }
}

}  // namespace fpk::test
#endif
