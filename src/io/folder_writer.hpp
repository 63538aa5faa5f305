#pragma once

#include <optional>

#include "io/result_folder.hpp"

namespace fpk {

/// Writes what a solve reports into a result folder, if there is one, and asks for checkpoints.
class FolderWriter : public Observer {
 public:
  FolderWriter(const Problem& problem, std::optional<Output> output);

  void prepared(const Plan& plan, const State& restore) override;
  void started(const Plan& plan) override;
  void replanned(const Plan& plan, double error) override;
  void sized(int /*levels*/, double bytes) override { summary_.estimated_bytes = bytes; }
  void stepped(double time, std::int64_t steps) override;
  void swept(const SweepReport& report) override;
  bool records() const override { return output_.has_value(); }
  void sampled(std::span<const double> row) override { folder_.value().add_row(row); }
  void diagnosed(double time, std::span<const Statistics> populations) override;
  void reached_snapshot(Solution& solution) override;
  void paused(const State& state) override;
  void answered(const Outcome& outcome, Solution& solution, const State& state) override;
  void reverted(const State& restore) override;
  void concluded(Outcome& outcome) override;
  void failed(const Error& error) override;

 protected:
  /// The time spent solving, without output, and with that of the runs before a restart.
  double solve_seconds() const { return now_without_output() - origin_; }

  const Problem& problem_;
  std::optional<Output> output_;
  std::optional<ResultFolder> folder_;
  Summary summary_;  ///< Its command and identity are set before `prepared`.
  bool restored_ = false;
  bool has_answered_ = false;

 private:
  void take_stock();

  const Plan* plan_ = nullptr;  ///< Once the folder is this run's.
  double created_ = now();
  double origin_ = 0;
  double next_checkpoint_ = 0;
  Traffic traffic_at_start_;
};

}  // namespace fpk
