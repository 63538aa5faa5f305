// Whole steps of the solver, on two populations with mass everywhere.
#include <fmt/format.h>
#include <malloc.h>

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
};

/// The species model, or a game of avoidance, with a mollifier one cell wide.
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
    if (setup.game) {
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

/// Times the second half of the steps, or the second sweep, when all buffers exist.
struct Stopwatch final : Observer {
  int half = 0;
  std::array<double, 2> clock{};
  std::array<Traffic, 2> phases{};

  void mark(int which) {
    clock.at(which) = now();
    phases.at(which) = traffic();
  }
  void stepped(double time, std::int64_t steps) override {
    if (!std::isnan(time) && steps >= half) mark(steps == half ? 0 : 1);
  }
  void swept(const SweepReport& report) override { mark(report.sweep == 1 ? 0 : 1); }
};

struct Cost {
  double nanoseconds;  ///< Per node, population and step.
  double doubles;      ///< Of memory, per node and population.
  double nodes;
  std::string profile;
};

Cost cost_of(const Setup& setup) {
  malloc_trim(0);
  std::ofstream("/proc/self/clear_refs") << "5" << std::endl;  // Resets the peak of the memory.
  const double before = peak_bytes();
  const double step = std::pow(2.0 / setup.cells, 1.5) / 3;
  const Problem problem = problem_of(setup, step);
  Solver solver(
      problem,
      {.scheme = setup.scheme, .step = step, .tolerance = 1e-300, .max_sweeps = 2, .snapshots = 1});
  Stopwatch watch;
  watch.half = setup.steps / 2;
  const Outcome outcome = solver.run(watch);
  const double seconds = watch.clock[1] - watch.clock[0];
  const double nodes = 2 * node_count(problem.populations[0].box) / rank_count();
  const auto timed = static_cast<double>(outcome.steps - (setup.game ? 0 : watch.half));
  Cost cost{1e9 * global_max(seconds) / (nodes * timed),
            global_max(peak_bytes() - before) / sizeof(double) / nodes, nodes, ""};
  for (int phase = 0; phase < phase_count; ++phase) {
    const double share =
        100 * (watch.phases[1].seconds[phase] - watch.phases[0].seconds[phase]) / seconds;
    if (share >= 1) cost.profile += fmt::format(", {} {:.0f}%", phase_names[phase], share);
  }
  return cost;
}

/// Per node, reading each population's old density and writing its new one.
double streaming_nanoseconds(const Setup& setup) {
  const Grid grid(Box{std::vector<Axis>(setup.dimension, {-1, 1, setup.cells})});
  std::array<Field, 4> fields{Field(grid), Field(grid), Field(grid), Field(grid)};
  const auto stream = [&] {
    for (int p = 0; p < 4; p += 2) {
      for_each_row(grid.owned(), [&](const Row& row) {
        const double* old = fields[p].at(row.first);
        rows::combine(fields[p + 1].at(row.first), 0.5, old, 0.5, old, row.count);
      });
      std::swap(fields[p], fields[p + 1]);
    }
  };
  return 1e9 * best_seconds(9, {stream})[0] / (2 * node_count(grid.box()) / rank_count());
}

}  // namespace

void whole_steps(double scale) {
  for (const Setup& setup :
       {Setup{"species, markov", 2, scaled(2048, scale), Scheme::markov, false, 64},
        Setup{"species, remap", 2, scaled(2048, scale), Scheme::remap},
        Setup{"species, markov", 3, scaled(160, scale), Scheme::markov, false, 64},
        Setup{"game sweep, markov", 2, scaled(2048, scale), Scheme::markov, true, 8}}) {
    const Cost cost = cost_of(setup);
    const double streaming = streaming_nanoseconds(setup);
    report(fmt::format("{}, {}^{}", setup.name, setup.cells, setup.dimension), cost.nanoseconds,
           "ns/node",
           fmt::format("{:.1f} times streaming ({:.2f} ns){}", cost.nanoseconds / streaming,
                       streaming, cost.profile));
  }
}

void growth(double scale) {
  const Setup small{"", 2, scaled(1296, scale)};
  const Setup large{"", 2, scaled(4096, scale)};
  Setup longer = small;
  longer.steps *= 10;
  const Cost base = cost_of(small);
  const Cost wide = cost_of(large);
  const Cost long_run = cost_of(longer);
  const auto name = [](const Setup& setup, const char* what) {
    return fmt::format("species, {}^2, {} steps: {}", setup.cells, setup.steps, what);
  };
  report(name(small, "time"), base.nanoseconds, "ns/node");
  report(name(large, "time"), wide.nanoseconds, "ns/node",
         fmt::format("{:.2f} times as long per node", wide.nanoseconds / base.nanoseconds));
  report(name(small, "memory"), base.doubles, "doubles/node");
  report(name(large, "memory"), wide.doubles, "doubles/node",
         fmt::format("{:.2f} times the memory for {:.2f} times the nodes",
                     wide.doubles * wide.nodes / (base.doubles * base.nodes),
                     wide.nodes / base.nodes));
  report(name(longer, "memory"), long_run.doubles, "doubles/node");
}

}  // namespace fpk::bench
