// Two interacting species: the first experiment of Carlini and Silva.
#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "fpk/fpk.hpp"

namespace {

constexpr const char* description = R"(Two species on [-1, 1]^d without noise, up to T = 5:

    dm_i/dt = div(m_i grad(stiffness 3/2 (m_i * phi)^2)) - div(m_i b_i),
    b_1 = (mean_1 - x) + (mean_2 - x),   b_2 = (mean_2 - x) - (mean_1 - x).

Each keeps together and resists crowding; m1 chases m2, and m2 flees. phi is a Gaussian of deviation
`smoothing`. The defaults are a spacing of 0.02, steps of spacing^1.5 / 3 and the scheme markov.)";

struct Parameters {
  double stiffness = 0.002513;
  double smoothing = 0.02;
  double background = 0;
  int dimension = 2;
  bool paper = false;
};

/// A bump around (side, -side) / 2.
fpk::Coefficient bump(double side, const Parameters& given) {
  using namespace fpk::input;
  const auto shape = [side, background = given.background](double px, double py, double pz) {
    const double dx = px - side / 2;
    const double dy = py + side / 2;
    const double height = std::max(0.0, 0.2 - dx * dx - (dy * dy + pz * pz) / 2);
    return height * height + background;
  };
  if (given.dimension == 3) return {shape, x, y, z};
  return {[shape](double px, double py) { return shape(px, py, 0); }, x, y};
}

void build(const Parameters& given, fpk::Problem& problem, fpk::Settings& settings) {
  if (given.dimension != 2 && given.dimension != 3)
    throw std::invalid_argument("--dimension must be 2 or 3");
  if (given.stiffness < 0) throw std::invalid_argument("--stiffness must be zero or positive");
  fpk::Box box = fpk::Box::cube(given.dimension, -1, 1, 0.02);
  if (given.paper) box.set_boundary(fpk::Boundary::project);
  problem.end_time = 5;

  fpk::Population& m1 = problem.add_population("m1", box);
  fpk::Population& m2 = problem.add_population("m2", box);
  m1.initial = bump(+1, given);
  m2.initial = bump(-1, given);
  for (fpk::Population* species : {&m1, &m2}) {
    species->smoothing = given.smoothing;
    species->potential = {
        [stiffness = given.stiffness](double m) { return stiffness * 1.5 * m * m; },
        species->density};
  }
  for (int a = 0; a < given.dimension; ++a) {
    const fpk::Input position = fpk::input::coordinate(a);
    const std::string axis(1, "xyz"[a]);
    const fpk::Input mean1 = problem.add_moment({"mean1_" + axis, m1.density, position});
    const fpk::Input mean2 = problem.add_moment({"mean2_" + axis, m2.density, position});
    m1.drift[a] = {[](double x, double own, double prey) { return (own - x) + (prey - x); },
                   position, mean1, mean2};
    m2.drift[a] = {[](double own, double hunter) { return own - hunter; }, mean2, mean1};
  }

  settings.scheme = fpk::Scheme::markov;
  settings.step_for_spacing = [](double spacing) { return std::pow(spacing, 1.5) / 3; };
  settings.fixed_step = given.paper;
  settings.snapshots = 20;
}

}  // namespace

int main(int argc, char** argv) {
  Parameters given;
  fpk::App app("fpk-species", description);
  app.option("stiffness", given.stiffness, "strength of the pressure; the printed equation has 1");
  app.option("smoothing", given.smoothing, "deviation of the mollifier");
  app.option("background", given.background,
             "added to the initial bumps, of height 0.04, to put mass everywhere");
  app.option("dimension", given.dimension, "2 or 3");
  app.option("paper", given.paper, "projected walls and a fixed step, as in the paper");
  return app.run(argc, argv, [&](fpk::Problem& problem, fpk::Settings& settings) {
    build(given, problem, settings);
  });
}
