// Observed orders on the problems of fpk-verify.
#include <fmt/format.h>

#include "support.hpp"
#include "verify/study.hpp"

namespace fpk::test {
namespace {

using verify::Errors;

struct Expectation {
  double Errors::*error;
  double order;
};

/// The order is the mean over `doublings` refinements, since markov's error depends on where its
/// noise falls between two nodes.
void expect_orders(const std::string& name, Scheme scheme, int doublings,
                   const std::vector<Expectation>& expected) {
  const verify::Study& study = verify::study(name);
  const Errors coarse = measure(study, scheme, study.cells, study.steps);
  const Errors fine = measure(study, scheme, study.cells << doublings, study.steps << doublings);
  for (const Expectation& each : expected) {
    EXPECT_GE(std::log2(coarse.*each.error / fine.*each.error) / doublings, each.order) << name;
  }
}

}  // namespace

TEST(Orders, MarkovIsOfFirstOrderOnLinearProblems) {
  for (const char* name : {"ornstein-uhlenbeck", "pulsating", "oscillator", "heat-periodic"}) {
    expect_orders(name, Scheme::markov, 2, {{&Errors::l1, 0.9}});
  }
  expect_orders("correlated", Scheme::markov, 2, {{&Errors::l1, 0.8}});
  expect_orders("contraction", Scheme::markov, 3, {{&Errors::l1, 0.8}});
  expect_orders("geometric-brownian", Scheme::markov, 3, {{&Errors::l1, 0.8}, {&Errors::w1, 0.9}});
}

TEST(Orders, MarkovConvergesAtWalls) {
  expect_orders("heat-reflect", Scheme::markov, 4, {{&Errors::l1, 0.9}, {&Errors::w1, 0.9}});
  expect_orders("heat-absorb", Scheme::markov, 4,
                {{&Errors::l1, 0.8}, {&Errors::w1, 0.9}, {&Errors::figure, 0.9}});
  expect_orders("wall-drift", Scheme::markov, 3, {{&Errors::w1, 0.7}});
}

TEST(Orders, MarkovIsOfFirstOrderOnCoupledProblems) {
  expect_orders("barenblatt", Scheme::markov, 3, {{&Errors::w1, 0.9}});
  expect_orders("mixed-dimensions", Scheme::markov, 2, {{&Errors::l1, 0.9}, {&Errors::w1, 0.9}});
  for (const char* name : {"delay", "anticipation", "linear-quadratic-1d"}) {
    expect_orders(name, Scheme::markov, 3,
                  {{&Errors::l1, 0.85}, {&Errors::w1, 0.85}, {&Errors::figure, 0.85}});
  }
  expect_orders("linear-quadratic-2d", Scheme::markov, 2,
                {{&Errors::l1, 0.8}, {&Errors::figure, 0.8}});
  for (const char* name : {"cole-hopf", "hopf-lax"})
    expect_orders(name, Scheme::markov, 3, {{&Errors::maximum, 0.9}});
}

// A noise jump that ends a part theta into a cell gains theta (1 - theta) spacing^2 of variance at
// each step. That is nearly all the error here: it is of first order, with a factor that swings.
TEST(Orders, MarkovsErrorInLinearQuadraticGamesFollowsItsAddedVariance) {
  constexpr double volatility = 0.4;
  constexpr double width = 5;
  for (const auto& [dimension, factor] : {std::pair{1, 12.0}, {2, 9.0}}) {
    const verify::Study& study = verify::study(fmt::format("linear-quadratic-{}d", dimension));
    std::array<double, 4> errors{};
    for (int level = 0; level < 4; ++level) {
      const int cells = study.cells << level;
      const int steps = study.steps << level;
      const double jump = volatility * std::sqrt(1.0 * dimension / steps) * cells / width;
      const double theta = jump - std::floor(jump);
      errors[level] = measure(study, Scheme::markov, cells, steps).l1;
      EXPECT_NEAR(errors[level] * cells / (factor * theta * (1 - theta)), 1, 0.12)
          << study.name << " on " << cells << " cells";
    }
    // Over these two refinements theta (1 - theta) grows by half, which hides part of the order.
    EXPECT_NEAR(std::log2(errors[1] / errors[3]) / 2, 0.6, 0.05) << study.name;
  }
}

TEST(Orders, RemapIsOfSecondOrder) {
  for (const char* name :
       {"ornstein-uhlenbeck", "pulsating", "oscillator", "contraction", "correlated",
        "heat-periodic", "mixed-dimensions", "linear-quadratic-2d"}) {
    expect_orders(name, Scheme::remap, 1, {{&Errors::l1, 1.8}, {&Errors::maximum, 1.8}});
  }
  for (const char* name : {"geometric-brownian", "heat-reflect", "anticipation",
                           "linear-quadratic-1d", "cole-hopf", "hopf-lax"}) {
    expect_orders(name, Scheme::remap, 3, {{&Errors::l1, 1.8}, {&Errors::maximum, 1.8}});
  }
  expect_orders("delay", Scheme::remap, 2, {{&Errors::w1, 1.8}, {&Errors::figure, 1.8}});
}

TEST(Orders, RemapConvergesAtWallsAndFronts) {
  expect_orders("wall-drift", Scheme::remap, 3, {{&Errors::maximum, 0.7}, {&Errors::l1, 1.2}});
  expect_orders("heat-absorb", Scheme::remap, 3,
                {{&Errors::l1, 1.4}, {&Errors::figure, 1.4}, {&Errors::maximum, 0.95}});
  expect_orders("barenblatt", Scheme::remap, 2, {{&Errors::l1, 1}, {&Errors::w1, 1.3}});
}

TEST(Orders, FiniteVolumesAreOfSecondOrderWhereDiffusionIsResolved) {
  for (const char* name :
       {"ornstein-uhlenbeck", "pulsating", "heat-periodic", "mixed-dimensions"}) {
    expect_orders(name, Scheme::finite_volume, 1, {{&Errors::l1, 1.8}, {&Errors::maximum, 1.8}});
  }
  expect_orders("oblique", Scheme::finite_volume, 2, {{&Errors::l1, 1.8}, {&Errors::maximum, 1.8}});
  for (const char* name : {"geometric-brownian", "heat-reflect", "heat-absorb", "wall-drift",
                           "delay", "anticipation"}) {
    expect_orders(name, Scheme::finite_volume, 3, {{&Errors::l1, 1.9}, {&Errors::maximum, 1.9}});
  }
}

TEST(Orders, FiniteVolumesAreOfSecondOrderInGames) {
  for (const char* name : {"linear-quadratic-1d", "cole-hopf", "exit-time"})
    expect_orders(name, Scheme::finite_volume, 3, {{&Errors::l1, 1.8}, {&Errors::maximum, 1.8}});
  expect_orders("ergodic", Scheme::finite_volume, 2, {{&Errors::l1, 1.9}, {&Errors::figure, 1.9}});
}

TEST(Orders, FiniteVolumesAreOfSecondOrderWhereDriftDominates) {
  for (const std::string cells : {"", "-unequal"}) {
    for (const char* name : {"oscillator", "contraction"})
      expect_orders(name + cells, Scheme::finite_volume, 1, {{&Errors::l1, 1.8}});
    expect_orders("hopf-lax" + cells, Scheme::finite_volume, 3, {{&Errors::l1, 1.8}});
  }
}

TEST(Orders, FiniteVolumesConvergeAtAFront) {
  expect_orders("barenblatt", Scheme::finite_volume, 3, {{&Errors::l1, 0.8}, {&Errors::w1, 0.9}});
}

TEST(Orders, FiniteVolumesKeepABoltzmannDensity) {
  EXPECT_LE(measure(verify::study("boltzmann"), Scheme::finite_volume, 200, 100).maximum, 1e-12);
}

TEST(Orders, RemapMeetsItsErrorBounds) {
  EXPECT_LE(measure(verify::study("ornstein-uhlenbeck"), Scheme::remap, 128, 32).l1, 4e-4);
  EXPECT_LE(measure(verify::study("oscillator"), Scheme::remap, 256, 64).l1, 1.5e-3);
}

}  // namespace fpk::test
