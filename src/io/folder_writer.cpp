#include "io/folder_writer.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "parallel/reduction.hpp"
#include "parallel/session.hpp"
#include "solver/solve.hpp"

namespace fpk {
namespace {

/// For a caller of `solve`, whose coefficients cannot be compared with those of a checkpoint.
class LibraryWriter final : public FolderWriter {
 public:
  LibraryWriter(const Problem& problem, const Settings& settings, const Output& output)
      : FolderWriter(problem, output), settings_(settings) {}

  void prepared(const Plan& plan, const State& restore) override {
    Identity& identity = summary_.identity;
    identity = {{"program", "fpk::solve"}};
    if (plan.stationary) identity["kind"] = "stationary";
    for (const Population& population : problem_.populations) {
      identity[place_of(population, "grid").text()] = describe(population.box);
    }
    if (plan.implicit) {
      identity["solver"] = std::to_string(static_cast<int>(settings_.solver));
      identity["time levels"] =
          fmt::format("to {} by {}, with snapshots {} [{}]", problem_.end_time, plan.step,
                      settings_.snapshots, fmt::join(settings_.snapshot_times, " "));
    }
    FolderWriter::prepared(plan, restore);
  }

 private:
  const Settings& settings_;
};

}  // namespace

FolderWriter::FolderWriter(const Problem& problem, std::optional<Output> output)
    : problem_(problem), output_(std::move(output)) {}

void FolderWriter::prepared(const Plan& plan, const State& restore) {
  if (!output_) return;
  folder_.emplace(output_->folder, output_->mode, *plan.problem);
  restored_ = folder_->begin(summary_.identity, restore);
  folder_->write_summary(summary_.of_start());
}

void FolderWriter::started(const Plan& plan) {
  summary_.setup_seconds = now() - created_;
  summary_.estimated_bytes = plan.bytes;
  origin_ = now_without_output() - (folder_ ? folder_->solve_seconds() : 0);
  next_checkpoint_ = now() + (output_ ? output_->checkpoint_seconds : HUGE_VAL);
  traffic_at_start_ = traffic();
}

void FolderWriter::replanned(const Plan& plan, double /*error*/) {
  summary_.estimated_bytes = plan.bytes;
  if (folder_) folder_->start_over();
}

void FolderWriter::stepped(double /*time*/, std::int64_t /*steps*/) {
  if (now() >= next_checkpoint_) request_pause(Pause::save);
}

void FolderWriter::swept(const SweepReport& report) {
  if (folder_) folder_->add_sweep(report);
}

void FolderWriter::diagnosed(double time, std::span<const Statistics> populations) {
  folder_.value().add_diagnostics(time, populations);
}

void FolderWriter::reached_snapshot(Run& run) { folder_.value().add_snapshot(run); }

void FolderWriter::paused(const State& state) {
  if (!folder_) return;
  folder_->solve_seconds() = global_max(solve_seconds());
  folder_->save(state);
  next_checkpoint_ = now() + output_.value().checkpoint_seconds;
}

void FolderWriter::concluded(const Outcome& outcome) {
  summary_.solve_seconds = solve_seconds();
  summary_.expense = Expense::since(traffic_at_start_);
  if (!folder_) return;
  folder_->write_summary(summary_.of(outcome));
  if (outcome.status != Result::Status::stopped) folder_->finish();
}

void FolderWriter::failed(const Error& error) {
  if (folder_) folder_->note_failure(summary_.of_failure(error.what()));
}

Result solve(const Problem& problem, const Settings& settings, const Output& output) {
  Result result;
  in_team(settings.communicator, [&] {
    LibraryWriter writer(problem, settings, output);
    Budget::Demand demand = in_memory(settings);
    demand.writes = true;
    result = solve(problem, settings, writer, demand);
  });
  return result;
}

}  // namespace fpk
