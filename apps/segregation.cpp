// A mean field game of two populations that avoid each other: the second experiment of Carlini
// and Silva.
#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "fpk/fpk.hpp"

namespace {

constexpr const char* description = R"(A game of two populations on [-1/2, 1/2]^d, up to T = 4:

    -dv_i/dt - viscosity Lap v_i + |grad v_i|^2 / 2 = V(m_i * phi, m_j * phi),   v_i(T) = 0,
     dm_i/dt - viscosity Lap m_i - div(m_i grad(v_i * psi)) = 0.

V charges for being less than 70% of the local crowd, and for a crowd denser than 8. phi and psi are
Gaussians of deviations `smoothing` and `value-smoothing`. The paper has viscosities 0.05, 0.001 and
0. The defaults are a spacing of 0.02, steps of spacing^1.5 and the scheme markov.)";

struct Parameters {
  double viscosity = 0.05;
  double smoothing = 0.025;
  double value_smoothing = 0.025;
  int dimension = 1;
  bool paper = false;
};

constexpr double eta = 1e-5;

/// max(y, 0), rounded off within eta of its corner.
double ramp(double y) {
  const double far = std::abs(y) / eta;
  return std::max(y, 0.0) + eta / 2 * ((far < 40 ? std::exp(-far) : 0) - 1);
}

double unease(double own, double other) {
  return ramp(0.7 - own / (own + other + eta)) + ramp(own + other - 8);
}

/// Stripes a quarter wide, of densities 5/4 and 3/4, and a chequerboard of them in 2D and 3D.
/// m2 is the mirror image of m1 in x.
fpk::Coefficient stripes(double sign, int dimension) {
  using namespace fpk::input;
  const auto wave = [](double at) {
    return std::fmod(std::floor(4 * at + 4), 2) == 0 ? 1.0 : -1.0;
  };
  const auto shape = [=](auto... at) { return 1 + sign * (wave(at) * ...) / 4; };
  if (dimension == 1) return {shape, x};
  return dimension == 2 ? fpk::Coefficient(shape, x, y) : fpk::Coefficient(shape, x, y, z);
}

void build(const Parameters& given, fpk::Problem& problem, fpk::Settings& settings) {
  if (given.dimension < 1 || given.dimension > 3)
    throw std::invalid_argument("--dimension must be 1, 2 or 3");
  if (given.viscosity < 0) throw std::invalid_argument("--viscosity must be zero or positive");
  fpk::Box box = fpk::Box::cube(given.dimension, -0.5, 0.5, 0.02);
  if (given.paper) box.set_boundary(fpk::Boundary::project);
  problem.end_time = 4;

  fpk::Population& m1 = problem.add_population("m1", box);
  fpk::Population& m2 = problem.add_population("m2", box);
  m1.initial = stripes(+1, given.dimension);
  m2.initial = stripes(-1, given.dimension);
  const auto cost = [](double own, double other) { return unease(own, other); };
  m1.running_cost = {cost, m1.density, m2.density};
  m2.running_cost = {cost, m2.density, m1.density};
  for (fpk::Population* player : {&m1, &m2}) {
    player->diffusion = given.viscosity;
    player->smoothing = given.smoothing;
    player->value_smoothing = given.value_smoothing;
  }

  settings.scheme = fpk::Scheme::markov;
  settings.solver = fpk::Iteration::anderson;
  settings.tolerance = 1e-8;
  settings.step_for_spacing = [](double spacing) { return std::pow(spacing, 1.5); };
  settings.snapshot_times = {0.1, 0.2, 0.5, 1, 2, 3};
  if (given.paper) {
    settings.fixed_step = true;
    settings.solver = fpk::Iteration::fictitious_play;
    settings.stop_on = fpk::StoppingRule::increment;
    settings.tolerance = 5e-3;
  }
}

}  // namespace

int main(int argc, char** argv) {
  Parameters given;
  fpk::App app("fpk-segregation", description);
  app.option("viscosity", given.viscosity, "the diffusion of both populations");
  app.option("smoothing", given.smoothing, "deviation of the mollifier of the densities");
  app.option("value-smoothing", given.value_smoothing, "deviation of the mollifier of the values");
  app.option("dimension", given.dimension, "1, 2 or 3");
  app.option("paper", given.paper,
             "projected walls, fictitious play and the paper's stopping rule");
  return app.run(argc, argv, [&](fpk::Problem& problem, fpk::Settings& settings) {
    build(given, problem, settings);
  });
}
