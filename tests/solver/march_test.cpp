#include "parallel/log.hpp"
#include "solver/solver.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

/// A narrow cloud at x = 1, whose mean obeys whatever uniform drift it is given.
Population& add_cloud(Problem& problem, const std::string& name = "m", int cells = 120) {
  Population& m = problem.add_population(name, cube(1, -3, 4, cells));
  m.initial = {[](double x) { return std::exp(-12.5 * (x - 1) * (x - 1)); }, input::x};
  return m;
}

double final_mean(const Problem& problem, int population = 0) {
  Solver solver(problem, bare({.scheme = Scheme::remap, .step = 0.02, .tolerance = 1e-10}));
  const Outcome outcome = solver.run();
  EXPECT_EQ(outcome.status, Outcome::Status::finished);
  return outcome.populations[population].statistics.mean[0];
}

double negated(double value) { return -value; }

}  // namespace

TEST(March, AnIntegralOfThePastMakesTheMeanOscillate) {
  Problem problem;
  Population& m = add_cloud(problem);
  m.drift[0] = {negated,
                problem.add_moment({"memory", m.density, input::x, {}, Moment::Over::past})};
  EXPECT_NEAR(final_mean(problem), std::cos(1), 2e-4);
}

// mean' = -I with I = 1 - I / 2, the integral of the mean over the horizon.
TEST(March, AnIntegralOverTheHorizonIsAFixedPoint) {
  Problem problem;
  Population& m = add_cloud(problem);
  m.drift[0] = {negated, problem.add_moment({"total", m.density, input::x, {}, Moment::Over::all})};
  EXPECT_NEAR(final_mean(problem), 1.0 / 3, 1e-4);
}

// With the kernel x, a convolution is x - mean, whenever it is looked at.
TEST(March, AConvolutionAtAnotherTimeAgreesWithAMoment) {
  for (const double shift : {-0.3, -0.004, 0.3}) {
    const Lookup at = [shift](double t) { return t + shift; };
    Problem by_moment;
    Population& one = add_cloud(by_moment);
    one.drift[0] = {negated, by_moment.add_moment({"mean", one.density, input::x, at})};
    Problem by_convolution;
    Population& other = add_cloud(by_convolution);
    other.drift[0] = {[](double offset, double x) { return offset - x; },
                      by_convolution.add_convolution({"offset", other.density, input::x, at}),
                      input::x};
    EXPECT_NEAR(final_mean(by_convolution), final_mean(by_moment), 1e-8) << shift;
  }
}

TEST(March, AConvolutionReachesAReaderOutsideTheBoxOfItsSource) {
  Problem problem;
  Population& reader = add_cloud(problem, "m", 360);
  Population& source = problem.add_population("source", cube(1, -1, 0, 50));
  source.initial = {[](double x) { return std::exp(-100 * (x + 0.5) * (x + 0.5)); }, input::x};
  reader.drift[0] = {negated, problem.add_convolution({"offset", source.density, input::x})};
  EXPECT_NEAR(final_mean(problem), -0.5 + 1.5 * std::exp(-1), 1e-4);
}

TEST(March, AMomentMayReadAnother) {
  Problem problem;
  Population& m = add_cloud(problem);
  const Input mean = problem.add_moment({"mean", m.density, input::x});
  m.drift[0] = problem.add_moment(
      {"variance",
       m.density,
       {[](double x, double centre) { return (x - centre) * (x - centre); }, input::x, mean}});
  // Cell masses at nodes add spacing^2 / 12 to the variance.
  EXPECT_NEAR(final_mean(problem), 1.04 + std::pow(7.0 / 120, 2) / 12, 1e-5);
}

// markov moves a mean exactly as Euler's method does. A kick carries the cloud past its ghosts and
// past the support that the step expects, so moments that were taken ahead must be taken again.
TEST(March, MomentsFollowASuddenLeap) {
  for (const double kick : {0.0, 4.0, 60.0}) {
    Problem problem{.end_time = 0.2};
    Population& m = problem.add_population("m", cube(1, -3, 4, 280));
    m.initial = {[](double x) { return std::max(0.0, 0.25 - (x + 1) * (x + 1)); }, input::x};
    const auto velocity = [kick](double t, double mean) {
      return (std::abs(t - 0.1) < 0.01 ? kick : 0) - mean;
    };
    m.drift[0] = {velocity, input::t, problem.add_moment({"mean", m.density, input::x})};
    const Outcome outcome =
        Solver(problem, bare({.scheme = Scheme::markov, .step = 0.05, .snapshots = 1})).run();
    double mean = -1;
    for (int step = 0; step < 4; ++step) mean += 0.05 * velocity(0.05 * step, mean);
    EXPECT_NEAR(outcome.populations[0].statistics.mean[0], mean, 1e-9) << kick;
    EXPECT_NEAR(outcome.moments.at("mean"), mean, 1e-9) << kick;
  }
}

TEST(March, MomentsShareOneReduction) {
  const auto reductions = [](int moments) {
    Problem problem;
    Population& m = add_cloud(problem);
    std::vector<Input> inputs;
    inputs.reserve(moments);
    for (int k = 0; k < moments; ++k)
      inputs.push_back(problem.add_moment({"moment" + std::to_string(k), m.density, input::x}));
    m.drift[0] = Coefficient::from_rows(
        [](const double* const*, double* out, int count) { std::fill_n(out, count, 0.1); }, inputs);
    Solver solver(problem, bare({.step = 0.01}));
    const double before = traffic().reductions;
    solver.run();
    return traffic().reductions - before;
  };
  EXPECT_EQ(reductions(1), reductions(30));
  EXPECT_LE(reductions(30), 2 * 100 + 2);
}

TEST(March, AHistoryKeepsOnlyWhatLookupsNeed) {
  Problem problem{.end_time = 100};
  problem.add_moment(
      {"mean", add_cloud(problem).density, input::x, [](double t) { return t - 1; }});
  const Timing timing(problem, {Input::Kind::moment, 0});
  History history(nullptr);
  double value = 0;
  for (int step = 0; step <= 500; ++step) {
    history.append(0.1 * step)[0] = 0.1 * step;
    history.keep_only(timing.needed_from(0.1 * step));
  }
  history.look_up(49.03, {&value, 1});
  EXPECT_NEAR(value, 49.03, 1e-12);
  history.look_up(0, {&value, 1});
  EXPECT_GT(value, 48.7);
}

// A density-dependent diffusion nu = m gives dm/dt = (m^2)'', which damps a ripple at the rate 2
// k^2.
TEST(March, StepsShortenForADiffusionThatReadsTheDensity) {
  Problem problem{.end_time = 0.02};
  Population& m = problem.add_population("m", cube(1, 0, 1, 40));
  m.initial = {[](double x) { return 1 + 0.01 * std::cos(pi * x); }, input::x};
  m.diffusion = m.density;
  Solver solver(problem, bare({.scheme = Scheme::remap, .step = 0.01, .snapshots = 1}));
  EXPECT_GT(solver.run().steps, 100);
  EXPECT_LT(distance(solver.density(0),
                     [](const Point& at) {
                       return 1 + 0.01 * std::exp(-0.04 * pi * pi) * std::cos(pi * at[0]);
                     }),
            5e-5);
}

TEST(March, ADiscardedStepLeavesNoTrace) {
  Problem problem;
  Population& m = add_cloud(problem);
  m.box.set_boundary(Boundary::absorb);
  m.diffusion = 2.0;
  m.drift[0] = {negated,
                problem.add_moment({"memory", m.density, input::x, {}, Moment::Over::past})};
  for (const Method* method : methods()) {
    const auto solved = [&](bool hesitates) {
      fpk::Setup setup(problem, *method, false);
      March& march = setup.march.value();
      for (int step = 1; step <= 10; ++step) {
        if (hesitates) {
          march.attempt(0.3);
          march.attempt(0.1);
          march.discard();
        }
        march.attempt(0.1);
        march.accept(0.1 * step);
      }
      std::vector<double> found = gathered(march.densities()[0]);
      found.push_back(march.losses().absorbed[0]);
      return found;
    };
    EXPECT_LT(distance(solved(true), solved(false)), 1e-14) << method->name();
  }
}

TEST(March, ADiracMassKeepsItsPlace) {
  Problem problem;
  problem.add_population("m", cube(2, 0, 1, 10)).initial_point = Point{0.537, 1};
  const Statistics found = Solver(problem, bare()).run().populations[0].statistics;
  EXPECT_NEAR(found.mass, 1, 1e-14);
  EXPECT_NEAR(found.mean[0], 0.537, 1e-14);
  EXPECT_NEAR(found.mean[1], 1, 1e-14);
}

TEST(March, ACoefficientThatFailsOnOneRankEndsAll) {
  Problem problem;
  add_cloud(problem).drift[0] = {[](double x, double t) {
                                   return x > 3.9 && t > 0.5 ? throw std::runtime_error("too far")
                                                             : 0.0;
                                 },
                                 input::x, input::t};
  const std::string message = error_of([&] { Solver(problem, bare({.step = 0.1})).run(); });
  EXPECT_SAYS(message, "population m: drift.x failed (too far)");
}

}  // namespace fpk::test
