// The error estimate, against the true error of drawn problems with known answers.
#include <fpk/fpk.hpp>

#include "parallel/session.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

/// One axis of a problem whose axes do not interact, on [0, 1] and in relaxation times.
struct Factor {
  Boundary sides = Boundary::reflect;
  double diffusion = 0;
  std::function<double(double x, double t)> drift = {};
  bool timed = false;
  std::function<double(double x, double t)> density = {};
  double longest_horizon = 1e6;
};

class Draw {
 public:
  explicit Draw(unsigned seed) : random_(seed) {}
  double between(double low, double high) {
    return low + (high - low) * std::ldexp(random_(), -32);
  }
  double across(double low, double high) { return low * std::pow(high / low, between(0, 1)); }

  Factor factor(bool coarse) {
    const double kind = between(0, 5);
    if (kind < 2) return trap(coarse, kind < 0.7);
    return kind < 3 ? wave() : heat(kind < 4);
  }

 private:
  static double normal(double x, double mean, double variance) {
    return std::exp(-(x - mean) * (x - mean) / (2 * variance)) / std::sqrt(2 * pi * variance);
  }

  /// Ornstein and Uhlenbeck's process, in a trap that may be shaken.
  Factor trap(bool coarse, bool shaken) {
    const double start = std::pow(across(coarse ? 0.03 : 0.005, 0.05), 2);
    const double end = std::pow(across(coarse ? 0.03 : 0.005, 0.05), 2);
    const double offset = between(-0.15, 0.15);
    const double force = shaken ? between(0, 0.07) : 0;
    const double pace = across(0.3, 5);
    const auto density = [=](double x, double t) {
      const double forced = std::sin(pace * t) - pace * std::cos(pace * t) + pace * std::exp(-t);
      return normal(x, 0.5 + offset * std::exp(-t) + force * forced / (1 + pace * pace),
                    end + (start - end) * std::exp(-2 * t));
    };
    return {Boundary::reflect,
            end,
            [=](double x, double t) { return 0.5 - x + force * std::sin(pace * t); },
            shaken,
            density,
            shaken ? 30 : 1e6};
  }

  /// A wave that travels round a ring as it fades.
  Factor wave() {
    const double k = 2 * pi * std::floor(between(1, 4));
    const double speed = across(0.01, 3);
    return {
        Boundary::periodic, 1 / (k * k), [=](double, double) { return speed; }, false,
        [=](double x, double t) { return 1 + 0.9 * std::exp(-t) * std::cos(k * (x - speed * t)); }};
  }

  Factor heat(bool absorbing) {
    const double k = std::floor(between(2, 7));
    if (!absorbing) {
      return {Boundary::reflect, 1 / (pi * pi), {}, false, [=](double x, double t) {
                return 1 + 0.5 * std::exp(-t) * std::cos(pi * x) +
                       0.4 * std::exp(-k * k * t) * std::cos(k * pi * x);
              }};
    }
    return {Boundary::absorb, 1 / (pi * pi), {}, false, [=](double x, double t) {
              return std::exp(-t) * std::sin(pi * x) +
                     0.9 / k * std::exp(-k * k * t) * std::sin(k * pi * x);
            }};
  }

  std::mt19937 random_;
};

/// Cell averages of a factor, by Gauss's rule on four panels.
std::vector<double> averages(const Factor& factor, const Axis& solved, double time) {
  const Axis axis{0, 1, solved.cells, solved.sides, solved.grid};
  std::vector<double> found(axis.nodes());
  for (int i = 0; i < axis.nodes(); ++i) {
    const auto [from, to] = cell_of(axis, i);
    for (int k = 0; k < 8; ++k) {
      const int panel = k / 2;
      found[i] += factor.density(
                      from + (to - from) * (panel + 0.5 + (k % 2 - 0.5) / std::sqrt(3)) / 4, time) /
                  8;
    }
  }
  return found;
}

struct Trial {
  double error = 0;
  double estimate = 0;
  bool warned = false;
};

Trial trial(unsigned seed, int dimension) {
  Draw draw(seed);
  const double length = draw.across(1e-9, 1e6);
  const double relaxation = draw.across(1e-9, 1e6);
  std::vector<Factor> factors;
  Box box;
  double longest = 1e6;
  for (int a = 0; a < dimension; ++a) {
    const Factor& factor = factors.emplace_back(draw.factor(dimension > 1));
    box.axes.push_back({0, length, dimension == 1 ? 200 : 100, {factor.sides, factor.sides}});
    longest = std::min(longest, factor.longest_horizon);
  }
  Problem problem{.end_time = relaxation * draw.across(0.03, seed % 2 == 0 ? 10 : longest)};
  Population& m = problem.add_population("m", box);
  m.refine_grid = true;
  const auto start = [=](int a, double x) { return factors[a].density(x / length, 0); };
  m.initial = dimension == 1
                  ? Coefficient([=](double x) { return start(0, x); }, input::x)
                  : Coefficient([=](double x, double y) { return start(0, x) * start(1, y); },
                                input::x, input::y);
  for (int a = 0; a < dimension; ++a) {
    const auto drift = [=, of = factors[a].drift](double x, double t) {
      return of(x / length, t / relaxation) * length / relaxation;
    };
    if (factors[a].timed) m.drift[a] = {drift, input::coordinate(a), input::t};
    if (factors[a].drift && !factors[a].timed)
      m.drift[a] = {[=](double x) { return drift(x, 0); }, input::coordinate(a)};
    m.volatility.emplace_back()[a] = length * std::sqrt(2 * factors[a].diffusion / relaxation);
  }
  const Result result = solve(problem, {.scheme = Scheme::automatic, .estimate_error = true});
  const Result::Population& found = result["m"];
  const Grid grid(found.box);
  Trial outcome{0, found.error_estimate, !result.warnings.empty()};
  double mass = 0;
  for (const Result::Snapshot& snapshot : found.snapshots) {
    std::array<std::vector<double>, 2> exact{{{1.0}, {1.0}}};
    for (int a = 0; a < dimension; ++a)
      exact[a] = averages(factors[a], grid.axis(a), snapshot.time / relaxation);
    const auto at = [&](const Index& node) { return exact[0][node[0]] * exact[1][node[1]]; };
    if (snapshot.time == 0)
      for_each_node(grid.whole(), [&](const Index& node) { mass += at(node) * grid.volume(node); });
    const std::vector<double>& density = snapshot.fields.at("density");
    double gap = 0;
    for_each_node(grid.owned(), [&](const Index& node) {
      gap += std::abs(density[grid.owned().offset(node)] - at(node) / mass) * grid.volume(node);
    });
    outcome.error = std::max(outcome.error, global_sum(gap));
    EXPECT_GE(std::ranges::min(density), 0);
  }
  if (is_root() && std::getenv("FPK_SHOW_TRIALS") != nullptr) {
    std::printf("seed %u: T %.2g, scheme %d, %d cells, %ld steps, error %.2g, estimate %.2g%s\n",
                seed, problem.end_time / relaxation, static_cast<int>(result.scheme),
                grid.axis(0).cells, static_cast<long>(result.steps), outcome.error,
                outcome.estimate, outcome.warned ? ", warned" : "");
  }
  return outcome;
}

void expect_honest_estimates(int dimension, unsigned count, double accuracy) {
  unsigned quiet = 0;
  for (unsigned seed = 0; seed < count; ++seed) {
    const Trial found = trial(seed, dimension);
    EXPECT_LE(found.error, std::max(3 * found.estimate, accuracy / 10)) << "seed " << seed;
    if (found.warned) continue;
    ++quiet;
    EXPECT_LE(found.error, accuracy) << "seed " << seed;
  }
  EXPECT_GE(quiet, 0.9 * count);
}

}  // namespace

TEST(Accuracy, EstimatesHoldOnDrawnProblemsIn1D) { expect_honest_estimates(1, 200, 1e-3); }
TEST(Accuracy, EstimatesHoldOnDrawnProblemsIn2D) { expect_honest_estimates(2, 20, 1e-2); }

// A lambda shows no comparison, so its caller names the times.
TEST(Accuracy, StepsLandOnTheTimesThatACallerNames) {
  Problem problem{.switch_times = {0.3, 0.3 + 1e-7}};
  Population& m = problem.add_population("m", cube(1, -3, 3, 200));
  m.initial = {[](double x) { return std::exp(-10 * x * x); }, input::x};
  m.drift[0] = {[](double t) { return t > 0.3 && t < 0.3 + 1e-7 ? 5e6 : 0; }, input::t};
  for (const Scheme scheme : {Scheme::remap, Scheme::finite_volume}) {
    EXPECT_NEAR(solve(problem, bare({.scheme = scheme}))["m"].statistics.mean[0], 0.5, 1e-5);
  }
}

TEST(Accuracy, AModelWithDefaultSettingsIsCheckedAndSaysSo) {
  Problem problem;
  Population& m = problem.add_population("m", cube(1, -2, 2, 16));
  m.initial = {[](double x) { return std::exp(-5 * x * x); }, input::x};
  m.drift[0] = {[](double x) { return -x; }, input::x};
  m.diffusion = 0.1;
  const Result rough = solve(problem);
  EXPECT_NE(rough.scheme, Scheme::markov);
  EXPECT_EQ(rough.status, Result::Status::finished);
  EXPECT_SAYS(rough.warnings.at(0), "misses the accuracy");
  EXPECT_EQ(solve(problem, {.accuracy = 1e-3}).status, Result::Status::not_converged);
  m.refine_grid = true;
  const Result fine = solve(problem);
  EXPECT_TRUE(fine.warnings.empty());
  EXPECT_NEAR(fine["m"].statistics.variance, 0.1, 2e-4);  // It starts in its steady state.
}

TEST(Accuracy, AProgramMayNotHideARunOption) {
  double accuracy = 0;
  App app("mine", "");
  EXPECT_THROW(app.option("accuracy", accuracy, "mine"), std::invalid_argument);
  EXPECT_THROW(app.option("step", accuracy, "mine"), std::invalid_argument);
}

}  // namespace fpk::test
