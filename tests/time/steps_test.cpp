#include "solver/setup.hpp"
#include "support.hpp"
#include "time/schedule.hpp"
#include "time/step_control.hpp"
#include "time/time_levels.hpp"

namespace fpk::test {
namespace {

TEST(Time, LevelsLandOnSnapshotsAndOnBothSidesOfAJump) {
  const std::vector snapshots{0.0, 0.3, 2.0};
  const TimeLevels chooser(snapshots, {1.0});
  const std::vector<double> first = chooser.first();
  const std::vector<double> halved = chooser.halved(first);
  EXPECT_LT(halved.size(), first.size());
  for (const std::vector<double>& levels : {first, halved}) {
    EXPECT_EQ(std::ranges::adjacent_find(levels, std::greater_equal()), levels.end());
    EXPECT_TRUE(std::ranges::includes(levels, snapshots));
    const auto after = std::ranges::upper_bound(levels, 1.0);
    EXPECT_LT(after[-1], 1);
    EXPECT_LT(after[0] - after[-1], 1e-9);
  }
  EXPECT_EQ(time_levels(snapshots, 0.5).size(), 1U + 1 + 4);
}

/// Deaths at the rate 3 t^2 leave exp(-1) at t = 1.
TEST(Time, ControlledStepsMeetTheAccuracyWithFewMoreForATighterOne) {
  Problem problem;
  Population& population = problem.add_population("m", cube(1, 0, 1, 8));
  population.initial = 1;
  population.death_rate = {[](double t) { return 3 * t * t; }, input::t};
  std::vector<double> steps;
  for (const double accuracy : {1e-3, 1e-5}) {
    fpk::Setup setup(problem, method_of(Scheme::finite_volume), false);
    March& march = setup.march.value();
    StepControl control(Method::Control::embedded, accuracy, 1, 1, 0.25);
    Listener nobody;
    while (march.time() < 1) control.step(march, 1, 1, nobody);
    EXPECT_NEAR(mass(march.densities()[0]), std::exp(-1), accuracy);
    steps.push_back(static_cast<double>(march.steps()));
  }
  EXPECT_LT(steps[1], 15 * steps[0]);
}

}  // namespace
}  // namespace fpk::test
