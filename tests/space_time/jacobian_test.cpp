#include <sstream>

#include "casefile/case.hpp"
#include "space_time/system.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

Problem problem_of(const std::string& text) {
  std::istringstream stream(text);
  Document document = Document::parse(stream, "model");
  return Case(document, {}, {"end-time"}).problem;
}

/// Smooth and positive, and unlike from part to part and from level to level.
std::vector<double> waves(const SpaceTimeLayout& layout, double mean, double phase) {
  std::vector<double> path(layout.size());
  for (int k = 0; k < std::ssize(layout.parts()); ++k) {
    const Grid& grid = *layout.parts()[k].grid;
    for (int n = 0; n < layout.levels(); ++n) {
      for_each_node(grid.owned(), [&](const Index& node) {
        const Point at = grid.position(node);
        layout.of(path, k, n)[grid.owned().offset(node)] =
            mean + 0.3 * std::sin(phase + k + 0.4 * n + 2.3 * at[0] - 1.7 * at[1]);
      });
    }
  }
  for (double& number : layout.numbers_of(path)) number = mean + 0.2 * std::sin(++phase);
  return path;
}

/// F(x + e v) - F(x) - e J v must fall as e^2, and J v must be the central difference of F.
void expect_taylor(const std::string& text, const std::vector<double>& times) {
  SCOPED_TRACE(times.size() > 1 ? "in time" : "steady");
  SpaceTimeEquations equations(problem_of(text), times);
  std::optional<Error> error;
  SpaceTimeSystem system(equations, error);
  std::vector<double> path = waves(equations.layout(), 1, 0);
  std::vector<double> residual(path.size());
  // The first evaluation sets the entries that are given, and the second reads them.
  for (int pass = 0; pass < 2; ++pass) system.evaluate(path, residual);
  std::vector<double> direction = waves(equations.layout(), 0, 1);
  const auto moved = [&](double by) {
    std::vector<double> trial = path;
    for (std::size_t i = 0; i < trial.size(); ++i) trial[i] += by * direction[i];
    std::vector<double> found(path.size());
    system.evaluate(trial, found);
    return std::pair(trial, found);
  };
  const std::vector<double> free = moved(1e-3).first;
  for (std::size_t i = 0; i < path.size(); ++i) direction[i] *= free[i] != path[i] ? 1 : 0;
  system.evaluate(path, residual);
  system.linearise(path, false);
  std::vector<double> product(path.size());
  system.multiply(direction, product);
  const auto remainder = [&](double forwards, double backwards) {
    const std::vector<double> after = moved(forwards).second;
    const std::vector<double> before = moved(backwards).second;
    std::array<double, 2> sums{};
    for (std::size_t i = 0; i < path.size(); ++i) {
      const double change = (forwards - backwards) * product[i];
      sums = {sums[0] + std::abs(after[i] - before[i] - change), sums[1] + std::abs(change)};
    }
    reduce(sums, {});
    return sums[0] / sums[1];
  };
  EXPECT_NEAR(remainder(4e-3, 0) / remainder(1e-3, 0), 4, 0.4);
  EXPECT_LT(remainder(1e-5, -1e-5), 2e-5);
}

void expect_taylor(const std::string& text) {
  expect_taylor(text, {0});
  expect_taylor(text, {0, 0.1, 0.25, 0.4, 0.7, 1});
}

TEST(Jacobian, OfEveryTermOfTheBuiltInControlAndEveryCoupling) {
  expect_taylor(R"(
    lower = 0 0
    upper = 1 1
    [population.a]
    cells = 9 8
    grid.x = exp(s)
    boundary.x.upper = absorb
    initial = 1 + x
    drift.x = 0.3 * sin(b) + 0.1 * centre
    drift.y = near * y
    potential = 0.2 * a * b
    diffusion = 0.05 + 0.002 * a
    diffusivity = 0.02 * (1 + 0.1 * b)
    running-cost = a^2 + x * c + fee
    terminal-cost = b * y
    control-cost = 1 + a / 2
    exit-cost = centre
    discount = 0.3
    source = a * (1 - b / 3)
    death-rate = 0.2 * c
    switch.b = 0.4 * a
    [population.b]
    cells = 9 8
    grid.x = exp(s)
    boundary.x.upper = absorb
    initial = 2 - y
    smoothing = 0.1
    value-smoothing = 0.1
    volatility.x.1 = 0.3 + 0.01 * a
    volatility.y.2 = 0.4
    running-cost = near + b
    discount = 0.5
    switch.a = fee^2
    [population.c]
    cells = 7 11
    boundary.y = periodic
    domain = (x - 0.5)^2 + (y - 0.5)^2 > 0.04
    initial = 1
    volatility.x.1 = 0.3
    volatility.y.1 = 0.1 * a
    diffusion = 0.1
    [exit.door]
    population = a b
    where = y >= 1 and x < 0.4
    density = 0.5 * centre
    cost = fee
    [moment.centre]
    population = a
    of = x * b
    normalise = true
    [convolution.near]
    population = c
    kernel = exp(-9 * r^2)
    [price.fee]
    guess = 1
    clears = centre * fee - 0.4
  )");
}

TEST(Jacobian, OfASpeedLimitAndAWallThatConstrains) {
  expect_taylor(R"(
    lower = 0 0
    upper = 1 1
    [population.a]
    cells = 8
    boundary.x.lower = constrain
    initial = 1 + x
    drift.x = -0.05 * a
    diffusion = 0.05
    running-cost = a
    control-cost = 1 + a
    max-speed = 0.2
  )");
}

TEST(Jacobian, OfNamedControlsInDriftNoiseRatesAndMoments) {
  expect_taylor(R"(
    lower = 0
    upper = 1
    [population.a]
    cells = 20
    initial = 1 + x
    control.u.lower = -inf
    control.w.lower = 0.01
    drift.x = u + 0.1 * a
    diffusion = 0.2 + 0.001 * u^2
    death-rate = w
    source = 1
    running-cost = cosh(u) * (1 + a / 4) + 5 * (w - 0.6)^2 + 0.1 * u * effort + fee * w
    discount = 0.2
    [moment.effort]
    population = a
    of = u * w
    [price.fee]
    guess = 1
    clears = effort + fee - 1
  )");
}

}  // namespace
}  // namespace fpk::test
