// Whole steps of the solver, on two populations with mass everywhere.
#include <fmt/format.h>
#include <malloc.h>
#include <sys/resource.h>

#include <cmath>
#include <fstream>

#include "bench.hpp"
#include "parallel/log.hpp"
#include "parallel/memory.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"
#include "solver/solver.hpp"

namespace fpk::bench {
namespace {

struct Setup {
  std::string name;
  int dimension;
  int cells;
  Scheme scheme = Scheme::markov;
  bool game = false;
  int steps = 24;

  bool newton() const { return game && scheme == Scheme::finite_volume; }
};

/// The species model, or a game of avoidance, with a mollifier one cell wide. Newton's method gets
/// a monotone game, which it need not learn on a fixed grid first.
Problem problem_of(const Setup& setup, double step) {
  Problem problem{.end_time = step * setup.steps};
  const Box box{std::vector<Axis>(setup.dimension, {-1, 1, setup.cells})};
  for (const double side : {0.5, -0.5}) {
    Population& m = problem.add_population(side > 0 ? "m1" : "m2", box);
    m.initial = {[side](double x, double y) {
                   return 3 - (x - side) * (x - side) / 2 - (y + side) * (y + side) / 2;
                 },
                 input::x, input::y};
    m.smoothing = box.axes[0].spacing();
  }
  for (int p = 0; p < 2; ++p) {
    Population& m = problem.populations[p];
    if (setup.newton()) {
      m.running_cost = {[](double own) { return own; }, m.density};
      m.diffusion = 0.05;
    } else if (setup.game) {
      m.running_cost = {[](double own, double other) { return other / (own + other); }, m.density,
                        problem.populations[1 - p].density};
      m.diffusion = 0.05;
      m.value_smoothing = m.smoothing;
    } else {
      m.potential = {[](double density) { return 0.002513 * 1.5 * density * density; }, m.density};
    }
  }
  for (int a = 0; a < setup.dimension && !setup.game; ++a) {
    const Input x = input::coordinate(a);
    const Input first =
        problem.add_moment({fmt::format("first{}", a), problem.populations[0].density, x});
    const Input second =
        problem.add_moment({fmt::format("second{}", a), problem.populations[1].density, x});
    problem.populations[0].drift[a] = {
        [](double at, double one, double two) { return one + two - 2 * at; }, x, first, second};
    problem.populations[1].drift[a] = {[](double one, double two) { return two - one; }, first,
                                       second};
  }
  return problem;
}

double system_seconds() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return static_cast<double>(usage.ru_stime.tv_sec) +
         1e-6 * static_cast<double>(usage.ru_stime.tv_usec);
}

/// A virtual machine may give its free memory back to the host, and then pays thirty times the
/// usual price for the first touch of a page. This pays it ahead. The usual price is still timed.
void touch_and_free(std::size_t doubles) {
  std::vector<double> values;
  resize_large(values, doubles);
}

/// Times the second half of the steps, or the second sweep. Newton's method is timed as a whole
/// instead. The baseline runs after each of those steps, so that a busy machine slows both alike.
struct Stopwatch final : Observer {
  int half = 0;
  std::function<void()> baseline;
  std::size_t warmed = 0;
  bool started = false;
  double baseline_seconds = 0;
  int baseline_runs = 0;
  std::array<double, 2> clock{};
  std::array<double, 2> system{};
  std::array<Traffic, 2> phases{};

  void mark() {
    if (!started) touch_and_free(warmed);
    const int which = std::exchange(started, true) ? 1 : 0;
    clock.at(which) = now() - baseline_seconds;
    system.at(which) = system_seconds();
    phases.at(which) = traffic();
  }
  void stepped(double time, std::int64_t steps) override {
    if (started && baseline) {
      const double start = now();
      baseline();
      baseline_seconds += now() - start;
      ++baseline_runs;
    }
    if (!std::isnan(time) && steps >= half) mark();
  }
  void swept(const SweepReport& /*report*/) override { mark(); }
};

struct Cost {
  double nanoseconds;  ///< Per node, population and step.
  double baseline;     ///< The same for one run of the baseline.
  double doubles;      ///< Of memory, per node and population.
  double nodes;
  std::string profile;
};

Cost cost_of(const Setup& setup, std::function<void()> baseline = {}) {
  malloc_trim(0);
  std::ofstream("/proc/self/clear_refs") << "5" << std::endl;  // Resets the peak of the memory.
  const double before = peak_bytes();
  const double step = setup.newton() ? 1.0 / setup.steps : std::pow(2.0 / setup.cells, 1.5) / 3;
  const Problem problem = problem_of(setup, step);
  Settings settings{.scheme = setup.scheme, .step = step, .snapshots = 1, .estimate_error = false};
  if (setup.newton()) {
    settings.solver = Iteration::newton;
  } else if (setup.game) {
    settings.tolerance = 1e-300;
    settings.max_sweeps = 2;
  }
  Solver solver(problem, settings);
  Stopwatch watch;
  watch.half = setup.steps / 2;
  watch.baseline = std::move(baseline);
  const double nodes = 2 * node_count(problem.populations[0].box) / rank_count();
  if (setup.game && !setup.newton())
    watch.warmed = static_cast<std::size_t>(nodes * (setup.steps + 2));
  const double start = now();
  const Outcome outcome = solver.run(watch);
  const double seconds = setup.newton() ? now() - start : watch.clock[1] - watch.clock[0];
  const auto timed = static_cast<double>(outcome.steps - (setup.game ? 0 : watch.half));
  Cost cost{1e9 * global_max(seconds) / (nodes * timed),
            1e9 * global_max(watch.baseline_seconds) / (nodes * std::max(watch.baseline_runs, 1)),
            global_max(peak_bytes() - before) / sizeof(double) / nodes, nodes, ""};
  for (int phase = 0; phase < phase_count; ++phase) {
    const double share =
        100 * (watch.phases[1].seconds[phase] - watch.phases[0].seconds[phase]) / seconds;
    if (share >= 1) cost.profile += fmt::format(", {} {:.0f}%", phase_names[phase], share);
  }
  if (const double share = 100 * (watch.system[1] - watch.system[0]) / seconds; share >= 3)
    cost.profile += fmt::format("; {:.0f}% of all is the system's, for fresh memory", share);
  return cost;
}

/// Reads each population's old density and writes its new one.
class Streaming {
 public:
  explicit Streaming(const Setup& setup)
      : grid_(Box{std::vector<Axis>(setup.dimension, {-1, 1, setup.cells})}),
        fields_{Field(grid_), Field(grid_), Field(grid_), Field(grid_)} {}

  void operator()() {
    for (int p = 0; p < 4; p += 2) {
      for_each_row(grid_.owned(), [&](const Row& row) {
        const double* old = fields_[p].at(row.first);
        rows::combine(fields_[p + 1].at(row.first), 0.5, old, 0.5, old, row.count);
      });
      std::swap(fields_[p], fields_[p + 1]);
    }
  }

 private:
  Grid grid_;
  std::array<Field, 4> fields_;
};

}  // namespace

void whole_steps(double scale) {
  for (const Setup& setup :
       {Setup{"species, markov", 2, scaled(2048, scale), Scheme::markov, false, 64},
        Setup{"species, remap", 2, scaled(2048, scale), Scheme::remap, false, 64},
        Setup{"species, markov", 3, scaled(160, scale), Scheme::markov, false, 64},
        Setup{"game sweep, markov", 2, scaled(2048, scale), Scheme::markov, true, 8}}) {
    Streaming streaming(setup);
    const Cost cost = cost_of(setup, std::ref(streaming));
    report(fmt::format("{}, {}^{}", setup.name, setup.cells, setup.dimension), cost.nanoseconds,
           "ns/node",
           fmt::format("{:.1f} times streaming ({:.2f} ns){}", cost.nanoseconds / cost.baseline,
                       cost.baseline, cost.profile));
  }
}

void growth(double scale) {
  const Setup markov{"markov", 2, scaled(1296, scale)};
  for (const Setup& small :
       {markov, Setup{"remap", 2, markov.cells, Scheme::remap},
        Setup{"finite-volume", 2, scaled(162, scale), Scheme::finite_volume, false, 8},
        Setup{"Newton game", 2, scaled(64, scale), Scheme::finite_volume, true, 8}}) {
    Setup large = small;
    large.cells = static_cast<int>(std::lround(std::sqrt(10) * (small.cells + 1))) - 1;
    const Cost base = cost_of(small);
    const Cost wide = cost_of(large);
    const double nodes = wide.nodes / base.nodes;
    const std::string name = fmt::format("{}, {}^2", large.name, large.cells);
    report(name + ": time", wide.nanoseconds, "ns/node",
           fmt::format("{:.1f} times as long as {}^2, for {:.1f} times the nodes",
                       nodes * wide.nanoseconds / base.nanoseconds, small.cells, nodes));
    report(name + ": memory", wide.doubles, "doubles/node",
           fmt::format("{:.1f} times as much", nodes * wide.doubles / base.doubles));
  }
  Setup longer = markov;
  longer.steps *= 10;
  const double doubles = cost_of(longer).doubles;
  report(fmt::format("markov, {}^2, {} steps: memory", longer.cells, longer.steps), doubles,
         "doubles/node",
         fmt::format("{:.2f} times as much as with {} steps", doubles / cost_of(markov).doubles,
                     markov.steps));
}

}  // namespace fpk::bench
