#include "solver/solve.hpp"

#include "parallel/session.hpp"
#include "solver/series.hpp"

namespace fpk {
namespace {

/// Keeps the series and the snapshots, and passes everything on.
class Keeper final : public Observer {
 public:
  Keeper(const Problem& problem, bool keeps_all, Observer& next)
      : problem_(problem),
        keeps_all_(keeps_all),
        next_(next),
        series_(problem),
        snapshots_(problem.populations.size()) {}

  void notice(const std::string& text) override { next_.notice(text); }
  void warning(const std::string& text) override { next_.warning(text); }
  void stepped(double time, std::int64_t steps) override { next_.stepped(time, steps); }
  void prepared(const Plan& plan, const State& restore) override { next_.prepared(plan, restore); }
  void started(const Plan& plan) override { next_.started(plan); }
  void replanned(const Plan& plan, double error) override { next_.replanned(plan, error); }
  void swept(const SweepReport& report) override { next_.swept(report); }
  void paused(const State& state) override { next_.paused(state); }
  void concluded(const Outcome& outcome) override { next_.concluded(outcome); }
  void failed(const Error& error) override { next_.failed(error); }
  bool records() const override { return true; }

  void sampled(std::span<const double> row) override {
    series_.add(row);
    if (next_.records()) next_.sampled(row);
  }

  void diagnosed(double time, std::span<const Statistics> populations) override {
    if (time == 0) diagnostics_.clear();
    diagnostics_["time"].push_back(time);
    for (std::size_t p = 0; p < populations.size(); ++p) {
      const Population& population = problem_.populations[p];
      for (const Diagnostic& column : diagnostics()) {
        if (column.dimension > population.box.dimension()) continue;
        diagnostics_[population.name + "." + column.name].push_back(column.of(populations[p]));
      }
    }
    if (next_.records()) next_.diagnosed(time, populations);
  }

  void reached_snapshot(Run& run) override {
    keep(run);
    if (next_.records()) next_.reached_snapshot(run);
  }

  /// A restart may have had no snapshot left to reach.
  void hand_over(Result& result, Run& run) {
    if (snapshots_[0].empty()) keep(run);
    result.diagnostics = std::move(diagnostics_);
    for (std::size_t k = 0; k < series_.names().size(); ++k) {
      std::vector<double>& column = result.series[series_.names()[k]];
      for (std::size_t i = 0; i < series_.rows(); ++i) column.push_back(series_.row(i)[k]);
    }
    for (std::size_t p = 0; p < snapshots_.size(); ++p)
      result.populations[p].snapshots = std::move(snapshots_[p]);
  }

 private:
  void keep(Run& run) {
    for (int p = 0; p < std::ssize(snapshots_); ++p) {
      if (!keeps_all_ || run.time() == 0) snapshots_[p].clear();
      Result::Snapshot& snapshot = snapshots_[p].emplace_back(Result::Snapshot{run.time()});
      for (const FieldOutput& output : field_outputs(problem_, problem_.populations[p])) {
        snapshot.fields[output.name] = interleaved(output.of(run, p));
      }
    }
  }

  const Problem& problem_;
  bool keeps_all_;
  Observer& next_;
  Series series_;
  std::map<std::string, std::vector<double>> diagnostics_;
  std::vector<std::vector<Result::Snapshot>> snapshots_;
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
  Result result = solver.run(keeper);
  keeper.hand_over(result, solver.state());
  return result;
}

Result solve(const Problem& problem, const Settings& settings) {
  Result result;
  Observer nobody;
  in_team(settings.communicator,
          [&] { result = solve(problem, settings, nobody, in_memory(settings)); });
  return result;
}

}  // namespace fpk
