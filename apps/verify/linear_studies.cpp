// Linear equations, whose solutions stay Gaussian or lognormal.
#include <numbers>

#include "study.hpp"

namespace fpk::verify {
namespace {

using Matrix = std::array<Point, 3>;
using std::numbers::pi;

struct Gaussian {
  int dimension;
  Point mean;
  Matrix covariance;

  Coefficient density() const {
    Matrix lower{};  // Cholesky's factor.
    double scale = 1;
    for (int i = 0; i < dimension; ++i) {
      for (int j = 0; j <= i; ++j) {
        double rest = covariance[i][j];
        for (int k = 0; k < j; ++k) rest -= lower[i][k] * lower[j][k];
        lower[i][j] = i == j ? std::sqrt(rest) : rest / lower[j][j];
      }
      scale /= std::sqrt(2 * pi) * lower[i][i];
    }
    const auto at = [*this, lower, scale](auto... coordinates) {
      Point white{coordinates...};
      double square = 0;
      for (int i = 0; i < dimension; ++i) {
        white[i] -= mean[i];
        for (int k = 0; k < i; ++k) white[i] -= lower[i][k] * white[k];
        white[i] /= lower[i][i];
        square += white[i] * white[i];
      }
      return scale * std::exp(-square / 2);
    };
    if (dimension == 1) return {at, input::x};
    return dimension == 2 ? Coefficient(at, input::x, input::y)
                          : Coefficient(at, input::x, input::y, input::z);
  }
};

Gaussian isotropic(int dimension, const Point& mean, double variance) {
  return {dimension, mean, {{{variance, 0, 0}, {0, variance, 0}, {0, 0, variance}}}};
}

/// dX = pace(t) A X dt + sigma dW.
struct Linear {
  Gaussian start;
  Matrix drift;
  std::vector<Point> noise;
  double half_width;
  double end_time;
  std::function<double(double)> pace = {};

  /// from + step (the time derivative of the moments `at`).
  Gaussian advanced(Gaussian from, double step, const Gaussian& at, double time) const {
    const double factor = step * (pace ? pace(time) : 1);
    for_each_node({{}, {3, 3, 3, 1, 1, 1}}, [&](const Index& index) {
      const auto [i, j, k] = std::tie(index[0], index[1], index[2]);
      if (j == 0) from.mean[i] += factor * drift[i][k] * at.mean[k];
      from.covariance[i][j] +=
          factor * (drift[i][k] * at.covariance[k][j] + drift[j][k] * at.covariance[i][k]);
      if (k < std::ssize(noise)) from.covariance[i][j] += step * noise[k][i] * noise[k][j];
    });
    return from;
  }

  /// The mean and the Lyapunov equation, by the midpoint rule with steps that leave 1e-9.
  Gaussian end() const {
    constexpr int steps = 40000;
    const double h = end_time / steps;
    Gaussian state = start;
    for (int k = 0; k < steps; ++k)
      state = advanced(state, h, advanced(state, h / 2, state, k * h), (k + 0.5) * h);
    return state;
  }

  Coefficient drift_along(int a) const {
    std::vector<Input> inputs;
    std::vector<double> factors;
    for (int b = 0; b < start.dimension; ++b) {
      if (drift[a][b] == 0) continue;
      inputs.push_back(input::coordinate(b));
      factors.push_back(drift[a][b]);
    }
    if (pace) inputs.push_back(input::t);
    const auto rows = [factors, speed = pace](const double* const* in, double* out, int count) {
      const double scale = speed ? speed(in[factors.size()][0]) : 1;
      std::fill_n(out, count, 0.0);
      for (std::size_t b = 0; b < factors.size(); ++b) {
        for (int i = 0; i < count; ++i) out[i] += scale * factors[b] * in[b][i];
      }
    };
    return Coefficient::from_rows(rows, inputs);
  }

  Study study(std::string name, std::string about, int cells, int steps) const {
    const auto build = [*this](Problem& problem, int count, Scheme /*scheme*/) {
      problem.end_time = end_time;
      Population& m =
          problem.add_population("m", cube(start.dimension, -half_width, half_width, count));
      m.initial = start.density();
      m.volatility.resize(noise.size());
      for (int a = 0; a < start.dimension; ++a) {
        m.drift[a] = drift_along(a);
        for (std::size_t p = 0; p < noise.size(); ++p) {
          if (noise[p][a] != 0) m.volatility[p][a] = noise[p][a];
        }
      }
    };
    return {std::move(name), std::move(about), cells, steps, build, {end().density()}};
  }
};

Coefficient lognormal(double mean, double variance) {
  return {[=](double x) {
            return x <= 0 ? 0
                          : std::exp(-std::pow(std::log(x) - mean, 2) / (2 * variance)) /
                                (x * std::sqrt(2 * pi * variance));
          },
          input::x};
}

/// On equal cells from 0, or on a logarithmic grid over four decades.
Study geometric_brownian_motion(bool logarithmic) {
  constexpr double growth = 0.2;
  constexpr double spread = 0.25;
  const auto build = [logarithmic](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = problem.add_population("m", cube(1, 0, 8, cells));
    if (logarithmic)
      m.box.axes[0] = {.lower = 0.01, .upper = 100, .cells = cells, .grid = Grading::logarithmic()};
    m.initial = lognormal(0, 0.04);
    m.drift[0] = {[](double x) { return growth * x; }, input::x};
    m.volatility = {{Coefficient([](double x) { return spread * x; }, input::x)}};
  };
  return {.name = logarithmic ? "logarithmic-grid" : "geometric-brownian",
          .about = logarithmic ? "the same on a logarithmic grid from 0.01 to 100"
                               : "b = 0.2 x, sigma = 0.25 x",
          .cells = 256,
          .steps = 16,
          .build = build,
          .densities = {lognormal(growth - spread * spread / 2, 0.04 + spread * spread)},
          .least_order = logarithmic ? 1.9 : 0};
}

}  // namespace

Coefficient gaussian(int dimension, const Point& mean, double variance) {
  return isotropic(dimension, mean, variance).density();
}

void add_linear_studies(std::vector<Study>& all) {
  Linear relaxing{isotropic(2, {1, 0.5}, 0.04), {{{-1, 0}, {0, -1}}}, {{0.5, 0}, {0, 0.5}}, 3, 1};
  all.push_back(relaxing.study("ornstein-uhlenbeck", "b = -x, sigma = I / 2, in 2D", 64, 16));
  relaxing.pace = [](double time) { return 1 + std::sin(4 * time); };
  all.push_back(relaxing.study("pulsating", "b = -(1 + sin 4t) x, sigma = I / 2, in 2D", 64, 16));
  const Linear oscillator{
      isotropic(2, {1, 1}, 0.04), {{{0, 1}, {-1, -2.1}}}, {{0, std::sqrt(1.6)}}, 4, 2};
  const Linear contraction{isotropic(2, {0.3, 0}, 0.16), {{{-0.5, 0}, {0, -0.5}}}, {}, 3, 1};
  for (Study study :
       {oscillator.study("oscillator", "b = (y, -x - 2.1 y), sigma = (0, sqrt 1.6)", 128, 32),
        contraction.study("contraction", "b = -x / 2, no noise, in 2D", 64, 16)}) {
    study.least_order = 1.8;
    all.insert(all.end(), {study, on_unequal_cells(study)});
  }
  all.push_back(
      Linear{isotropic(3, {0.3, -0.2, 0.1}, 0.16),
             {{{-0.5, 0.4, 0}, {-0.4, -0.5, 0.2}, {0.1, 0, -0.3}}},
             {{0.4, 0.3, -0.2}, {-0.1, 0.3, 0.4}},
             2.5,
             0.5}
          .study("correlated", "a linear drift and two full noise columns, in 3D", 16, 2));
  all.push_back(
      Linear{isotropic(2, {0.5, 0}, 0.16), {{{-0.5, 0.3}, {0, -0.5}}}, {{1, 0.5}, {0, 0.3}}, 5, 0.5}
          .study("oblique", "a linear drift and noise of correlation 0.86, in 2D", 64, 8));
  for (const bool logarithmic : {false, true})
    all.push_back(geometric_brownian_motion(logarithmic));
}

}  // namespace fpk::verify
