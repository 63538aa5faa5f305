// Populations that read densities or moments, now or at other times.
#include <numbers>

#include "study.hpp"

namespace fpk::verify {
namespace {

constexpr double initial_variance = 0.04;
constexpr double diffusion = 0.08;

/// The variance at time 1 under the drift -x.
double relaxed_variance() { return diffusion + (initial_variance - diffusion) * std::exp(-2); }

Population& add_cloud(Problem& problem, const std::string& name, int dimension, int cells,
                      const Point& mean) {
  Population& m = problem.add_population(name, cube(dimension, -2.5, 2.5, cells));
  m.initial = gaussian(dimension, mean, initial_variance);
  m.diffusion = diffusion;
  return m;
}

std::function<double(const Outcome&)> mean_less(double exact) {
  return
      [exact](const Outcome& outcome) { return outcome.populations[0].statistics.mean[0] - exact; };
}

Coefficient barenblatt_at(double time) {
  return {[time](double x) {
            const double square =
                1 / (std::numbers::pi * std::sqrt(3)) - x * x / (12 * std::sqrt(time));
            return std::pow(time, -0.25) * std::sqrt(std::max(square, 0.0));
          },
          input::x};
}

Study barenblatt() {
  const auto build = [](Problem& problem, int cells, Scheme scheme) {
    Population& m = problem.add_population("m", cube(1, -2.5, 2.5, cells));
    m.initial = barenblatt_at(1);
    m.potential = {[](double density) { return 1.5 * density * density; }, m.density};
    if (scheme == Scheme::markov) m.smoothing = m.box.axes[0].spacing();
  };
  return {"barenblatt", "dm/dt = (m^3)'' from t = 1 to 2; steps shorten themselves",
          64,           16,
          build,        {barenblatt_at(2)}};
}

Study mixed_dimensions() {
  const auto build = [](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& line = add_cloud(problem, "line", 1, 3 * cells / 2, {1});
    Population& plane = add_cloud(problem, "plane", 2, cells, {-0.5, 0.8});
    const auto towards = [](double x, double mean) { return mean - x; };
    line.drift[0] = {towards, input::x, problem.add_moment({"plane_x", plane.density, input::x})};
    plane.drift[0] = {towards, input::x, problem.add_moment({"line_x", line.density, input::x})};
    plane.drift[1] = {[](double y) { return -y; }, input::y};
  };
  const double half_gap = 0.75 * std::exp(-2);
  return {"mixed-dimensions",
          "a 1D and a 2D population, each drawn to the other's mean",
          64,
          16,
          build,
          {gaussian(1, {0.25 + half_gap}, relaxed_variance()),
           gaussian(2, {0.25 - half_gap, 0.8 * std::exp(-1)}, relaxed_variance())}};
}

Study delay() {
  constexpr double lag = 0.4;
  const auto build = [](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = add_cloud(problem, "m", 1, cells, {1});
    m.drift[0] = {[](double mean) { return -mean; },
                  problem.add_moment(
                      {"before", m.density, input::x, [](double time) { return time - lag; }})};
  };
  // The method of steps gives 1 - t + (t - lag)^2 / 2 - (t - 2 lag)^3 / 6.
  const double mean = std::pow(1 - lag, 2) / 2 - std::pow(1 - 2 * lag, 3) / 6;
  return {"delay",
          "b = -mean(t - 0.4)",
          80,
          20,
          build,
          {gaussian(1, {mean}, initial_variance + 2 * diffusion)},
          {},
          "mean",
          mean_less(mean)};
}

Study anticipation() {
  const auto build = [](Problem& problem, int cells, Scheme /*scheme*/) {
    Population& m = add_cloud(problem, "m", 1, cells, {1});
    m.drift[0] = {
        [](double x, double mean) { return mean / 2 - x; }, input::x,
        problem.add_moment({"final", m.density, input::x, [](double /*time*/) { return 1.0; }})};
  };
  const double mean = 2 / (std::numbers::e + 1);
  return {"anticipation",
          "b = mean(T) / 2 - x",
          64,
          16,
          build,
          {gaussian(1, {mean}, relaxed_variance())},
          {},
          "mean",
          mean_less(mean)};
}

}  // namespace

void add_coupled_studies(std::vector<Study>& all) {
  all.insert(all.end(), {barenblatt(), mixed_dimensions(), delay(), anticipation()});
}

}  // namespace fpk::verify
