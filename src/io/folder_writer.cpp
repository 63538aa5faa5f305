#include "io/folder_writer.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"
#include "solver/solve.hpp"

namespace fpk {
namespace {

/// For a caller of `solve`, who has no text of the problem to compare with a checkpoint.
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
  restored_ = folder_->begin(summary_, restore, plan);
  plan_ = &plan;
  if (restored_) folder_->mark("running");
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
  if (folder_) folder_->begin_draft();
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

void FolderWriter::reached_snapshot(Solution& solution) { folder_.value().add_snapshot(solution); }

void FolderWriter::paused(const State& state) {
  if (!folder_) return;
  folder_->solve_seconds() = global_max(solve_seconds());
  folder_->save(state);
  next_checkpoint_ = now() + output_.value().checkpoint_seconds;
}

void FolderWriter::take_stock() {
  summary_.solve_seconds = solve_seconds();
  summary_.expense = Expense::since(traffic_at_start_);
}

void FolderWriter::answered(const Outcome& outcome, Solution& /*solution*/, const State& state) {
  has_answered_ = true;
  if (!folder_) return;
  take_stock();
  folder_->solve_seconds() = global_max(solve_seconds());
  folder_->accept(state, summary_.of(outcome, false));
}

void FolderWriter::reverted(const State& restore) {
  if (folder_) folder_->drop_draft(restore, *plan_);
}

void FolderWriter::concluded(Outcome& outcome) {
  take_stock();
  if (!folder_) return;
  // The summary is that of the answer, which may be from before a restart.
  if (folder_->is_drafting() && !has_answered_) return folder_->mark("stopped");
  if (outcome.status != Result::Status::stopped) folder_->finish();
  folder_->write_summary(summary_.of(outcome));
}

void FolderWriter::failed(const Error& error) {
  if (plan_ != nullptr) folder_.value().mark_failed(error.what());
}

Result solve(const Problem& problem, const Settings& settings, const Output& output) {
  Result result;
  on_communicator(settings.communicator, [&] {
    LibraryWriter writer(problem, settings, output);
    Budget::Demand demand = in_memory(settings);
    demand.writes = true;
    result = solve(problem, settings, writer, demand);
  });
  return result;
}

}  // namespace fpk
