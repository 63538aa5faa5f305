#include "semi_lagrangian/markov_bellman.hpp"
#include "semi_lagrangian/random_case.hpp"
#include "semi_lagrangian/remap_bellman.hpp"

namespace fpk::test {
namespace {

template <class Scheme>
Field solved(const Grid& grid, const Function& terminal, const Motion& motion, const Costs& costs,
             double horizon, int steps) {
  Field value = sampled(grid, terminal);
  Scheme scheme(grid);
  for (int step = 0; step < steps; ++step) scheme.step_back(value, motion, costs, horizon / steps);
  return value;
}

double rough(const Point& at) {
  return std::abs(std::sin(5 * at[0] + 3 * at[1] - 2 * at[2])) + 0.3 * at[0];
}

}  // namespace

TEST(Control, TheMinimumIn1DIsThatOfAFineSearch) {
  const Grid grid(cube(1, 0, 1, 24));
  const Source drift(grid, [](const Point& at) { return 2 * at[0] - 1.2; });
  const Source noise(grid, [](const Point& at) { return 0.3 + at[0]; });
  const Source price(grid, [](const Point& at) { return 1 + at[0]; });
  const std::vector<double> terminal = gathered(sampled(grid, rough));
  const auto interpolant = [&](double x) {
    const double place = 24 * (1 - std::abs(1 - std::abs(x)));
    const int cell = std::min(23, static_cast<int>(place));
    return std::lerp(terminal[cell], terminal[cell + 1], place - cell);
  };
  constexpr double h = 0.05;
  for (const bool noisy : {true, false}) {
    const auto searched = [&](const Point& at) {
      double best = HUGE_VAL;
      for (int k = -20000; k <= 20000; ++k) {
        const double control = k * 1e-4;
        const double centre = std::clamp(at[0] + h * (drift(at) + control), 0.0, 1.0);
        const double jump = noisy ? std::sqrt(h) * noise(at) : 0;
        best = std::min(best, h * price(at) * control * control / 2 +
                                  (interpolant(centre + jump) + interpolant(centre - jump)) / 2);
      }
      return best;
    };
    Motion motion{.drift = {&drift}};
    if (noisy) motion.volatility = {{&noise}};
    EXPECT_LT(distance(solved<MarkovBellman>(grid, rough, motion,
                                             {.control = &price, .max_speed = 2}, h, 1),
                       searched),
              2e-5);
  }
}

TEST(Control, MarkovIsMonotoneAndBothSchemesKeepConstants) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    const RandomCase given(seed);
    const auto after = [&](const Function& terminal) {
      return gathered(solved<MarkovBellman>(given.grid, terminal, given.motion, {}, given.step, 1));
    };
    const std::vector<double> lower = after(rough);
    const std::vector<double> upper =
        after([](const Point& at) { return rough(at) + (std::sin(9 * at[0]) > 0 ? 0.5 : 0); });
    int crossings = 0;
    for (std::size_t i = 0; i < lower.size(); ++i)
      crossings += upper[i] < lower[i] - 1e-12 || upper[i] > lower[i] + 0.5 + 1e-12 ? 1 : 0;
    EXPECT_EQ(crossings, 0) << "seed " << seed;
    const auto three = [](const Point&) { return 3.0; };
    EXPECT_LT(
        distance(solved<RemapBellman>(given.grid, three, given.motion, {}, given.step, 1), three),
        1e-11)
        << "seed " << seed;
  }
}

// A small rise at scattered nodes turns the gradient beside them, which must lower no value.
TEST(Control, MarkovIsMonotoneUnderASpeedLimit) {
  const auto raised = [](const Point& at) {
    return rough(at) + (std::sin(91 * at[0] + 57 * at[1] + 73 * at[2]) > 0.5 ? 0.05 : 0);
  };
  for (unsigned seed = 0; seed < 40; ++seed) {
    const RandomCase given(seed);
    for (const double max_speed : {0.3, 2.0}) {
      const auto after = [&](const Function& terminal) {
        return gathered(solved<MarkovBellman>(given.grid, terminal, given.motion,
                                              {.max_speed = max_speed}, given.step, 1));
      };
      const std::vector<double> lower = after(rough);
      const std::vector<double> upper = after(raised);
      double fall = 0;
      for (std::size_t i = 0; i < lower.size(); ++i) fall = std::max(fall, lower[i] - upper[i]);
      EXPECT_LT(fall, 1e-12) << "seed " << seed << ", " << given.grid.dimension() << "D";
    }
  }
}

TEST(Control, BothSchemesAreTheSameOnEveryTarget) {
  for (unsigned seed = 0; seed < 8; ++seed) {
    const RandomCase given(seed);
    const Source price(given.grid, [](const Point& at) { return 1 + rough(at) * rough(at); });
    const auto both = [&] {
      const Costs costs{.running = &price, .control = &price};
      return std::pair(
          gathered(solved<MarkovBellman>(given.grid, rough, given.motion, costs, 0.05, 2)),
          gathered(solved<RemapBellman>(given.grid, rough, given.motion, costs, 0.05, 2)));
    };
    const auto widest = both();
    for_each_vector_target([&] {
      const auto found = both();
      EXPECT_LT(distance(found.first, widest.first) + distance(found.second, widest.second), 1e-10)
          << "seed " << seed;
    });
  }
}

// The terminal cost min(|x - a|^2, |x + a|^2) / 2 keeps its shape, with a kink across the axes.
TEST(Control, AnObliqueKinkIn3DGivesTheViscositySolution) {
  const auto exact = [](double time) -> Function {
    return [time](const Point& at) {
      const double along = std::abs(0.3 * at[0] + 0.2 * at[1] + 0.1 * at[2]);
      return (at[0] * at[0] + at[1] * at[1] + at[2] * at[2] + 0.14 - 2 * along) / (2 + 2 * time);
    };
  };
  std::array<std::vector<double>, 2> errors;
  for (const int cells : {16, 32}) {
    const Grid grid(cube(3, -1, 1, cells));
    errors[0].push_back(
        distance(solved<MarkovBellman>(grid, exact(0), {}, {}, 0.5, cells / 4), exact(0.5)));
    errors[1].push_back(
        distance(solved<RemapBellman>(grid, exact(0), {}, {}, 0.5, cells / 4), exact(0.5)));
  }
  for (const std::vector<double>& error : errors) EXPECT_GT(std::log2(error[0] / error[1]), 0.9);
  EXPECT_LT(errors[1][1], errors[0][1] / 2);
}

// With the terminal cost 2 |x| and a speed limit of 1/2, everyone runs straight in at full speed.
TEST(Control, TheSpeedLimitIn2DIsADisc) {
  const Grid grid(cube(2, -1, 1, 80));
  const auto cone = [](const Point& at) { return 2 * std::hypot(at[0], at[1]); };
  const auto error = [&](const Field& value) {
    double worst = 0;
    for_each_node(grid.owned(), [&](const Index& node) {
      const double end = cone(grid.position(node));
      if (end > 1) worst = std::max(worst, std::abs(value[node] - (end - 0.5 + 0.0625)));
    });
    return global_max(worst);
  };
  EXPECT_LT(error(solved<MarkovBellman>(grid, cone, {}, {.max_speed = 0.5}, 0.5, 20)), 0.02);
  EXPECT_LT(error(solved<RemapBellman>(grid, cone, {}, {.max_speed = 0.5}, 0.5, 20)), 0.005);
}

// Interpolation is exact on a plane, so the only error is the speed that is lost along its slope.
TEST(Control, MarkovLosesSpeedOfTheOrderOfTheSpacingInAnyDirection) {
  constexpr double step = 0.1;
  for (const auto& [dimension, cells] : {std::pair{2, 16}, {2, 64}, {2, 256}, {3, 16}, {3, 36}}) {
    const Grid grid(cube(dimension, -1, 1, cells));
    for (int k = 0; k < 12; ++k) {
      const double tilt = dimension == 3 ? 0.37 * k : 0;
      const Point down{std::cos(0.55 * k) * std::cos(tilt), std::sin(0.55 * k) * std::cos(tilt),
                       std::sin(tilt)};
      const auto plane = [&](const Point& at) {
        return -100 * (down[0] * at[0] + down[1] * at[1] + down[2] * at[2]);
      };
      const std::vector<double> value =
          gathered(solved<MarkovBellman>(grid, plane, {}, {.max_speed = 1}, step, 1));
      const double lost = 1 + (value[value.size() / 2] / step - 0.5) / 100;
      EXPECT_GT(lost, -1e-12);
      EXPECT_LT(lost, 1.25 * (dimension - 1) / cells) << dimension << "D, direction " << k;
    }
  }
}

TEST(Control, ASpeedLimitThatIsNotReachedChangesNothingInMarkov) {
  const auto bowl = [](const Point& at) { return at[0] * at[0] + at[1] * at[2] + at[1]; };
  for (const int dimension : {2, 3}) {
    const Grid grid(cube(dimension, -1, 1, 16));
    const auto after = [&](const Costs& costs) {
      return gathered(solved<MarkovBellman>(grid, bowl, {}, costs, 0.3, 3));
    };
    for (const double max_speed : {6.0, 1e9}) {
      EXPECT_LT(distance(after({.max_speed = max_speed}), after({})), 1e-13);
    }
  }
}

}  // namespace fpk::test
