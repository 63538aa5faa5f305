#include <cstdlib>
#include <fstream>

#include "parallel/session.hpp"
#include "random_case.hpp"
#include "semi_lagrangian/markov.hpp"
#include "semi_lagrangian/remap.hpp"

namespace fpk::test {
namespace {

template <class Scheme>
std::vector<double> checked_run(unsigned seed) {
  RandomCase given(seed);
  Scheme scheme(given.grid);
  const double start = mass(given.density);
  double absorbed = 0;
  for (int step = 0; step < 2; ++step)
    absorbed += scheme.advance(given.density, given.motion, given.step);
  absorbed = global_sum(absorbed);
  std::vector<double> result = gathered(given.density);
  EXPECT_NEAR((mass(given.density) + absorbed) / start, 1, 1e-12)
      << "seed " << seed << ": " << describe(given.grid.box()) << ", step " << given.step;
  EXPECT_GE(absorbed, -1e-14 * start) << "seed " << seed;
  EXPECT_GE(*std::min_element(result.begin(), result.end()), 0) << "seed " << seed;
  return result;
}

/// One rank writes its results to a file, and more ranks compare theirs with it.
template <class Scheme>
void check_properties(const std::string& name) {
  const std::string path = name + "-on-one-rank.bin";
  std::fstream file(path, std::ios::binary | (rank_count() == 1 ? std::ios::out : std::ios::in));
  ASSERT_TRUE(file) << "run this test on one rank first, which writes " << path;
  for (unsigned seed = 1000; seed < 1120; ++seed) {
    const std::vector<double> result = checked_run<Scheme>(seed);
    std::vector<double> serial = result;
    char* bytes = reinterpret_cast<char*>(serial.data());
    const auto size = static_cast<std::streamsize>(sizeof(double) * serial.size());
    if (rank_count() == 1) file.write(bytes, size);
    if (rank_count() > 1) file.read(bytes, size);
    EXPECT_TRUE(file);
    EXPECT_LE(distance(result, serial), 1e-12 * largest(serial)) << "seed " << seed;
  }
}

}  // namespace

TEST(Transport, MarkovKeepsMassAndSignOnAnyRanks) { check_properties<Markov>("markov"); }
TEST(Transport, RemapKeepsMassAndSignOnAnyRanks) { check_properties<Remap>("remap"); }

TEST(Transport, RemapIsTheSameOnEveryTarget) {
  for (unsigned seed = 0; seed < 16; ++seed) {
    const std::vector<double> widest = checked_run<Remap>(seed);
    for_each_vector_target([&] {
      EXPECT_LE(distance(checked_run<Remap>(seed), widest), 1e-10 * largest(widest)) << seed;
    });
  }
}

}  // namespace fpk::test
