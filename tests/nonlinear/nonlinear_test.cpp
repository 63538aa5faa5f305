#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

#include "grid/rows.hpp"
#include "nonlinear/anderson.hpp"
#include "nonlinear/continuation.hpp"
#include "nonlinear/newton.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// log(x) = target for each entry, which is not defined for x <= 0.
class Logarithms final : public NonlinearSystem {
 public:
  explicit Logarithms(double target) : target_(target) {}

  void evaluate(std::span<double> x, std::span<double> residual) override {
    if (global_max(-std::ranges::min(x)) >= 0) throw Error("x is not positive");
    std::ranges::transform(x, residual.begin(),
                           [&](double each) { return std::log(each) - target_; });
  }
  void linearise(std::span<const double> x, bool /*directly*/) override {
    at_.assign(x.begin(), x.end());
  }
  void multiply(std::span<const double> change, std::span<double> product) override {
    std::ranges::transform(change, at_, product.begin(), std::divides());
  }
  void precondition(std::span<const double> residual, std::span<double> change) override {
    std::ranges::transform(residual, at_, change.begin(), std::multiplies());
  }
  Distance confine(std::span<const double> x, std::span<double> trial) override {
    const double gap = global_max(rows::distance(x, trial));
    return {gap, gap / std::exp(target_)};
  }
  bool forgives(const Error& /*error*/) override { return forgiving; }

  bool forgiving = true;

 private:
  double target_;
  std::vector<double> at_;
};

TEST(Nonlinear, NewtonBacktracksIntoTheDomainAndThenDoublesItsDigits) {
  Logarithms system(1);
  std::vector<double> x{20, 0.5};
  std::vector<double> changes;
  Newton newton;
  ASSERT_TRUE(newton.solve(system, x, {{.relative = 1e-7}}, [&](const Newton::Step& step) {
    changes.push_back(step.change.relative);
  }));
  for (const double each : x) EXPECT_NEAR(each, std::numbers::e, 1e-13);
  EXPECT_LT(changes.back(), std::pow(changes.end()[-2], 2));
}

TEST(Nonlinear, NewtonPassesOnAnErrorThatNoIterateIsToBlameFor) {
  Logarithms system(1);
  system.forgiving = false;
  std::vector<double> x{20};
  Newton newton;
  EXPECT_THROW(newton.solve(system, x, {{.relative = 1e-7}}, [](const Newton::Step&) {}), Error);
}

/// On a linear map it is GMRES, which needs a step for each distinct eigenvalue.
TEST(Nonlinear, AndersonSolvesALinearMapThatRepelsAgainAndAgain) {
  const std::vector factors{-3.0, 0.9, 2.0};
  Anderson anderson = Anderson::unguarded(factors.size(), 5);
  for (const double offset : {1.0, -7.0}) {
    anderson.restart();
    std::vector<double> x(factors.size());
    for (int step = 0; step < 6; ++step) {
      std::vector<double> image(x.size());
      for (std::size_t i = 0; i < x.size(); ++i) image[i] = factors[i] * x[i] + offset;
      anderson.update(x, image);
    }
    for (std::size_t i = 0; i < x.size(); ++i) EXPECT_NEAR(x[i], offset / (1 - factors[i]), 1e-6);
  }
}

/// A stage succeeds if it moves s by no more than `reach(s)`.
template <class Reach>
double continued(const Homotopy& homotopy, Reach reach, int& stages) {
  double solved = homotopy.start;
  return continue_to_zero(homotopy, [&](double s) {
    ++stages;
    if (solved - s > reach(solved)) return StageEnd::failed;
    solved = s;
    return StageEnd::solved_quickly;
  });
}

TEST(Nonlinear, ContinuationFindsItsStrideAndStopsAtAFold) {
  int stages = 0;
  EXPECT_EQ(continued(
                {"s", 1, 1, 0.01}, [](double /*s*/) { return 0.3; }, stages),
            0);
  EXPECT_LE(stages, 9);
  const double reached = continued(
      {"s", 1, 1, 0.01}, [](double s) { return (s - 0.4) / 2; }, stages);
  EXPECT_GT(reached, 0.4);
  EXPECT_LT(reached, 0.44);
}

TEST(Nonlinear, ContinuationCrossesManyDecadesInFewStages) {
  int stages = 0;
  const auto reach = [](double s) { return s < 1e-9 ? s : 0.95 * s; };
  EXPECT_EQ(continued({"s", 1, std::log(4), 0.05, 1e-8}, reach, stages), 0);
  EXPECT_LE(stages, 25);
}

}  // namespace
}  // namespace fpk
