// The public solve, through the public headers.
#include <malloc.h>
#include <mpi.h>

#include <filesystem>
#include <fpk/fpk.hpp>

#include "parallel/session.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

namespace fs = std::filesystem;

/// The mean relaxes from 1 as exp(-pull t). The convolution is the position less the mean.
Problem herd(double pull) {
  Problem problem;
  Population& m = problem.add_population("herd", cube(1, -2, 3, 250));
  m.initial = {[](double x) { return std::exp(-8 * (x - 1) * (x - 1)); }, input::x};
  m.drift[0] = {[pull](double x, double offset) { return -pull * (x - offset); }, input::x,
                problem.add_convolution({"offset", m.density, input::x})};
  m.diffusion = 0.05;
  return problem;
}

/// An empty folder, which is the working one for as long as it lives.
struct Scratch {
  Scratch() {
    if (is_root()) path = mkdtemp((path = fs::temp_directory_path() / "fpk-XXXXXX").data());
    broadcast(path);
    fs::current_path(path);
  }
  ~Scratch() {
    fs::current_path(before);
    raise_deferred();
    if (is_root()) fs::remove_all(path);
  }
  fs::path before = fs::current_path();
  std::string path;
};

double mean_from_memory(const Result& result, MPI_Comm ranks) {
  const Result::Population& found = result["herd"];
  const Axis& axis = found.box.axes[0];
  double mean = 0;
  for (int i = found.begin[0]; i < found.end[0]; ++i) {
    mean += axis.coordinate(i) * found.density().at(i - found.begin[0]) * axis.spacing();
  }
  MPI_Allreduce(MPI_IN_PLACE, &mean, 1, MPI_DOUBLE, MPI_SUM, ranks);
  return mean;
}

}  // namespace

TEST(Solve, AHundredTimesOnSplitCommunicatorsWithoutFilesOrGrowth) {
  const Scratch scratch;
  const int half = rank() % 2;
  MPI_Comm split = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, half, 0, &split);
  std::size_t settled = 0;
  for (int round = 0; round < 100; ++round) {
    const bool apart = round % 2 == 0;
    const double pull = 0.5 + 0.01 * round + (apart ? half : 0);
    Settings settings = bare({.scheme = Scheme::remap, .step = 0.02});
    if (apart) settings.communicator = split;
    if (round % 5 == 0) {
      Problem wrong = herd(pull);
      wrong.populations[0].diffusion = {[](double x) { return 2.9 - x; }, input::x};
      try {
        solve(wrong, settings);
        ADD_FAILURE() << "a negative diffusion was taken";
      } catch (const InputError& error) {
        EXPECT_EQ(error.place(), (Place{"population.herd", "diffusion"}));
      }
    }
    const Result result = solve(herd(pull), settings);
    EXPECT_NEAR(mean_from_memory(result, apart ? split : MPI_COMM_WORLD), std::exp(-pull), 5e-4);
    EXPECT_NEAR(result.diagnostics.at("herd.mean_x").back(), std::exp(-pull), 5e-4);
    EXPECT_EQ(result["herd"].snapshots.size(), 11U);
    if (round == 19) settled = mallinfo2().uordblks;
    if (round == 99) {
      EXPECT_LE(mallinfo2().uordblks, settled + 100'000);
    }
  }
  MPI_Comm_free(&split);
  EXPECT_TRUE(fs::is_empty(scratch.path));
}

TEST(Solve, WritesAndRestartsWhenAsked) {
  const Scratch scratch;
  const Settings settings = bare({.scheme = Scheme::remap, .step = 0.02, .snapshot_times = {0.5}});
  Problem first_half = herd(1);
  first_half.end_time = 0.5;
  solve(first_half, settings, {"out"});
  EXPECT_SAYS(error_of([&] { solve(herd(1), settings, {"out"}); }), "holds results already");
  const Result rest = solve(herd(1), settings, {"out", Output::Mode::restart});
  EXPECT_EQ(rest["herd"].snapshots.size(), 1U);
  EXPECT_LT(distance(rest["herd"].density(), solve(herd(1), settings)["herd"].density()), 1e-12);
  EXPECT_TRUE(fs::exists("out/snapshot-000002.h5"));
}

// With the terminal cost x^2 / 2 and no noise, the value is x^2 / (2 + 2 (1 - t)).
TEST(Solve, AGameGivesItsValueAndControl) {
  Problem problem;
  Population& m = problem.add_population("m", cube(1, -1, 1, 40));
  m.initial = 1.0;
  m.terminal_cost = {[](double x) { return x * x / 2; }, input::x};
  const Result result = solve(problem, bare({.scheme = Scheme::remap, .snapshots = 1}));
  const Result::Population& found = result["m"];
  for (int i = std::max(found.begin[0], 4); i < std::min(found.end[0], 37); ++i) {
    const double x = found.box.axes[0].coordinate(i);
    EXPECT_NEAR(found.snapshots[0].fields.at("value")[i - found.begin[0]], x * x / 4, 1e-3);
    EXPECT_NEAR(found.snapshots[0].fields.at("control")[i - found.begin[0]], -x / 2, 1e-2);
  }
}

}  // namespace fpk::test
