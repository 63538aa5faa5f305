#include "finite_volume/finite_volume.hpp"
#include "solver/setup.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

/// What one step of Alexander's method makes of exp(z).
double stability_function(double z) {
  const double gamma = 1 - std::sqrt(0.5);
  return (1 + (1 - 2 * gamma) * z) / std::pow(1 - gamma * z, 2);
}

TEST(FiniteVolume, AStepTreatsEachModeOfTwoPopulationsThatSwitchAsItsFormulaSays) {
  constexpr int cells = 16;
  constexpr double step = 0.05;
  Problem problem;
  for (const auto& [name, other] : {std::pair("a", "b"), std::pair("b", "a")}) {
    Population& each = problem.add_population(name, cube(1, 0, 1, cells, Boundary::periodic));
    each.initial = 1;
    each.diffusion = 0.3;
    each.switch_rates[other] = 2;
  }
  fpk::Setup setup(problem, finite_volume_method(), false);
  March& march = setup.march.value();
  std::vector<Field>& densities = march.densities();
  const auto wave = [](double size) {
    return [size](const Point& at) { return 1 + size * std::cos(2 * pi * at[0]); };
  };
  densities[0].assign(sampled(densities[0].grid(), wave(0.5)));
  Ledger lost(2, 0);
  ASSERT_TRUE(march.stepper().advance(0, step, densities, lost).solved);
  const double rate = 0.3 * std::pow(2 * cells * std::sin(pi / cells), 2);
  const double of_sum = stability_function(-step * rate);
  const double of_difference = stability_function(-step * (rate + 4));
  EXPECT_LT(distance(densities[0], wave((of_sum + of_difference) / 4)), 1e-13);
  EXPECT_LT(distance(densities[1], wave((of_sum - of_difference) / 4)), 1e-13);
}

TEST(FiniteVolume, AVeryLongStepOnUnequalCellsKeepsSignAndBooksAllMass) {
  Problem problem;
  Box box = cube(2, 1, 100, 12);
  box.axes[0].grid = Grading::logarithmic();
  box.axes[1].sides[0] = Boundary::absorb;
  Population& population = problem.add_population("m", box);
  population.initial_point = {3, 40};
  population.diffusion = {[](double x) { return x; }, input::x};
  population.drift[1] = -5;
  fpk::Setup setup(problem, finite_volume_method(), false);
  March& march = setup.march.value();
  Ledger lost(1, 0);
  ASSERT_TRUE(march.stepper().advance(0, 30, march.densities(), lost).solved);
  EXPECT_GE(std::ranges::min(gathered(march.densities()[0])), 0);
  EXPECT_GT(lost[0][loss::side(1, 0)], 0.5);
  EXPECT_NEAR(mass(march.densities()[0]) + lost.outflow(0), 1, 1e-13);
}

}  // namespace
}  // namespace fpk::test
