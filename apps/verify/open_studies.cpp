// Curved walls, exits, and mass that is born, dies or switches.
#include <numbers>

#include "study.hpp"

namespace fpk::verify {
namespace {

using input::t;
using input::x;
using input::y;
using input::z;
using std::numbers::pi;

/// The first zeros of J0 and of the derivative of J1.
constexpr double disc_zero = 2.404825557695773;
constexpr double disc_turn = 1.841183781340659;

/// By its power series, for arguments below about 4.
double bessel(int order, double argument) {
  double term = order == 0 ? 1 : argument / 2;
  double sum = term;
  for (int k = 1; k < 18; ++k) sum += term *= -argument * argument / (4.0 * k * (k + order));
  return sum;
}

/// No node is at its centre, so that the rim cuts the cells in all ways.
Box around_unit_ball(int dimension, int cells) { return cube(dimension, -1.13, 1.09, cells); }

Population& add_heat(Problem& problem, Box box, Coefficient initial) {
  Population& m = problem.add_population("m", std::move(box));
  m.initial = std::move(initial);
  m.mass_as_given = true;
  m.diffusion = 1.0;
  return m;
}

Study absorbing_disc() {
  static constexpr double end = 0.2;
  const auto mode = [](double time) {
    return Coefficient(
        [time](double a, double b) {
          const double r = std::hypot(a, b);
          return r < 1 ? std::exp(-disc_zero * disc_zero * time) * bessel(0, disc_zero * r) : 0;
        },
        x, y);
  };
  const auto build = [=](Problem& problem, int cells, Scheme /*scheme*/) {
    problem.end_time = end;
    add_heat(problem, around_unit_ball(2, cells), mode(0));
    problem.add_exit({"rim", {[](double a, double b) { return a * a + b * b >= 1; }, x, y}});
  };
  const auto decay = [](const Outcome& outcome) {
    const Statistics& found = outcome.populations[0].statistics;
    return std::log1p(found.absorbed / found.mass) / end - disc_zero * disc_zero;
  };
  return {"disc-absorb",
          "the slowest mode of a disc whose rim is an exit",
          32,
          16,
          build,
          {mode(end)},
          {},
          "decay",
          decay};
}

Study absorbing_ball() {
  static constexpr double end = 0.1;
  const auto mode = [](double time) {
    return Coefficient(
        [time](double a, double b, double c) {
          const double r = std::sqrt(a * a + b * b + c * c) + 1e-100;
          return r < 1 ? std::exp(-pi * pi * time) * std::sin(pi * r) / r : 0;
        },
        x, y, z);
  };
  const auto build = [=](Problem& problem, int cells, Scheme /*scheme*/) {
    problem.end_time = end;
    add_heat(problem, around_unit_ball(3, cells), mode(0));
    problem.add_exit(
        {"rim",
         {[](double a, double b, double c) { return a * a + b * b + c * c >= 1; }, x, y, z}});
  };
  const auto decay = [](const Outcome& outcome) {
    const Statistics& found = outcome.populations[0].statistics;
    return std::log1p(found.absorbed / found.mass) / end - pi * pi;
  };
  return {"ball-absorb", "the same in a ball", 12, 6, build, {mode(end)}, {}, "decay", decay};
}

Study reflecting_disc() {
  static constexpr double end = 0.3;
  const auto mode = [](double time) {
    return Coefficient(
        [time](double a, double b) {
          const double r = std::hypot(a, b) + 1e-100;
          return 1 + std::exp(-disc_turn * disc_turn * time) * bessel(1, disc_turn * r) * a / r;
        },
        x, y);
  };
  const auto build = [=](Problem& problem, int cells, Scheme /*scheme*/) {
    problem.end_time = end;
    add_heat(problem, around_unit_ball(2, cells), mode(0)).domain = {
        [](double a, double b) { return a * a + b * b < 1; }, x, y};
  };
  const auto mean = [](const Outcome& outcome) {
    const double second = 2 * bessel(1, disc_turn) / disc_turn - bessel(0, disc_turn);
    return outcome.populations[0].statistics.mean[0] -
           std::exp(-disc_turn * disc_turn * end) * second / disc_turn;
  };
  return {"disc-reflect",
          "the slowest mode of a disc that is the domain",
          32,
          16,
          build,
          {mode(end)},
          {},
          "mean",
          mean};
}

/// A normal density less its image, which cancel on the bound.
Study moving_bound() {
  static constexpr double first = 1;
  static constexpr double speed = -0.7;
  static constexpr double age = 0.1;
  static constexpr double end = 0.5;
  const auto solution = [](double time) {
    return Coefficient(
        [s = age + time](double a) {
          const double image = std::exp(-first * speed - std::pow(a - 2 * first, 2) / (4 * s));
          return std::max(0.0, std::exp(-a * a / (4 * s)) - image) / std::sqrt(4 * pi * s);
        },
        x);
  };
  const auto build = [=](Problem& problem, int cells, Scheme /*scheme*/) {
    problem.end_time = end;
    add_heat(problem, cube(1, -7, 1.1, cells), solution(0));
    problem.add_exit(
        {"bound", {[](double a, double time) { return a >= first + speed * (age + time); }, x, t}});
  };
  const auto survival = [](const Outcome& outcome) {
    constexpr double s = age + end;
    const auto below = [](double bound) { return std::erfc(-bound / std::sqrt(4 * s)) / 2; };
    return outcome.populations[0].statistics.mass - below(first + speed * s) +
           std::exp(-first * speed) * below(speed * s - first);
  };
  return {"moving-bound",
          "heat beside an exit that closes in at a constant speed",
          200,
          25,
          build,
          {solution(end)},
          {},
          "survival",
          survival};
}

/// The wave of Ablowitz and Zeppetella.
Study fisher_front() {
  static constexpr double end = 4;
  const auto wave = [](double time) {
    return Coefficient(
        [time](double a) { return std::pow(1 + std::exp(a / std::sqrt(6) - 5 * time / 6), -2); },
        x);
  };
  const auto build = [=](Problem& problem, int cells, Scheme /*scheme*/) {
    problem.end_time = end;
    Population& m = add_heat(problem, cube(1, -40, 40, cells), wave(0));
    m.source = {[](double u) { return u * (1 - u); }, m.density};
  };
  return {"fisher-front", "a front of the source m (1 - m)", 160, 32, build, {wave(end)}};
}

/// Each cosine has two amplitudes, which follow a 2 x 2 linear system.
Study death_and_switching() {
  static constexpr std::array<double, 2> diffusions{0.05, 0.02};
  static constexpr std::array<double, 2> deaths{0.3, 1.1};
  static constexpr std::array<double, 2> switches{2, 0.7};
  const auto amplitude = [](int p, double wave) {
    const double a = -diffusions[0] * wave * wave - deaths[0] - switches[0];
    const double d = -diffusions[1] * wave * wave - deaths[1] - switches[1];
    const double root = std::sqrt((a - d) * (a - d) / 4 + switches[0] * switches[1]);
    const double odd = std::sinh(root) / root;
    return std::exp((a + d) / 2) *
           (p == 0 ? std::cosh(root) + (a - d) / 2 * odd : switches[0] * odd);
  };
  const auto solution = [=](int p) {
    return Coefficient([mean = amplitude(p, 0), ripple = amplitude(p, pi)](
                           double a) { return mean + 0.8 * ripple * std::cos(pi * a); },
                       x);
  };
  const auto build = [](Problem& problem, int cells, Scheme /*scheme*/) {
    for (int p = 0; p < 2; ++p) {
      Population& m = problem.add_population(p == 0 ? "a" : "b", cube(1, 0, 1, cells));
      m.initial =
          p == 0 ? Coefficient([](double a) { return 1 + 0.8 * std::cos(pi * a); }, x) : 0.0;
      m.diffusion = diffusions.at(p);
      m.death_rate = deaths.at(p);
      m.switch_rates[p == 0 ? "b" : "a"] = switches.at(p);
    }
  };
  return {"death-switch",
          "two populations that die and switch, of which one starts empty",
          32,
          16,
          build,
          {solution(0), solution(1)}};
}

}  // namespace

void add_open_studies(std::vector<Study>& all) {
  for (const auto make : {absorbing_disc, absorbing_ball, reflecting_disc, moving_bound,
                          fisher_front, death_and_switching})
    all.push_back(make());
  for (Study& study : std::span(all).last(6)) study.least_order = 1.8;
}

}  // namespace fpk::verify
