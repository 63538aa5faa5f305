// Kernel and solver benchmarks, each beside its baseline.
#include "bench/bench.hpp"

#include <fmt/format.h>

#include <cmath>

#include "casefile/values.hpp"
#include "cli/flags.hpp"
#include "grid/rows.hpp"
#include "io/summary.hpp"
#include "parallel/denormals.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk::bench {

void report(const std::string& what, double figure, const std::string& unit,
            const std::string& remark) {
  if (!is_root()) return;
  fmt::print("  {:<46}{:>9.3g} {:<15}{}\n", what, figure, unit, remark);
  std::fflush(stdout);
}

std::vector<double> best_seconds(int rounds, const std::vector<std::function<void()>>& actions) {
  std::vector<double> best(actions.size(), HUGE_VAL);
  for (int round = 0; round < rounds; ++round) {
    for (std::size_t i = 0; i < actions.size(); ++i) {
      raise_deferred();
      const double start = now();
      actions[i]();
      best[i] = std::min(best[i], global_max(now() - start));
    }
  }
  return best;
}

namespace {

struct Benchmark {
  const char* name;
  const char* about;
  void (*run)(double scale);
  bool serial;
};

constexpr std::array benchmarks{
    Benchmark{"push", "the markov push-forward, against a scalar loop and streaming", push_forward,
              true},
    Benchmark{"backward", "the 2D backward step, against a search over a list of controls",
              backward_step, true},
    Benchmark{"step", "whole steps with all couplings, against streaming", whole_steps, false},
    Benchmark{"growth", "time and memory at ten times the nodes, and ten times the steps", growth,
              false},
    Benchmark{"krylov", "iterations per linear solve of finite-volume, on ever finer grids",
              linear_solves, false},
    Benchmark{"iterations", "the three iterations on the segregation game", iterations, true},
    Benchmark{"formulas", "the species case file, against its C++ program", formulas, true}};

ExitCode run(const CommandLine& line) {
  const FlushDenormals flush;
  std::vector<std::string> names;
  names.reserve(benchmarks.size());
  for (const Benchmark& benchmark : benchmarks) names.emplace_back(benchmark.name);
  const Entry* only = line.flags.find("only");
  const Entry* scale = line.flags.find("scale");
  const Benchmark* wanted =
      only != nullptr ? &benchmarks.at(values::choice(*only, names)) : nullptr;
  const double factor = scale != nullptr ? values::positive(*scale, {}) : 1;
  if (scale != nullptr && factor > 8) scale->refuse("must be at most 8");
  if (is_root())
    fmt::print("{}, {} rank(s), {} vectors\n", version_text(), rank_count(), rows::vector_target());
  for (const Benchmark& benchmark : benchmarks) {
    if (wanted != nullptr && wanted != &benchmark) continue;
    const bool skipped = benchmark.serial && rank_count() > 1;
    if (is_root())
      fmt::print("\n{}: {}\n", benchmark.name,
                 skipped ? "left out, since its baseline is for one rank" : benchmark.about);
    if (!skipped) benchmark.run(factor);
  }
  return ExitCode::finished;
}

}  // namespace
}  // namespace fpk::bench

int main(int argc, char** argv) {
  std::string description =
      "Times parts of fpk, each beside a baseline in the same run. The benchmarks are:\n";
  for (const auto& benchmark : fpk::bench::benchmarks)
    description += fmt::format("\n  {:<12}{}", benchmark.name, benchmark.about);
  return fpk::run_command(argc, argv,
                          {"fpk-bench",
                           description,
                           "",
                           {{"Flags",
                             {{"only", "NAME", "just this benchmark"},
                              {"scale", "FACTOR", "multiplies the cells per axis (default: 1)"}}}}},
                          fpk::bench::run);
}
