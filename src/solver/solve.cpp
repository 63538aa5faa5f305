#include "solver/solve.hpp"

#include "parallel/session.hpp"
#include "solver/series.hpp"

namespace fpk {
namespace {

/// Keeps the series and the snapshots of the answer, and passes everything on.
class Keeper final : public Observer {
 public:
  Keeper(const Problem& problem, bool keeps_all, Observer& next)
      : problem_(problem), keeps_all_(keeps_all), next_(next), present_(problem) {}

  void notice(const std::string& text) override { next_.notice(text); }
  void warning(const std::string& text) override { next_.warning(text); }
  void stepped(double time, std::int64_t steps) override { next_.stepped(time, steps); }
  void sized(int levels, double bytes) override { next_.sized(levels, bytes); }
  void waited() override { next_.waited(); }
  void prepared(const Plan& plan, const State& restore) override { next_.prepared(plan, restore); }
  void started(const Plan& plan) override { next_.started(plan); }
  void swept(const SweepReport& report) override { next_.swept(report); }
  void paused(const State& state) override { next_.paused(state); }
  void failed(const Error& error) override { next_.failed(error); }
  bool records() const override { return true; }

  void sampled(std::span<const double> row) override {
    present_.series.add(row);
    if (next_.records()) next_.sampled(row);
  }

  void diagnosed(double time, std::span<const Statistics> populations) override {
    present_.diagnostics["time"].push_back(time);
    for (std::size_t p = 0; p < populations.size(); ++p) {
      const Population& population = problem_.populations[p];
      for (const Diagnostic& column : diagnostic_columns(problem_)) {
        if (column.dimension > population.box.dimension()) continue;
        present_.diagnostics[population.name + "." + column.name(problem_)].push_back(
            column.of(populations[p]));
      }
    }
    if (next_.records()) next_.diagnosed(time, populations);
  }

  void reached_snapshot(Solution& solution) override {
    keep(solution);
    if (next_.records()) next_.reached_snapshot(solution);
  }

  void answered(const Outcome& outcome, Solution& solution, const State& state) override {
    // A restart may have had no snapshot left to reach.
    if (present_.snapshots[0].empty()) keep(solution);
    answer_ = std::exchange(present_, Records(problem_));
    next_.answered(outcome, solution, state);
  }
  void stopped(Solution& solution) override {
    if (present_.snapshots[0].empty()) keep(solution);
  }
  void replanned(const Plan& plan, double error) override {
    present_ = Records(problem_);
    next_.replanned(plan, error);
  }
  void reverted(const State& restore) override {
    present_ = Records(problem_);
    next_.reverted(restore);
  }

  void concluded(Outcome& outcome) override {
    Records& records = answer_ ? *answer_ : present_;
    outcome.diagnostics = std::move(records.diagnostics);
    const Series& series = records.series;
    for (std::size_t k = 0; k < series.names().size(); ++k) {
      std::vector<double>& column = outcome.series[series.names()[k]];
      for (std::size_t i = 0; i < series.rows(); ++i) column.push_back(series.row(i)[k]);
    }
    for (std::size_t p = 0; p < records.snapshots.size(); ++p)
      outcome.populations[p].snapshots = std::move(records.snapshots[p]);
    next_.concluded(outcome);
  }

 private:
  struct Records {
    explicit Records(const Problem& problem)
        : series(problem), snapshots(problem.populations.size()) {}
    Series series;
    std::map<std::string, std::vector<double>> diagnostics;
    std::vector<std::vector<Result::Snapshot>> snapshots;
  };

  void keep(Solution& solution) {
    for (int p = 0; p < std::ssize(present_.snapshots); ++p) {
      std::vector<Result::Snapshot>& kept = present_.snapshots[p];
      if (!keeps_all_) kept.clear();
      Result::Snapshot& snapshot = kept.emplace_back(Result::Snapshot{solution.time()});
      for (const FieldOutput& output : field_outputs(problem_, solution.problem().populations[p]))
        snapshot.fields[output.name] = interleaved(output.of(solution, p));
      for (auto& [plane, values] : solution.marginals(p))
        snapshot.fields[marginal_name(problem_.populations[p].box, plane)] = std::move(values);
    }
  }

  const Problem& problem_;
  bool keeps_all_;
  Observer& next_;
  Records present_;
  std::optional<Records> answer_;
};

}  // namespace

const Result::Population& Result::operator[](const std::string& name) const {
  const auto found = std::ranges::find(populations, name, &Population::name);
  return found != populations.end() ? *found
                                    : throw std::out_of_range("there is no population " + name);
}

Budget::Demand in_memory(const Settings& settings) {
  const double all = settings.snapshot_times.empty()
                         ? settings.snapshots + 1.0
                         : static_cast<double>(settings.snapshot_times.size() + 2);
  return {.snapshots_kept = settings.keep_snapshots && !settings.stationary ? all : 1};
}

Result solve(const Problem& problem, const Settings& settings, Observer& observer,
             Budget::Demand demand) {
  Solver solver(problem, settings, demand);
  if (demand.snapshots_kept == 0) return solver.run(observer);
  Keeper keeper(problem, settings.keep_snapshots, observer);
  return solver.run(keeper);
}

Result solve(const Problem& problem, const Settings& settings) {
  Result result;
  Observer nobody;
  on_communicator(settings.communicator,
                  [&] { result = solve(problem, settings, nobody, in_memory(settings)); });
  return result;
}

}  // namespace fpk
