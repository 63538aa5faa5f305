#pragma once

#include <optional>
#include <string>
#include <vector>

#include "fpk/io/output.hpp"
#include "io/checkpoint.hpp"
#include "io/snapshot.hpp"
#include "io/summary.hpp"
#include "solver/series.hpp"

namespace fpk {

/// All that a run writes. Every call is collective.
///
/// Once the folder holds a whole answer, another pass is written into a subfolder, the draft. That
/// takes the answer's place only when it is accepted.
class ResultFolder {
 public:
  using Mode = Output::Mode;

  /// Creates and locks the folder, and throws `InputError` if it cannot be written to, or holds
  /// results that `mode` does not allow for. It removes nothing yet.
  ResultFolder(files::Path folder, Mode mode, const Problem& problem);

  /// Whether a run would replace or remove this file.
  static bool owns(const files::Path& folder, const files::Path& file);

  /// Clears the folder, or restores `solver` from its checkpoint and winds the folder back to
  /// that. It reads `plan` after restoring. Returns whether it restored.
  bool begin(const Summary& summary, const State& solver, const Plan& plan);

  /// Whether it has restored a march that had reached its end, and will not write that anew.
  bool had_ended() const { return had_ended_; }

  /// Starts an empty draft.
  void begin_draft();
  bool is_drafting() const { return place_ != folder_; }
  /// Saves the pass that has been written, which is whole, and makes it the answer.
  void accept(const State& solver, const std::string& summary);
  /// Removes the draft. With a `solver`, it restores that from the checkpoint of the answer.
  void drop_draft(const State& solver, const Plan& plan);

  /// Rows of the series reach the disk with the next diagnostics. This one is not collective.
  void add_row(std::span<const double> row) { series_.add(row); }
  void add_diagnostics(double time, std::span<const Statistics> populations);
  void add_snapshot(Solution& solution);
  void add_sweep(const SweepReport& report);
  void save(const State& solver);
  void write_summary(const std::string& json);
  void write_settings(const std::string& text);

  /// Changes the status in the summary, and keeps the figures of any answer.
  void mark(const std::string& status);
  /// The same if the disk allows. Any one rank may call it, and it does not throw.
  void mark_failed(const std::string& error) const;

  /// Drops the checkpoint before the last.
  void finish();

  /// The time spent solving before the checkpoint. The caller adds to it.
  double& solve_seconds() { return solve_seconds_; }

 private:
  void archive(Archive& archive, const State& solver);
  void require_same(const Identity& saved) const;
  void require_unfinished_run() const;
  void restore(const State& solver, const Plan& plan);
  void require_sound_snapshots() const;
  void remove_stale_files() const;
  void rewind_files();
  void write_index();
  void write_series();

  files::Path folder_;
  files::Path place_;      ///< That is being written: the folder, or its draft.
  bool is_whole_ = false;  ///< Whether the pass there is.
  bool had_ended_ = false;
  Mode mode_;
  const Problem& problem_;
  std::optional<files::FolderLock> lock_;
  Identity identity_;
  std::vector<double> times_;
  std::string diagnostics_;
  std::string convergence_;
  Series series_;
  /// The rows of the series that the file has, as of that revision.
  std::size_t written_rows_ = 0;
  int written_revision_ = 0;
  double solve_seconds_ = 0;
  double next_index_ = 0;  ///< When rewriting the index is next worth its cost.
};

}  // namespace fpk
