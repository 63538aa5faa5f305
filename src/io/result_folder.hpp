#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "fpk/io/output.hpp"
#include "io/checkpoint.hpp"
#include "io/snapshot.hpp"
#include "solver/series.hpp"

namespace fpk {

/// The settings that make a problem what it is. A restart must have the same.
using Identity = std::map<std::string, std::string>;

/// All that a run writes. Every call is collective.
class ResultFolder {
 public:
  using Mode = Output::Mode;

  /// Creates and locks the folder, and throws `InputError` if it cannot be written to, or holds
  /// results that `mode` does not allow for. It removes nothing yet.
  ResultFolder(files::Path folder, Mode mode, const Problem& problem);

  /// Whether a run would replace or remove this file.
  static bool owns(const files::Path& folder, const files::Path& file);

  /// Clears the folder, or restores `solver` from its checkpoint and winds the folder back to
  /// that. Returns whether it restored.
  bool begin(const Identity& identity, const State& solver);

  /// Removes the snapshots and checkpoints of a solve that begins again, on other grids.
  void start_over();

  /// Rows of the series reach the disk with the next diagnostics. This one is not collective.
  void add_row(std::span<const double> row) { series_.add(row); }
  void add_diagnostics(double time, std::span<const Statistics> populations);
  void add_snapshot(Run& run);
  void add_sweep(const SweepReport& report);
  void save(const State& solver);
  void write_summary(const std::string& json);
  void write_settings(const std::string& text);

  /// Writes a summary if the disk allows. It is not collective, and does not throw.
  void note_failure(const std::string& json) const;

  /// Drops the checkpoint before the last.
  void finish();

  /// The time spent solving before the checkpoint. The caller adds to it.
  double& solve_seconds() { return solve_seconds_; }

 private:
  void archive(Archive& archive, const State& solver);
  void require_same(const Identity& saved) const;
  void require_unfinished_run() const;
  void remove_results() const;
  void rewind_files();
  void write_index();
  void write_series(bool afresh);

  files::Path folder_;
  Mode mode_;
  const Problem& problem_;
  std::optional<files::FolderLock> lock_;
  Identity identity_;
  std::vector<double> times_;
  std::string diagnostics_;
  std::string convergence_;
  Series series_;
  /// The rows of the series that the file has, and their stride; 0 if the last is not to last.
  std::size_t written_rows_ = 0;
  std::size_t written_stride_ = 0;
  double solve_seconds_ = 0;
  double next_index_ = 0;  ///< When rewriting the index is next worth its cost.
};

}  // namespace fpk
