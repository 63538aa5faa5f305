// Heat in a box, and drift into a wall.
#include <numbers>

#include "study.hpp"

namespace fpk::verify {
namespace {

using std::numbers::pi;

constexpr double diffusion = 0.05;

/// What is left of a wave of `half_waves` per unit length at time 1, or 0.
double decay(double half_waves, double time) {
  return std::exp(-diffusion * std::pow(pi * half_waves, 2) * time);
}

Study heat(std::string name, std::string about, int dimension, Boundary sides,
           Coefficient (*solution)(double)) {
  const auto build = [=](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = problem.add_population("m", cube(dimension, 0, 1, cells, sides));
    m.initial = solution(0);
    m.diffusion = diffusion;
  };
  return {std::move(name), std::move(about), 32, 16, build, {solution(1)}};
}

Coefficient cosines(double time) {
  return {[time](double x) {
            return 1 + 0.5 * decay(1, time) * std::cos(pi * x) +
                   0.4 * decay(2, time) * std::cos(2 * pi * x);
          },
          input::x};
}

Coefficient oblique_wave(double time) {
  return {[time](double x, double y) {
            return 1 + 0.9 * decay(std::sqrt(8), time) * std::sin(2 * pi * (x + y));
          },
          input::x, input::y};
}

/// The sine series of a uniform start. It is needed at time 1, when 20 terms are plenty.
Coefficient sines(double time) {
  if (time == 0) return 1.0;
  return {[time](double x) {
            double total = 0;
            for (int k = 1; k < 40; k += 2)
              total += 4 / (pi * k) * decay(k, time) * std::sin(pi * k * x);
            return total;
          },
          input::x};
}

Study absorbing() {
  Study study = heat("heat-absorb", "nu = 0.05 between absorbing walls, from a uniform start", 1,
                     Boundary::absorb, sines);
  study.figure_name = "survival";
  study.figure = [](const Outcome& outcome) {
    double survival = 0;
    for (int k = 1; k < 40; k += 2) survival += 8 / std::pow(pi * k, 2) * decay(k, 1);
    return outcome.populations[0].statistics.mass - survival;
  };
  return study;
}

Study wall_drift() {
  constexpr double drift = -0.25;
  const auto build = [](Problem& problem, int cells, Scheme /*scheme*/) {
    problem.end_time = 24;  // The slowest transient has then decayed to 4e-9.
    Population& m = problem.add_population("m", cube(1, 0, 1, cells));
    m.initial = 1.0;
    m.drift[0] = drift;
    m.diffusion = diffusion;
  };
  constexpr double rate = drift / diffusion;
  return {"wall-drift",
          "b = -0.25 into a reflecting wall with nu = 0.05, until the profile is exponential",
          32,
          384,
          build,
          {Coefficient([](double x) { return rate * std::exp(rate * x) / std::expm1(rate); },
                       input::x)}};
}

/// Its integral over the box is by Gauss's rule on 400 panels.
Study boltzmann() {
  constexpr double warmth = 0.5;
  const auto potential = [](double x) { return x * x * (x * x - 2) + 0.3 * x; };
  double total = 0;
  for (int panel = 0; panel < 400; ++panel) {
    for (const double point : {-1.0, 0.0, 1.0}) {
      const double x = -1.5 + 0.0075 * (panel + 0.5 + point * std::sqrt(0.15));
      total += 0.0075 * (point == 0 ? 8 : 5) / 18 * std::exp(-potential(x) / warmth);
    }
  }
  const Coefficient density([=](double x) { return std::exp(-potential(x) / warmth) / total; },
                            input::x);
  const auto build = [=](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = problem.add_population("m", cube(1, -1.5, 1.5, cells));
    m.initial = density;
    m.potential = {potential, input::x};
    m.diffusion = warmth;
  };
  return {"boltzmann", "a tilted double well, from its steady density", 128, 128, build, {density}};
}

}  // namespace

void add_wall_studies(std::vector<Study>& all) {
  all.push_back(
      heat("heat-reflect", "nu = 0.05 between reflecting walls", 1, Boundary::reflect, cosines));
  all.push_back(
      heat("heat-periodic", "nu = 0.05 on a 2D torus", 2, Boundary::periodic, oblique_wave));
  all.push_back(absorbing());
  all.push_back(wall_drift());
  all.push_back(boltzmann());
}

}  // namespace fpk::verify
