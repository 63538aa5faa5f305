// Control problems and games.
#include <fmt/format.h>

#include <numbers>

#include "study.hpp"

namespace fpk::verify {
namespace {

using std::numbers::pi;

Study linear_quadratic(int dimension) {
  constexpr double variance = 0.09;
  constexpr double noise = 0.16;  // sigma^2
  constexpr Point centre{0.2, -0.1};
  const auto build = [=](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = problem.add_population("m", cube(dimension, -2.5, 2.5, cells));
    m.initial = gaussian(dimension, centre, variance);
    m.diffusion = noise / 2;
    const Input mean_x = problem.add_moment({"mean_x", m.density, input::x});
    m.running_cost = {[](double x, double mean) { return (x - mean) * (x - mean) / 2; }, input::x,
                      mean_x};
    if (dimension == 1) return;
    m.running_cost = {[](double x, double mx, double y, double my) {
                        return ((x - mx) * (x - mx) + (y - my) * (y - my)) / 2;
                      },
                      input::x, mean_x, input::y,
                      problem.add_moment({"mean_y", m.density, input::y})};
  };
  const double cost = dimension * (std::tanh(1) * variance + noise * std::log(std::cosh(1))) / 2;
  return {
      fmt::format("linear-quadratic-{}d", dimension),
      "a game with running cost |x - mean|^2 / 2",
      64 / dimension,
      16 / dimension,
      build,
      {gaussian(dimension, centre, variance / std::pow(std::cosh(1), 2) + noise * std::tanh(1))},
      {},
      "cost",
      [cost](const Outcome& outcome) { return outcome.populations[0].cost - cost; },
      1.8};
}

double terminal_cost(double x) { return 0.1 * std::cos(2 * pi * x + 0.3); }

Study uncoupled(std::string name, std::string about, double diffusion, Coefficient value) {
  const auto build = [diffusion](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = problem.add_population("m", cube(1, 0, 1, cells, Boundary::periodic));
    m.initial = 1.0;
    m.diffusion = diffusion;
    m.terminal_cost = {[](double x) { return terminal_cost(x); }, input::x};
  };
  return {std::move(name), std::move(about), 32, 16, build, {}, std::move(value), {}, {}, 1.8};
}

/// -2 nu log E exp(-g(x + sqrt(2 nu) W) / (2 nu)), by the trapezoidal rule.
double cole_hopf(double x, double diffusion) {
  constexpr double spacing = 0.01;
  double mean = 0;
  for (int k = -1000; k <= 1000; ++k) {
    const double w = k * spacing;
    mean +=
        spacing *
        std::exp(-w * w / 2 - terminal_cost(x + std::sqrt(2 * diffusion) * w) / (2 * diffusion)) /
        std::sqrt(2 * pi);
  }
  return -2 * diffusion * std::log(mean);
}

/// The least of |y - x|^2 / 2 + g(y), on a mesh that leaves 1e-9.
double hopf_lax(double x) {
  double least = HUGE_VAL;
  for (int k = -20000; k <= 20000; ++k)
    least = std::min(least, std::pow(k * 3e-5, 2) / 2 + terminal_cost(x + k * 3e-5));
  return least;
}

/// exp(-v / (2 nu)) solves a linear equation.
Study exit_time() {
  static constexpr double diffusion = 0.1;
  const auto build = [](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = problem.add_population("m", cube(1, 0, 1, cells, Boundary::absorb));
    m.initial = 1.0;
    m.diffusion = diffusion;
    m.running_cost = 1.0;
  };
  const auto value = [](double x) {
    const double wave = 1 / (std::numbers::sqrt2 * diffusion);
    return 2 * diffusion * std::log(std::cosh(wave / 2) / std::cosh(wave * (x - 0.5)));
  };
  return {.name = "exit-time",
          .about = "the value of leaving an interval, at a cost for each moment in it",
          .cells = 32,
          .steps = 1,
          .build = build,
          .value = {value, input::x},
          .least_order = 1.8,
          .stationary = true};
}

/// The cost is made for the value nu (cos 2 pi x + sin 2 pi y), its Boltzmann density and an
/// ergodic cost of 1.
Study ergodic() {
  static constexpr double diffusion = 0.1;
  constexpr double partition = 1.602922806807963;  // The square of Bessel's I0(1).
  const auto density = [](double x, double y) {
    return std::exp(-std::cos(2 * pi * x) - std::sin(2 * pi * y)) / partition;
  };
  const auto cost = [density](double x, double y, double m) {
    const double bend = std::cos(2 * pi * x) + std::sin(2 * pi * y);
    const double slope = std::hypot(std::sin(2 * pi * x), std::cos(2 * pi * y));
    return 1 + std::pow(2 * pi * diffusion, 2) * (bend + slope * slope / 2) + m * m -
           std::pow(density(x, y), 2);
  };
  const auto build = [cost](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = problem.add_population("m", cube(2, 0, 1, cells, Boundary::periodic));
    m.initial = 1.0;
    m.diffusion = diffusion;
    m.running_cost = {cost, input::x, input::y, m.density};
  };
  return {.name = "ergodic",
          .about = "a steady game on a torus, with the cost m^2 of a crowd",
          .cells = 16,
          .steps = 1,
          .build = build,
          .densities = {{density, input::x, input::y}},
          .figure_name = "cost",
          .figure = [](const Outcome& outcome) { return outcome.populations[0].ergodic_cost - 1; },
          .least_order = 1.8,
          .stationary = true};
}

}  // namespace

void add_game_studies(std::vector<Study>& all) {
  constexpr double diffusion = 0.02;
  all.push_back(linear_quadratic(1));
  all.push_back(linear_quadratic(2));
  all.push_back(uncoupled("cole-hopf", "the value of uncoupled control with nu = 0.02", diffusion,
                          {[](double x) { return cole_hopf(x, diffusion); }, input::x}));
  all.push_back(
      uncoupled("hopf-lax", "the same without noise, where a kink forms", 0, {hopf_lax, input::x}));
  all.push_back(on_unequal_cells(all.back()));
  all.push_back(exit_time());
  all.push_back(ergodic());
}

}  // namespace fpk::verify
