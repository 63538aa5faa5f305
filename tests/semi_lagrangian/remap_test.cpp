#include "semi_lagrangian/remap.hpp"

#include "random_case.hpp"
#include "semi_lagrangian/markov.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

Source constant(const Grid& grid, double value) {
  return {grid, [value](const Point&) { return value; }, false};
}

/// A function of one coordinate, which owns up to that or not.
class Profile final : public RowSource {
 public:
  Profile(const Grid& grid, int axis, double mean, bool owns_up)
      : source_(grid, [=](const Point& at) { return mean + 0.4 * std::sin(5 * at[axis]); }),
        axis_(owns_up ? axis : -1) {}
  const double* row(const Row& row) const override { return source_.row(row); }
  bool varies(int axis) const override { return axis_ < 0 ? source_.varies(axis) : axis == axis_; }
  std::int64_t revision() const override { return 1; }

 private:
  Source source_;
  int axis_;
};

}  // namespace

TEST(Transport, MirrorsKeepAUniformDensityAtAnyStep) {
  const Grid grid(Box{{{0, 1, 14}, {0, 1, 12, {Boundary::periodic, Boundary::periodic}}}});
  const Source along_x = constant(grid, 0.7);
  const Source along_y = constant(grid, -0.4);
  const Motion motion{.volatility = {{&along_x, &along_y}, {nullptr, &along_x}}};
  const auto one = [](const Point&) { return 1.0; };
  Remap remap(grid);
  Markov markov(grid);
  for (const double step : {0.003, 0.1, 9.0}) {
    Field density = sampled(grid, one);
    remap.advance(density, motion, step);
    EXPECT_LT(distance(density, one), 1e-13);
    markov.advance(density, motion, step);
    EXPECT_LT(distance(density, one), 1e-13);
  }
}

TEST(Transport, UniformNoiseIsTheSameAsShifts) {
  constexpr std::array periodic{Boundary::periodic, Boundary::periodic};
  const Grid grid(Box{{{0, 1, 45}, {0, 1, 30, periodic}, {0, 1, 9}}});
  for (const double step : {1e-4, 0.003, 0.03, 0.3}) {
    const auto after_a_step = [&](bool called_varying) {
      const Source volatility(
          grid, [](const Point&) { return -0.4; }, called_varying);
      Field density = sampled(grid, [](const Point& at) {
        return std::max(0.0, std::cos(9 * at[0] + 7 * at[1] + 4 * at[2]));
      });
      for (int a = 0; a < 3; ++a) {
        Motion motion{.volatility = {Motion::Vector{}}};
        motion.volatility[0][a] = &volatility;
        Remap(grid).advance(density, motion, step);
      }
      return gathered(density);
    };
    EXPECT_LT(distance(after_a_step(false), after_a_step(true)), 1e-13) << step;
  }
}

TEST(Transport, LinesThatMoveAlikeShareTheirPathsAndChangeNothing) {
  for (unsigned seed = 0; seed < 60; ++seed) {
    const auto after_a_step = [seed](bool owns_up) {
      RandomCase given(seed);
      std::deque<Profile> profiles;
      given.motion.volatility.clear();
      for (int a = 0; a < given.grid.dimension(); ++a) {
        given.motion.drift[a] = &profiles.emplace_back(given.grid, a, 0.2, owns_up);
      }
      if (seed % 3 > 0) {
        const int a = static_cast<int>(seed) % given.grid.dimension();
        given.motion.volatility.emplace_back()[a] =
            &profiles.emplace_back(given.grid, a, 0.6, owns_up);
      }
      const double lost = Remap(given.grid).advance(given.density, given.motion, given.step);
      std::vector<double> found = gathered(given.density);
      found.push_back(global_sum(lost));
      return found;
    };
    const std::vector<double> expected = after_a_step(false);
    EXPECT_LE(distance(after_a_step(true), expected), 1e-12 * largest(expected)) << seed;
  }
}

TEST(Transport, AShortShiftIsTheSameAsAnyOther) {
  int compared = 0;
  for (unsigned seed = 0; seed < 40; ++seed) {
    const RandomCase drawn(seed);
    SplitMotion flows(drawn.grid);
    flows.update(drawn.motion);
    for (Flow& flow : flows.drift()) {
      if (seed % 3 == 0 && flow.axis == 0 && flow.samples) {  // Each row moves as a whole.
        for_each_node(drawn.grid.owned(), [&](const Index& node) {
          flow.samples.value()[node] = std::cos(node[1] + 2.0 * node[2] + seed);
        });
        flow.measure(drawn.grid.whole());
        flow.alike = false;
        ASSERT_EQ(flow.steepness, 0);
        flow.speed = 1;
      }
      const double duration = 0.49 / std::max(flow.speed, flow.steepness);
      if (!ShortShift::suits(flow, duration)) continue;
      Field density(drawn.grid);
      Field expected(drawn.grid);
      density.assign(drawn.density);
      Shift shift(drawn.grid);
      shift.aim(flow, duration, drawn.grid.whole());
      density.fill_halo(shift.halo());
      shift.apply(density, {}, expected);
      ShortShift().apply(flow, duration, density);
      EXPECT_LT(distance(gathered(density), gathered(expected)), 1e-13) << "seed " << seed;
      ++compared;
    }
  }
  EXPECT_GT(compared, 20);
}

TEST(Transport, DriftStopsAtAWall) {
  const Grid grid(cube(1, 0, 1, 20));
  const Source drift = constant(grid, 1);
  Remap remap(grid);
  Markov markov(grid);
  for (Transport* scheme : std::array<Transport*, 2>{&remap, &markov}) {
    Field density = sampled(grid, [](const Point&) { return 1.0; });
    scheme->advance(density, {.drift = {&drift}}, 1.7);
    EXPECT_LT(distance(density, [](const Point& at) { return at[0] == 1 ? 40 : 0; }), 1e-12);
  }
}

TEST(Transport, RemapSpreadsADiracMassWithoutAComb) {
  const Grid grid(cube(1, -2, 2, 200));
  const Source volatility = constant(grid, 0.3);
  Field density = sampled(grid, [](const Point& at) { return at[0] == 0 ? 50 : 0; });
  Remap remap(grid);
  for (int step = 0; step < 40; ++step)
    remap.advance(density, {.volatility = {{&volatility}}}, 0.025);
  EXPECT_LT(distance(density,
                     [](const Point& at) {
                       return std::exp(-at[0] * at[0] / 0.18) / std::sqrt(0.18 * pi);
                     }),
            0.02);
}

// sigma = (-y, x) with the drift -(x, y) / 2 is Brownian motion on circles: the second angular mode
// decays as exp(-2 t). The column varies and is oblique, where the scheme is of first order.
TEST(Transport, RemapConvergesForNoiseThatTurns) {
  const auto solution = [](double time) -> Function {
    return [time](const Point& at) {
      return std::exp(-4 * (at[0] * at[0] + at[1] * at[1])) *
             (1 + at[0] * at[0] + at[1] * at[1] + 2 * at[0] * at[1] * std::exp(-2 * time));
    };
  };
  std::vector<double> errors;
  for (const int cells : {48, 96}) {
    const Grid grid(cube(2, -2.5, 2.5, cells));
    const Source drift_x(grid, [](const Point& at) { return -at[0] / 2; });
    const Source drift_y(grid, [](const Point& at) { return -at[1] / 2; });
    const Source noise_x(grid, [](const Point& at) { return -at[1]; });
    const Source noise_y(grid, [](const Point& at) { return at[0]; });
    Field density = sampled(grid, solution(0));
    Remap remap(grid);
    for (int step = 0; step < cells / 4; ++step) {
      remap.advance(density, {.drift = {&drift_x, &drift_y}, .volatility = {{&noise_x, &noise_y}}},
                    1.0 / cells);
    }
    errors.push_back(distance(density, solution(0.25)));
  }
  EXPECT_LT(errors[1], 5e-3);
  EXPECT_GT(std::log2(errors[0] / errors[1]), 0.9);
}

}  // namespace fpk::test
