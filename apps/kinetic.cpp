// Rotors that attract each other: a nonlinear kinetic Fokker-Planck equation in 4D or 6D.
#include <cmath>
#include <numbers>
#include <stdexcept>

#include "fpk/fpk.hpp"

namespace {

constexpr const char* description =
    R"(The Vlasov-Fokker-Planck equation of the Hamiltonian mean field model, up to T = 2:

    dm/dt + v . grad_x m + div_v((F - friction v) m) = friction temperature Lap_v m,
    F_i(x) = attraction * integral of sin(x'_i - x_i) m(x', v') dx' dv'.

Positions lie on a torus of 2 or 3 dimensions. Below the temperature attraction / 2 the particles
cluster. They start at the temperature 1, with the mean velocity `momentum` along each axis.)";

struct Parameters {
  int dimension = 2;
  double attraction = 2;
  double friction = 0.5;
  double temperature = 0.6;
  double momentum = 0.5;
  bool only_marginals = false;
};

fpk::Coefficient initial(const Parameters& given) {
  const auto shape = [mean = given.momentum](double u, double v, double w, double x, double y,
                                             double z) {
    const double square = std::pow(u - mean, 2) + std::pow(v - mean, 2) + std::pow(w - mean, 2);
    return std::exp((std::cos(x) + std::cos(x - y) + std::cos(y - z) - square) / 2);
  };
  const auto at = fpk::input::coordinate;
  if (given.dimension == 3) return {shape, at(0), at(1), at(2), at(3), at(4), at(5)};
  return {[shape](double u, double v, double x, double y) { return shape(u, v, 0, x, y, y); },
          at(0), at(1), at(2), at(3)};
}

void build(const Parameters& given, fpk::Problem& problem) {
  const int d = given.dimension;
  if (d != 2 && d != 3) throw std::invalid_argument("--dimension must be 2 or 3");
  if (given.friction < 0 || given.temperature < 0)
    throw std::invalid_argument("--friction and --temperature must be zero or positive");
  const double fastest = std::abs(given.momentum) +
                         4.5 * std::sqrt(std::max({1.0, given.temperature, given.attraction / 2}));
  const int cells = d == 2 ? 24 : 14;
  // The ranks share out the last axes, and positions are the cheaper ones to cut.
  fpk::Box box{std::vector<fpk::Axis>(d, {-fastest, fastest, cells})};
  box.axes.resize(std::size_t{2} * d, {-std::numbers::pi,
                                       std::numbers::pi,
                                       cells,
                                       {fpk::Boundary::periodic, fpk::Boundary::periodic}});
  box.names =
      d == 2 ? fpk::AxisNames{"u", "v", "x", "y"} : fpk::AxisNames{"u", "v", "w", "x", "y", "z"};
  problem.end_time = 2;

  fpk::Population& m = problem.add_population("m", box);
  m.initial = initial(given);
  m.refine_grid = d == 2;
  m.only_marginals = given.only_marginals;
  for (int a = 0; a < d; ++a) {
    const fpk::Input velocity = fpk::input::coordinate(a);
    const fpk::Input position = fpk::input::coordinate(d + a);
    const std::string& name = box.names[d + a];
    const fpk::Input cosine = problem.add_moment(
        {"cos_" + name, m.density, {[](double x) { return std::cos(x); }, position}});
    const fpk::Input sine = problem.add_moment(
        {"sin_" + name, m.density, {[](double x) { return std::sin(x); }, position}});
    m.drift[d + a] = velocity;
    m.drift[a] = {[given](double v, double x, double c, double s) {
                    return given.attraction * (s * std::cos(x) - c * std::sin(x)) -
                           given.friction * v;
                  },
                  velocity, position, cosine, sine};
    m.volatility.emplace_back()[a] = std::sqrt(2 * given.friction * given.temperature);
  }
}

}  // namespace

int main(int argc, char** argv) {
  Parameters given;
  fpk::App app("fpk-kinetic", description);
  app.option("dimension", given.dimension,
             "of the positions, 2 or 3; the grid has twice as many axes");
  app.option("attraction", given.attraction, "strength of the force");
  app.option("friction", given.friction, "rate at which velocities relax");
  app.option("temperature", given.temperature, "variance that they relax to");
  app.option("momentum", given.momentum, "mean velocity at the start");
  app.option("only-marginals", given.only_marginals, "write the marginals, and no whole density");
  return app.run(argc, argv, [&](fpk::Problem& problem, fpk::Settings& /*settings*/) {
    build(given, problem);
  });
}
