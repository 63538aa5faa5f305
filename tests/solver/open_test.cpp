// Mass that comes, goes and switches.
#include <fmt/format.h>

#include "fpk/fpk.hpp"
#include "parallel/session.hpp"
#include "solver/series.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

using input::t;
using input::x;
using input::y;

constexpr std::array all_schemes{Scheme::markov, Scheme::remap, Scheme::finite_volume};

class Dice {
 public:
  explicit Dice(unsigned seed) : engine_(seed) {}
  double between(double low, double high) {
    return low + (high - low) * static_cast<double>(engine_()) / std::mt19937::max();
  }
  bool chance(double part) { return between(0, 1) < part; }
  double magnitude(double low, double high) { return std::pow(10, between(low, high)); }

 private:
  std::mt19937 engine_;
};

/// A function of all the coordinates that a box has, and of `others`.
Coefficient of_point(int dimension, const std::function<double(const Point&, double)>& function,
                     std::vector<Input> others = {}) {
  const bool has_other = !others.empty();
  for (int a = dimension - 1; a >= 0; --a) others.insert(others.begin(), input::coordinate(a));
  return Coefficient::from_rows(
      [=](const double* const* rows, double* out, int count) {
        for (int i = 0; i < count; ++i) {
          Point point{};
          for (int a = 0; a < dimension; ++a) point[a] = rows[a][i];
          out[i] = function(point, has_other ? rows[dimension][i] : 0);
        }
      },
      others);
}

struct Ball {
  Point centre;
  double radius;
  double gap(const Point& p) const {
    return std::hypot(p[0] - centre[0], p[1] - centre[1], p[2] - centre[2]) - radius;
  }
};

Ball random_ball(Dice& dice, int dimension, double low, double high) {
  Ball ball{{dice.between(low, high)}, dice.between(0.07, 0.14)};
  for (int a = 1; a < dimension; ++a) ball.centre[a] = dice.between(0.1, 0.9);
  return ball;
}

/// An obstacle lies at small x and an exit at large x, so that neither hides the other.
Problem random_problem(Dice& dice, int dimension, const Ball* obstacle) {
  Problem problem{.end_time = dice.magnitude(-1.5, 0.5)};
  Box box = cube(dimension, 0, 1, dimension == 1 ? 40 : 33 - 8 * dimension);
  if (dice.chance(0.4)) box.axes[0].sides[dice.chance(0.5) ? 0 : 1] = Boundary::absorb;
  if (dimension > 1 && dice.chance(0.3))
    box.axes[1].sides.fill(dice.chance(0.5) ? Boundary::periodic : Boundary::absorb);
  const int count = dice.chance(0.7) ? (dice.chance(0.5) ? 2 : 3) : 1;
  for (int p = 0; p < count; ++p) {
    Population& m = problem.add_population(fmt::format("m{}", p), box);
    const double wave = dice.between(2, 9);
    m.initial =
        p == 1 && dice.chance(0.5) ? 0.0 : of_point(dimension, [=](const Point& at, double) {
          return 1.2 + std::sin(wave * at[0] + at[1]);
        });
    m.mass_as_given = dice.chance(0.5);
    if (dice.chance(0.85)) m.diffusion = dice.magnitude(-2.5, 0);
    if (dimension == 2 && dice.chance(0.3)) m.volatility = {{0.2, dice.between(-0.3, 0.3)}};
    for (int a = 0; a < dimension; ++a)
      m.drift[a] = {
          [speed = dice.between(-2, 2), wave](double at) { return speed * std::cos(wave * at); },
          x};
    if (dice.chance(0.25)) m.potential = {[](double density) { return 0.02 * density; }, m.density};
    if (dice.chance(0.5))
      m.death_rate = {[rate = dice.magnitude(-1, 1.5)](double at) { return rate * at; }, x};
    if (dice.chance(0.3)) {
      m.source = {[rate = dice.magnitude(-1, 0.7)](double density) {
                    return rate * density * (1 - density);
                  },
                  m.density};
    } else if (dice.chance(0.4)) {
      m.source = {[](double at, double time) { return at > 0.3 && at < 0.55 ? 1 + time : 0; }, x,
                  t};
    }
    if (count > 1)
      m.switch_rates[fmt::format("m{}", (p + 1) % count)] = {
          [rate = dice.magnitude(-1, 2)](double at) { return rate * (1 + at); }, x};
    if (obstacle != nullptr)
      m.domain = of_point(dimension,
                          [ball = *obstacle](const Point& at, double) { return ball.gap(at) > 0; });
  }
  if (obstacle == nullptr) return problem;
  const Ball hole = random_ball(dice, dimension, 0.6, 0.8);
  Exit region{"region",
              of_point(dimension, [=](const Point& at, double) { return hole.gap(at) < 0; })};
  if (dice.chance(0.4)) {
    region.where = of_point(dimension,
                            [=, end = problem.end_time](const Point& at, double time) {
                              return hole.gap(at) < 0.05 * std::sin(7 * time / end);
                            },
                            {t});
  }
  if (dice.chance(0.4)) region.density = dice.between(0, 3);
  if (dice.chance(0.3)) region.populations = {problem.populations[0].density};
  problem.add_exit(region);
  const double middle = dice.between(0.3, 0.7);
  const double width = dice.between(0.02, 0.3);
  const Input door =
      problem.add_exit({"door", of_point(dimension, [=](const Point& at, double) {
                          return at[0] >= 1 && (dimension == 1 || std::abs(at[1] - middle) < width);
                        })});
  if (dice.chance(0.3))
    problem.populations[0].source = {
        [](double at, double rate) { return 0.5 * rate * at * (1 - at); }, x, door};
  return problem;
}

void expect_balance(const Result& result, const Ball* obstacle) {
  double switched = 0;
  double gross = 0;
  for (const Result::Population& found : result.populations) {
    gross += result.series.at(found.name + ".mass")[0] + std::abs(found.born);
    for (const auto& entry : found.exits) gross += std::max(0.0, -entry.second);
    switched += found.switched;
  }
  EXPECT_NEAR(switched, 0, 1e-12 * gross);
  for (const Result::Population& found : result.populations) {
    const Grid grid(found.box);
    const std::vector<double>& density = found.density();
    const auto& fields = found.snapshots.back().fields;
    double left = 0;
    for_each_node(grid.owned(), [&](const Index& node) {
      const std::ptrdiff_t i = grid.owned().offset(node);
      left += density[i] * (obstacle != nullptr ? fields.at("volume")[i] : grid.volume(node));
      const double half_diagonal = grid.axis(0).spacing() * std::sqrt(grid.dimension()) / 2;
      if (obstacle != nullptr && obstacle->gap(grid.position(node)) < -half_diagonal) {
        EXPECT_EQ(density[i], 0);
      }
    });
    double gone = found.died;
    for (const auto& entry : found.exits) gone += entry.second;
    EXPECT_NEAR(global_sum(left) + gone - found.born - found.switched,
                result.series.at(found.name + ".mass")[0], 1e-12 * gross);
    EXPECT_GE(std::ranges::min(result.diagnostics.at(found.name + ".minimum")), 0);
    EXPECT_GE(std::ranges::min(density), 0);
  }
}

/// Set FPK_TRIALS for more.
unsigned trials(unsigned usual) {
  const char* asked = std::getenv("FPK_TRIALS");
  return asked != nullptr ? std::stoi(asked) : usual;
}

}  // namespace

TEST(Open, RandomObstaclesExitsAndRatesKeepTheBalanceOfMass) {
  for (unsigned seed = 0; seed < trials(rank_count() == 1 ? 27 : 6); ++seed) {
    SCOPED_TRACE(seed);
    Dice dice(seed);
    const int dimension = seed % 9 == 8 ? 3 : static_cast<int>(1 + seed % 2);
    const Ball obstacle = random_ball(dice, dimension, 0.1, 0.35);
    const Problem problem = random_problem(dice, dimension, &obstacle);
    const double step =
        dice.chance(0.5) || dimension > 1 ? problem.end_time / dice.between(2, 12) : 0;
    EXPECT_NO_THROW(expect_balance(solve(problem, bare({.scheme = Scheme::finite_volume,
                                                        .step = step,
                                                        .snapshots = 2,
                                                        .accuracy = 0.03})),
                                   &obstacle));
  }
}

TEST(Open, RandomRatesKeepTheBalanceOfMassInAllSchemes) {
  for (unsigned seed = 0; seed < trials(rank_count() == 1 ? 16 : 4); ++seed) {
    Dice dice(1000 + seed);
    const Problem problem = random_problem(dice, static_cast<int>(1 + seed % 2), nullptr);
    for (const Scheme scheme : all_schemes) {
      SCOPED_TRACE(fmt::format("seed {}, scheme {}", seed, static_cast<int>(scheme)));
      EXPECT_NO_THROW(expect_balance(
          solve(problem, bare({.scheme = scheme, .step = problem.end_time / 8, .snapshots = 2})),
          nullptr));
    }
  }
}

TEST(Open, ASinkThatRunsDryIsReportedWithItsPlaceAndTime) {
  Problem problem;
  Population& m = problem.add_population("m", cube(1, 0, 1, 20));
  m.initial = {[](double at) { return 0.5 + 4 * std::pow(at - 0.3, 2); }, x};
  m.mass_as_given = true;
  m.source = -1.0;
  for (const Scheme scheme : all_schemes) {
    const std::string message =
        error_of([&] { solve(problem, bare({.scheme = scheme, .step = 0.002})); });
    EXPECT_SAYS(message, "source would make the density negative at x = 0.3, t = 0.50");
  }
}

TEST(Open, EverySchemeTellsTheSidesApart) {
  Problem problem{.end_time = 2};
  Population& m = problem.add_population("m", cube(1, -1, 1, 100, Boundary::absorb));
  m.initial_point = {0.2};
  m.drift[0] = 0.5;
  m.diffusion = 2.0;
  const double upper = std::expm1(-0.25 * 1.2) / std::expm1(-0.25 * 2);
  for (const Scheme scheme : all_schemes) {
    const Result result = solve(problem, bare({.scheme = scheme, .step = 0.001}));
    EXPECT_NEAR(result["m"].exits.at("x.upper"), upper, scheme == Scheme::markov ? 5e-3 : 1e-3);
    EXPECT_NEAR(result["m"].exits.at("x.lower"), 1 - upper, scheme == Scheme::markov ? 5e-3 : 1e-3);
  }
}

TEST(Open, RemapTellsTheSidesApartUnderCorrelatedNoise) {
  Problem problem{.end_time = 0.4};
  Population& m = problem.add_population("m", cube(2, 0, 1, 40, Boundary::absorb));
  m.initial_point = {0.3, 0.6};
  m.volatility = {{0.5, 0.3}, {0.0, 0.5}};
  const Result implicit = solve(problem, bare({.scheme = Scheme::finite_volume, .step = 0.01}));
  const Result explicit_one = solve(problem, bare({.scheme = Scheme::remap, .step = 0.005}));
  for (const auto& [side, gone] : implicit["m"].exits)
    EXPECT_NEAR(explicit_one["m"].exits.at(side), gone, 5e-3) << side;
}

TEST(Open, FastSwitchingMovesAtTheMeanVelocityInLongSteps) {
  for (const int dimension : {1, 2}) {
    Problem problem;
    for (const auto& [name, other, drift, rate] :
         {std::tuple{"a", "b", 1.0, 1e7}, {"b", "a", -1.0, 3e7}}) {
      Box box = cube(dimension, -4, 4, 6);
      box.axes[0].cells = 160;
      Population& m = problem.add_population(name, box);
      m.initial = {[](double at) { return std::exp(-4 * at * at); }, x};
      m.drift[0] = drift;
      m.diffusion = 0.1;
      m.switch_rates[other] = rate;
    }
    const Result result = solve(problem, bare({.scheme = Scheme::finite_volume, .step = 0.05}));
    EXPECT_EQ(result.steps, 20);
    EXPECT_NEAR(result["a"].statistics.mass, 1.5, 1e-7);
    EXPECT_NEAR(result["b"].statistics.mean[0], 0.5, 1e-5);
  }
}

TEST(Open, ThinWallsDoNotLeakWhereverTheyStand) {
  for (const auto& [middle, slope] :
       {std::pair{0.5, 0.0}, {0.525, 0.0}, {0.513, 0.0}, {0.5, 0.37}, {0.5, 1.0}}) {
    Problem problem{.end_time = 50};
    Population& m = problem.add_population("m", cube(2, 0, 1, 20));
    const auto side = [middle = middle, slope = slope](double a, double b) {
      return a - middle + slope * (b - 0.5);
    };
    m.domain = {[=](double a, double b) { return std::abs(side(a, b)) > 0.001; }, x, y};
    m.initial = {[=](double a, double b) { return side(a, b) < 0; }, x, y};
    m.diffusion = 1.0;
    m.drift[0] = 1.0;
    m.volatility = {{0.5, 0.5}};
    problem.add_moment(
        {"beyond", m.density, {[=](double a, double b) { return side(a, b) > 0.08; }, x, y}});
    EXPECT_EQ(
        solve(problem, bare({.scheme = Scheme::finite_volume, .step = 10})).moments.at("beyond"), 0)
        << middle << " " << slope;
  }
}

TEST(Open, AnExitThatIsTheEdgeOfTheDomainKeepsItsOrder) {
  const auto error = [](int cells) {
    Problem problem;
    Population& m = problem.add_population("m", cube(2, -1.13, 1.09, cells));
    m.domain = {[](double a, double b) { return a * a + b * b < 1; }, x, y};
    problem.add_exit({"rim", {[](double a, double b) { return a * a + b * b >= 1; }, x, y}});
    m.initial = 0.0;
    m.diffusion = 1.0;
    m.source = 1.0;
    const Result result =
        solve(problem, bare({.scheme = Scheme::finite_volume, .stationary = true}));
    EXPECT_NEAR(result["m"].exits.at("rim"), pi, 1e-3);
    return std::abs(result["m"].statistics.mass - pi / 8);
  };
  EXPECT_LT(error(20), 2.0 / (20 * 20));
  EXPECT_LT(error(80), 2.0 / (80 * 80));
}

TEST(Open, InflowsHoldTheirDensityOnASideAndWithin) {
  for (const double lower : {0.0, -0.123}) {
    Problem problem{.end_time = 0.1};
    Population& m = problem.add_population("m", cube(1, lower, 3, 300));
    m.initial = 0.0;
    m.diffusion = 1.0;
    problem.add_exit({"left", {[](double at) { return at <= 0; }, x}, {}, 2.0});
    const Result result = solve(problem, bare({.scheme = Scheme::finite_volume}));
    EXPECT_NEAR(result["m"].statistics.mass, 4 * std::sqrt(0.1 / pi), 2e-4);
    EXPECT_NEAR(result.series.at("m.left.rate").back(), -2 / std::sqrt(0.1 * pi), 2e-3);
  }
}

TEST(Open, NarrowSourcesAddTheirMassBesideWallsAndBetweenNodes) {
  for (const double from : {0.5, 0.7013}) {
    Problem problem{.switch_times = {0.5}};
    Population& m = problem.add_population("m", cube(1, 0, 1, 100));
    m.domain = {[](double at) { return at > 0.5; }, x};
    m.initial = 0.0;
    m.diffusion = 0.1;
    m.source = {[from](double at, double time) {
                  return at >= from && at < from + 0.0025 && time > 0.5 ? 800 : 0;
                },
                x, t};
    EXPECT_NEAR(solve(problem, bare({.scheme = Scheme::finite_volume}))["m"].born, 1, 1e-5) << from;
  }
}

TEST(Open, SteadyStatesKnowWhatSwitchesIntoAnExitAndWhatIsTrapped) {
  Problem problem;
  Population& a = problem.add_population("a", cube(1, 0, 1, 50));
  Population& b = problem.add_population("b", a.box);
  a.initial = 1.0;
  b.initial = 0.0;
  a.diffusion = b.diffusion = 1.0;
  a.switch_rates["b"] = 1.0;
  const Settings steady = bare({.scheme = Scheme::finite_volume, .stationary = true});
  Problem dying = problem;
  dying.populations[0].death_rate = 3.0;
  EXPECT_NEAR(solve(dying, steady)["b"].statistics.mass, 0.25, 1e-9);
  problem.add_exit({"out", {[](double at) { return at >= 0.5; }, x}, {b.density}});
  EXPECT_NEAR(solve(problem, steady)["a"].decay_rate, 1, 1e-5);

  for (const int dimension : {1, 2}) {
    Problem rooms;
    Population& m = rooms.add_population("m", cube(dimension, 0, 1, 20));
    m.box.axes[0].sides[0] = Boundary::absorb;
    m.domain = {[](double at) { return at < 0.2 || at > 0.4; }, x};
    m.initial = m.diffusion = 1.0;
    EXPECT_NEAR(solve(rooms, steady)["m"].statistics.mass, 0.75, 1e-5) << dimension;
  }
}

TEST(Open, SwitchingIntoASmallerDomainFillsItEvenly) {
  Problem problem;
  Population& outer = problem.add_population("outer", cube(2, -1, 1, 21));
  Population& inner = problem.add_population("inner", outer.box);
  outer.initial = 1.0;
  inner.initial = 0.0;
  inner.domain = {[](double a, double b) { return a * a + b * b < 0.25; }, x, y};
  outer.diffusion = inner.diffusion = outer.switch_rates["inner"] = inner.switch_rates["outer"] =
      1.0;
  EXPECT_NEAR(solve(problem, bare({.scheme = Scheme::finite_volume, .stationary = true}))["inner"]
                  .statistics.maximum,
              1 / (4 + pi / 4), 1e-5);
}

TEST(Open, CorrelatedNoiseDoesNotJumpThroughAnObstacleToAnAbsorbingSide) {
  Problem problem;
  Population& m = problem.add_population("m", cube(2, 0, 1, 20, Boundary::absorb));
  m.domain = {
      [](double a, double b) { return std::max(std::abs(a - 0.5), std::abs(b - 0.5)) < 0.495; }, x,
      y};
  m.initial = 1.0;
  m.volatility = {{0.5, 0.4}, {0.0, 0.3}};
  EXPECT_EQ(
      solve(problem, bare({.scheme = Scheme::finite_volume, .step = 0.2}))["m"].statistics.absorbed,
      0);
}

TEST(Open, AnExitThatPassesQuicklyIsNotSteppedOver) {
  Problem problem{.end_time = 100};
  Population& m = problem.add_population("m", cube(1, 0, 1, 100));
  m.initial = 1.0;
  m.diffusion = 1e-3;
  problem.add_exit(
      {"broom",
       {[](double at, double time) { return std::abs(at - 10 * (time - 43.2)) < 0.02; }, x, t}});
  EXPECT_LT(solve(problem, bare({.scheme = Scheme::finite_volume}))["m"].statistics.mass, 1e-9);
}

TEST(Open, APopulationComesBackFromNextToNothingBesideALargeOne) {
  for (const int dimension : {1, 2}) {
    Problem problem{.end_time = 100};
    Population& many = problem.add_population("many", cube(dimension, 0, 1, 6));
    Population& few = problem.add_population("few", many.box);
    many.initial = few.initial = few.diffusion = few.death_rate = 1.0;
    few.mass = 1e-9;
    many.switch_rates["few"] = {[](double sick, double time) { return time > 50 ? 2 * sick : 0; },
                                few.density, t};
    EXPECT_NEAR(solve(problem, bare({.scheme = Scheme::finite_volume, .accuracy = 0.02}))["few"]
                    .statistics.mass,
                1e-9, 2e-11)
        << dimension;
  }
}

TEST(Open, ThinnedSeriesKeepsItsEndsAndWhatHappensInIt) {
  Problem problem;
  problem.add_population("m", cube(1, 0, 1, 4));
  const auto mass = [](double time) { return std::exp(-time / 4000) + (time == 3001 ? 0.01 : 0); };
  Series series(problem, 200);
  for (int step = 0; step <= 10'000; ++step) {
    series.add(std::array{1.0 * step, mass(step)});
    ASSERT_LE(series.rows(), 200);
    EXPECT_EQ(series.row(series.rows() - 1)[0], step);
  }
  EXPECT_EQ(series.row(0)[0], 0);
  for (std::size_t i = 1; i < series.rows(); ++i) {
    const std::span before = series.row(i - 1);
    const std::span after = series.row(i);
    for (int step = static_cast<int>(before[0]); step < after[0]; ++step) {
      const double part = (step - before[0]) / (after[0] - before[0]);
      ASSERT_NEAR(std::lerp(before[1], after[1], part), mass(step), 2e-3) << step;
    }
  }
}

}  // namespace fpk::test
