// The orders of remap at order 9, in space and in time apart.
#include <numbers>

#include "verify/study.hpp"

namespace fpk::verify {
namespace {

using input::x;
using input::y;

double normal(double at, double variance) {
  return std::exp(-at * at / (2 * variance)) / std::sqrt(2 * std::numbers::pi * variance);
}

/// dX = (2 J X - V X) dt + dW, where J turns by a right angle and V is the variance along an axis.
/// The law stays Gaussian, and dV/dt = 1 - 2 V^2.
Study self_cooling() {
  const double root = std::numbers::sqrt2;
  const double start = 0.3;
  const double phase = std::atanh(root * start);
  const double variance = std::tanh(root + phase) / root;
  const double radius = std::sqrt(std::cosh(phase) / std::cosh(root + phase));
  const auto build = [start](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = problem.add_population("m", cube(2, -6, 6, cells));
    m.initial = gaussian(2, {1, 0}, start);
    m.diffusion = 0.5;
    const Input mean_x = problem.add_moment({"mean_x", m.density, x});
    const Input mean_y = problem.add_moment({"mean_y", m.density, y});
    const Input square = problem.add_moment(
        {"square", m.density, {[](double a, double b) { return a * a + b * b; }, x, y}});
    for (int a = 0; a < 2; ++a) {
      m.drift[a] = {[turn = 4 * a - 2](double own, double other, double s, double mx, double my) {
                      return turn * other - (s - mx * mx - my * my) / 2 * own;
                    },
                    input::coordinate(a),
                    input::coordinate(1 - a),
                    square,
                    mean_x,
                    mean_y};
    }
  };
  return {"self-cooling",
          "a turning cloud that contracts by its own variance",
          32,
          32,
          build,
          {gaussian(2, {radius * std::cos(2), radius * std::sin(2)}, variance)}};
}

/// Benes's drift tanh(x) along x, and the sinh of a Brownian motion along y.
Study curved() {
  constexpr double slowness = 0.1;
  const auto law = [](double time) {
    const auto at = [time](double a, double b) {
      return std::cosh(a) * std::exp(-time / 2) * normal(a, time) *
             normal(std::asinh(b), slowness * time) / std::hypot(1, b);
    };
    return Coefficient(at, x, y);
  };
  const auto build = [law](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = problem.add_population("m", {{{-11, 11, cells}, {-8, 8, 3 * cells}}});
    problem.end_time = 0.8;
    m.initial = law(1);
    m.potential = {[](double a) { return -std::log(std::cosh(a)); }, x};
    m.drift[1] = {[](double b) { return slowness * b / 2; }, y};
    m.volatility.resize(2);
    m.volatility[0][0] = 1.0;
    m.volatility[1][1] = {[](double b) { return std::sqrt(slowness * (1 + b * b)); }, y};
  };
  return {"curved", "a potential and a noise that both bend", 28, 32, build, {law(1.8)}};
}

void add_both(std::vector<Study>& all, Study study, int finest_cells, int fewest_steps) {
  const std::string name = study.name;
  study.order = 9;
  study.name = name + "-space";
  study.refines = Study::Refines::cells;
  study.least_order = 7;
  all.push_back(study);
  study.name = name + "-time";
  study.refines = Study::Refines::steps;
  study.least_order = 3.7;
  study.cells = finest_cells;
  study.steps = fewest_steps;
  all.push_back(study);
}

}  // namespace

void add_smooth_studies(std::vector<Study>& all) {
  add_both(all, self_cooling(), 100, 6);
  add_both(all, curved(), 160, 2);
}

}  // namespace fpk::verify
