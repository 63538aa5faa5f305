#include "nonlinear/anderson.hpp"
#include "solver/budget.hpp"
#include "solver/solver.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

/// A crowd on [-1/2, 1/2] with nu = 0.05 that wants to end near x = 1/4.
struct Crowd {
  double aversion = 0;
  bool congested = false;
  double max_speed = HUGE_VAL;
  double discount = 0;
  double drift = 0;  ///< Times cos(pi x).

  static constexpr double diffusion = 0.05;
  static double initial(double x) { return std::exp(-50 * (x + 0.2) * (x + 0.2)); }
  static double terminal(double x) { return 4 * (x - 0.25) * (x - 0.25); }
  static double price(double m) { return std::pow(1 + 4 * m, 1.5); }

  Problem problem(int cells) const {
    Problem problem;
    Population& m = problem.add_population("m", cube(1, -0.5, 0.5, cells));
    m.initial = {initial, input::x};
    m.diffusion = diffusion;
    m.terminal_cost = {terminal, input::x};
    if (aversion > 0)
      m.running_cost = {[*this](double density) { return aversion * density; }, m.density};
    if (congested) m.control_cost = {price, m.density};
    if (drift != 0) m.drift[0] = {[*this](double x) { return drift * std::cos(pi * x); }, input::x};
    m.max_speed = max_speed;
    m.discount = discount;
    return problem;
  }
};

/// The same game by another method: explicit central differences on 100 cell centres, with 4,000
/// steps and damped Picard sweeps.
class FiniteDifferences {
 public:
  explicit FiniteDifferences(const Crowd& crowd) : crowd_(crowd) {
    Line start{};
    double total = 0;
    for (int i = 1; i <= n; ++i) total += dx * (start[i] = Crowd::initial(x(i)));
    for (double& density : start) density /= total;
    density_.assign(steps + 1, start);
    control_.resize(steps);
    for (int sweep = 0; sweep < (crowd.congested ? 24 : 1); ++sweep) {
      backward();
      forward(crowd.congested ? 0.6 : 1);
    }
    for (int i = 1; i <= n; ++i) {
      cost += dx * value_[i] * start[i];
      mean += dx * x(i) * density_[steps][i];
    }
  }

  double cost = 0;
  double mean = 0;

 private:
  static constexpr int n = 100;
  static constexpr int steps = 4000;
  static constexpr double dx = 1.0 / n;
  static constexpr double dt = 1.0 / steps;
  using Line = std::array<double, n + 2>;

  static double x(double i) { return (i - 0.5) * dx - 0.5; }

  void backward() {
    for (int i = 1; i <= n; ++i) value_[i] = Crowd::terminal(x(i));
    for (int k = steps - 1; k >= 0; --k) {
      Line v = value_;
      v[0] = v[1];
      v[n + 1] = v[n];
      for (int i = 1; i <= n; ++i) {
        const double slope = (v[i + 1] - v[i - 1]) / (2 * dx);
        const double price = crowd_.congested ? Crowd::price(density_[k][i]) : 1;
        const double control = std::clamp(-slope / price, -crowd_.max_speed, crowd_.max_speed);
        control_[k][i] = control + crowd_.drift * std::cos(pi * x(i));
        value_[i] +=
            dt * (price * control * control / 2 + control_[k][i] * slope - crowd_.discount * v[i] +
                  Crowd::diffusion * (v[i + 1] - 2 * v[i] + v[i - 1]) / (dx * dx));
      }
    }
  }

  void forward(double damping) {
    Line m = density_[0];
    for (int k = 0; k < steps; ++k) {
      Line flux{};
      for (int i = 1; i < n; ++i) {
        flux[i] = (control_[k][i] + control_[k][i + 1]) * (m[i] + m[i + 1]) / 4 -
                  Crowd::diffusion * (m[i + 1] - m[i]) / dx;
      }
      for (int i = 1; i <= n; ++i) {
        m[i] -= dt * (flux[i] - flux[i - 1]) / dx;
        density_[k + 1][i] += damping * (m[i] - density_[k + 1][i]);
      }
    }
  }

  Crowd crowd_;
  std::vector<Line> density_;
  std::vector<Line> control_;
  Line value_{};
};

void expect_agreement(const Crowd& crowd) {
  const FiniteDifferences other(crowd);
  // Without its special term the game is at least 0.05 away in cost or in mean.
  const FiniteDifferences plain(Crowd{});
  EXPECT_GT(std::abs(other.cost - plain.cost) + std::abs(other.mean - plain.mean), 0.05);
  for (const Scheme scheme : {Scheme::markov, Scheme::remap}) {
    const Problem problem = crowd.problem(100);
    const Outcome outcome = Solver(problem, bare({.scheme = scheme, .step = 0.005})).run();
    const double tolerance = scheme == Scheme::remap ? 1e-3 : 1e-2;
    EXPECT_EQ(outcome.status, Outcome::Status::finished);
    EXPECT_NEAR(outcome.populations[0].cost, other.cost, tolerance);
    EXPECT_NEAR(outcome.populations[0].statistics.mean[0], other.mean, tolerance);
  }
}

struct SweepLog : Observer {
  std::vector<SweepReport> reports;
  void swept(const SweepReport& report) override { reports.push_back(report); }
};

const double paper_step = std::pow(0.02, 1.5);

}  // namespace

TEST(Game, CongestionAgreesWithFiniteDifferences) { expect_agreement({.congested = true}); }
TEST(Game, ASpeedLimitAgreesWithFiniteDifferences) { expect_agreement({.max_speed = 0.2}); }
TEST(Game, ADiscountAgreesWithFiniteDifferences) { expect_agreement({.discount = 1}); }
TEST(Game, AnUncontrolledDriftAgreesWithFiniteDifferences) { expect_agreement({.drift = -0.4}); }

TEST(Game, StiffGamesConvergeWithoutTuning) {
  for (const auto& [crowd, sweeps] : {std::pair(Crowd{.aversion = 1}, 100),
                                      {Crowd{.aversion = 10}, 300},
                                      {Crowd{.congested = true}, 100}}) {
    const Problem problem = crowd.problem(50);
    const Outcome outcome = Solver(problem, bare({.step = paper_step, .max_sweeps = sweeps})).run();
    EXPECT_EQ(outcome.status, Outcome::Status::finished) << crowd.aversion;
    EXPECT_LE(outcome.residual, 1e-8);
    // What is left at the fixed point is the gap between the forward and the backward step.
    EXPECT_NEAR(outcome.populations[0].exploitability / outcome.populations[0].cost, 0, 2e-4);
    EXPECT_GE(outcome.populations[0].statistics.minimum, 0);
  }
}

TEST(Game, AllIterationsHeadForOneEquilibrium) {
  const Problem problem = Crowd{.aversion = 0.2}.problem(30);
  const auto cost = [&](Iteration method, SweepLog& log) {
    return Solver(problem, bare({.step = 0.02, .solver = method, .max_sweeps = 200}))
        .run(log)
        .populations[0]
        .cost;
  };
  std::array<SweepLog, 3> logs;
  const double accelerated = cost(Iteration::anderson, logs[0]);
  EXPECT_NEAR(cost(Iteration::picard, logs[1]), accelerated, 1e-8);
  EXPECT_NEAR(cost(Iteration::fictitious_play, logs[2]), accelerated, 1e-3);
  const std::vector<SweepReport>& learning = logs[2].reports;
  EXPECT_NEAR(learning[50].increment, learning[49].residual / 50, 1e-12);
  EXPECT_LT(std::abs(learning[199].exploitability), learning[1].exploitability / 100);
}

// A player who pays (x - mean)^2 / 2 at the end, against a crowd that ends at 1, and pays 1/4 from
// 0.
// The plain steps span the whole space of a small linear map, so their best combination is exact.
TEST(Game, AndersonCombinesItsPlainStepsExactly) {
  constexpr std::array factors{0.95, 0.7, 0.2, -0.6};
  Anderson anderson(Iteration::anderson, factors.size(), factors.size(), 20);
  std::array<double, factors.size()> guess{};
  const auto sweep_and_error = [&] {
    auto response = guess;
    for (std::size_t i = 0; i < guess.size(); ++i) response[i] = 1 + factors[i] * (guess[i] - 1);
    anderson.update(guess, response);
    double error = 0;
    for (const double each : guess) error = std::max(error, std::abs(each - 1));
    return error;
  };
  for (int sweep = 0; sweep < 8; ++sweep) EXPECT_GT(sweep_and_error(), 0.5);
  EXPECT_LT(sweep_and_error(), 1e-4);
  EXPECT_LT(sweep_and_error(), 1e-7);
}

TEST(Game, APlayerAnswersANonPlayer) {
  Problem problem;
  Population& crowd = problem.add_population("crowd", cube(2, -1, 2, 30));
  crowd.initial_point = Point{0, 0.5};
  crowd.drift[0] = 1.0;
  Population& player = problem.add_population("player", cube(1, -1, 2, 150));
  player.initial_point = Point{0};
  player.terminal_cost = {[](double x, double mean) { return (x - mean) * (x - mean) / 2; },
                          input::x, problem.add_moment({"mean", crowd.density, input::x})};
  const Outcome outcome = Solver(problem, bare({.scheme = Scheme::remap, .step = 0.1})).run();
  EXPECT_NEAR(outcome.populations[1].cost, 0.25, 1e-6);
  EXPECT_NEAR(outcome.populations[1].statistics.mean[0], 0.5, 0.01);
  EXPECT_TRUE(std::isnan(outcome.populations[0].cost));
}

TEST(Game, TheWindowShrinksToFitTheMemory) {
  const Problem problem = Crowd{}.problem(999);
  const double trajectory = 8e6 / global_sum(1);
  const Budget budget(problem, method_of(Scheme::markov), {}, {});
  EXPECT_EQ(budget.fit(1.0 / 999, 100 * trajectory).window, 20);
  const Budget::Fit tight = budget.fit(1.0 / 999, 20 * trajectory);
  EXPECT_EQ(tight.window, 5);
  EXPECT_SAYS(tight.summary, "cut from 20");
  EXPECT_SAYS(error_of([&] { budget.fit(1.0 / 999, 8 * trajectory); }), "too large for memory");
}

// From x = 0 the best path runs straight to 0.8, and pays 0.8^2 / 2 + 2 * 0.2^2.
TEST(Game, APlayerWithLittleOrNoNoiseLeavesAWall) {
  for (const double diffusion : {0.0, 1e-8}) {
    for (const Scheme scheme : {Scheme::markov, Scheme::remap}) {
      for (const double wall : {0.0, 1.0}) {
        Problem problem;
        Population& m = problem.add_population("m", cube(1, 0, 1, 100));
        m.initial_point = Point{wall};
        m.diffusion = diffusion;
        m.terminal_cost = {[=](double x) { return 2 * std::pow(x - 1 + wall, 2); }, input::x};
        const Result::Population found =
            Solver(problem, bare({.scheme = scheme})).run().populations[0];
        EXPECT_NEAR(std::abs(found.statistics.mean[0] - wall), 0.8, 0.005);
        EXPECT_NEAR(found.cost, 0.4, 0.005);
        EXPECT_NEAR(found.exploitability, 0, 0.005);
      }
    }
  }
}

// A value that is smoothed flat moves nobody, so the crowd pays its terminal cost where it stands.
TEST(Game, ExploitabilitySeesAWrongPolicyAtAFixedPoint) {
  for (const Scheme scheme : {Scheme::markov, Scheme::remap}) {
    Problem problem;
    Population& m = problem.add_population("m", cube(1, 0, 1, 100));
    m.initial_point = Point{0.5};
    m.terminal_cost = {[](double x) { return 2 * (x - 1) * (x - 1); }, input::x};
    m.value_smoothing = 10;
    const Result::Population found = Solver(problem, bare({.scheme = scheme})).run().populations[0];
    EXPECT_NEAR(found.cost + found.exploitability, 0.5, 1e-3);
    EXPECT_NEAR(found.exploitability, 0.4, 0.005);
  }
}

TEST(Game, AnIterationThatOverflowsIsNotCalledConverged) {
  Problem problem;
  Population& m = problem.add_population("m", cube(1, 0, 1, 20));
  m.initial = 1.0;
  m.running_cost = 1e308;
  problem.end_time = 10;
  EXPECT_SAYS(error_of([&] { Solver(problem, bare({.step = 1})).run(); }), "diverged");
  std::vector<double> values(20, 1.0);
  for (std::size_t at = 0; at < values.size(); ++at) {
    std::vector<double> spoilt = values;
    spoilt[at] = NAN;
    EXPECT_EQ(rows::distance(values, spoilt), HUGE_VAL);
  }
}

}  // namespace fpk::test
