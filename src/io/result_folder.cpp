#include "io/result_folder.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <fstream>
#include <nlohmann/json.hpp>
#include <regex>
#include <sstream>

#include "io/hdf5.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

namespace fs = std::filesystem;

constexpr const char* index_name = "solution.xdmf";
constexpr const char* diagnostics_name = "diagnostics.csv";
constexpr const char* convergence_name = "convergence.csv";
constexpr const char* series_name = "series.csv";
constexpr const char* summary_name = "summary.json";
constexpr const char* settings_name = "settings.ini";
constexpr const char* checkpoint_name = "checkpoint.h5";
constexpr const char* previous_name = "checkpoint-previous.h5";
/// A draft has a summary only once it is accepted, and until all its files have been moved.
constexpr const char* draft_name = "next-pass";

constexpr const char* convergence_header = "sweep,residual,increment,exploitability\n";

std::string diagnostics_header(const Problem& problem) {
  std::string header = "time,population";
  for (const Diagnostic& column : diagnostic_columns(problem))
    header += fmt::format(",{}", column.name(problem));
  return header + "\n";
}

bool is_result(const fs::path& file) {
  static const std::regex names(
      R"((snapshot-\d{6}\.h5|solution\.xdmf|(diagnostics|convergence|series)\.csv|summary\.json|)"
      R"(settings\.ini|checkpoint(-previous)?\.h5)(\.tmp)?)");
  return std::regex_match(file.filename().string(), names);
}

std::vector<fs::path> results_in(const fs::path& folder) {
  std::vector<fs::path> found;
  if (!fs::is_directory(folder)) return found;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder)) {
    if (is_result(entry.path())) found.push_back(entry.path());
  }
  return found;
}

bool has_results(const fs::path& folder) {
  const auto is_whole = [](const fs::path& file) { return file.extension() != ".tmp"; };
  return std::ranges::any_of(results_in(folder), is_whole) ||
         std::ranges::any_of(results_in(folder / draft_name), is_whole);
}

/// The index and the checkpoint go before the files that they name. The summary stays.
void remove_pass(const fs::path& place) {
  if (!fs::is_directory(place)) return;
  for (const char* name : {index_name, previous_name, checkpoint_name}) fs::remove(place / name);
  for (const fs::path& file : results_in(place)) {
    if (file.filename() != summary_name) fs::remove(file);
  }
}

void remove_pictures(const fs::path& folder) {
  std::error_code absent;
  static const std::regex pictures(
      R"((density|space-time|value|control(_\w+)?|field_\w+|diagnostics|convergence|series|exits)\.(png|pdf|svg|gif))");
  for (const fs::directory_entry& entry : fs::directory_iterator(folder / "plots", absent)) {
    if (std::regex_match(entry.path().filename().string(), pictures))
      fs::remove(entry.path(), absent);
  }
  if (fs::is_directory(fs::symlink_status(folder / "plots", absent)))
    fs::remove(folder / "plots", absent);
}

void remove_draft(const fs::path& folder) {
  std::error_code has_other_files;
  fs::remove(folder / draft_name / summary_name, has_other_files);
  remove_pass(folder / draft_name);
  if (fs::is_directory(folder / draft_name)) fs::remove(folder / draft_name, has_other_files);
}

/// Moves an accepted draft into the folder. If a job dies on the way, the next one does the rest.
void promote_draft(const fs::path& folder) {
  const fs::path draft = folder / draft_name;
  if (!fs::exists(draft / summary_name)) return;
  if (fs::exists(draft / index_name)) fs::remove(folder / index_name);
  for (const fs::path& place : {folder, draft}) fs::remove(place / previous_name);
  std::vector<fs::path> files = results_in(draft);
  std::ranges::sort(files, {}, [](const fs::path& file) {
    return std::pair(file.filename() == summary_name, file.filename() == index_name);
  });
  for (const fs::path& file : files) fs::rename(file, folder / file.filename());
  remove_draft(folder);
}

void amend_summary(const fs::path& folder, const std::string& status, const std::string& error) {
  std::ostringstream text;
  text << std::ifstream(folder / summary_name).rdbuf();
  files::replace(folder / summary_name, amended(text.str(), status, error));
}

bool exists_for_root(const fs::path& file) {
  bool found = false;
  on_root([&] { found = fs::exists(file); });
  return global_max(found ? 1 : 0) > 0;
}

/// A number that reads back exactly, or nothing if it does not apply.
std::string cell(double value) { return std::isnan(value) ? "" : fmt::format("{}", value); }

}  // namespace

ResultFolder::ResultFolder(files::Path folder, Mode mode, const Problem& problem)
    : folder_(std::move(folder)),
      place_(folder_),
      mode_(mode),
      problem_(problem),
      series_(problem) {
  on_root([&] {
    std::error_code failure;
    fs::create_directories(folder_, failure);
    if (failure) {
      throw InputError(fmt::format("cannot create the folder {}: {}; choose another with --output",
                                   folder_.string(), failure.message()));
    }
    lock_.emplace(folder_);
    if (mode == Mode::create && has_results(folder_)) {
      throw InputError(
          fmt::format("{} holds results already; pass --overwrite to replace them, --restart "
                      "to go on from them, or another --output",
                      folder_.string()));
    }
    try {
      files::reserve(folder_ / summary_name, 1);
    } catch (const Error& error) {
      throw InputError(error.what());
    }
  });
  std::error_code absent;
  const bool is_seen = fs::exists(files::temporary(folder_ / summary_name), absent);
  const double blind = global_max(is_seen ? 0 : rank());
  on_root([&] { fs::remove(files::temporary(folder_ / summary_name)); });
  if (blind == 0) return;
  throw InputError(
      fmt::format("rank {} does not see the folder {}; choose one on a file system that all nodes "
                  "share with --output",
                  blind, folder_.string()));
}

bool ResultFolder::owns(const files::Path& folder, const files::Path& file) {
  std::error_code absent;
  const fs::path actual = fs::canonical(file, absent);
  return is_result(actual) && fs::equivalent(folder, actual.parent_path(), absent);
}

void ResultFolder::require_same(const Identity& saved) const {
  Identity keys = saved;
  keys.insert(identity_.begin(), identity_.end());
  const auto differs = [&](const char* key) {
    return saved.contains(key) && identity_.contains(key) && saved.at(key) != identity_.at(key);
  };
  std::vector<std::string> differences;
  for (const auto& entry : keys) {
    const auto value = [&](const Identity& in) {
      return in.contains(entry.first) ? in.at(entry.first) : "not set";
    };
    if (value(saved) == value(identity_)) continue;
    // The solver holds what is named against what was chosen.
    if ((entry.first == "scheme" || entry.first == "solver") &&
        (value(saved) == "auto" || value(identity_) == "auto"))
      continue;
    // The step that sweeps chose is not known until the checkpoint has named its scheme and solver.
    if (entry.first == "step" && !identity_.contains("step") &&
        (differs("scheme") || differs("solver")))
      continue;
    differences.push_back(
        fmt::format("{} was {} and is now {}", entry.first, value(saved), value(identity_)));
  }
  if (differences.empty()) return;
  throw InputError(
      fmt::format("cannot restart: {} holds another problem ({}); repeat its settings.ini, or "
                  "choose another --output",
                  folder_.string(), fmt::join(differences, "; ")));
}

/// A job that died before its first checkpoint may start afresh. Other results may not be lost.
void ResultFolder::require_unfinished_run() const {
  if (!has_results(folder_)) return;
  std::ifstream file(folder_ / summary_name);
  const auto summary = nlohmann::json::parse(file, nullptr, false);
  const std::string status = summary.is_object() ? summary.value("status", "") : "";
  if ((status != "running" && status != "failed") || summary.contains("populations") ||
      fs::exists(folder_ / previous_name)) {
    throw InputError(
        fmt::format("cannot restart: {} holds results but no {}; pass --overwrite to start afresh",
                    folder_.string(), checkpoint_name));
  }
  require_same(summary.value("problem", Identity{}));
}

void ResultFolder::archive(Archive& archive, const State& solver) {
  std::string identity =
      nlohmann::json(identity_).dump(1, ' ', false, nlohmann::json::error_handler_t::replace);
  archive.text("problem", identity);
  Identity saved =
      archive.restoring() ? nlohmann::json::parse(identity).get<Identity>() : identity_;
  require_same(saved);
  archive.numbers("snapshot_times", times_);
  archive.text("diagnostics", diagnostics_);
  archive.text("convergence", convergence_);
  series_.archive(archive);
  archive.number("solve_seconds", solve_seconds_);
  archive.number("folder.whole", is_whole_);
  solver(archive);
}

/// One that the user has moved away does no harm.
void ResultFolder::require_sound_snapshots() const {
  on_each_rank([&] {
    for (std::size_t i = rank(); i < times_.size(); i += rank_count()) {
      const fs::path file = place_ / snapshot_name(i);
      try {
        if (!fs::exists(file) || hdf5::Reader(file).discrepancy() == 0) continue;
      } catch (const InputError&) {
        // It is as damaged as one that fails its checksums.
      }
      throw InputError(
          fmt::format("cannot restart: {} is damaged; restore it from a copy, delete it to go on "
                      "without it, or start afresh with --overwrite",
                      file.string()));
    }
  });
}

void ResultFolder::restore(const State& solver, const Plan& plan) {
  std::string advice = is_drafting() ? "delete it to go on from the pass before"
                                     : "restore it from a copy, or start afresh with --overwrite";
  if (exists_for_root(place_ / previous_name))
    advice = fmt::format("rename {} to {} to go on from the checkpoint before",
                         (place_ / previous_name).string(), checkpoint_name);
  read_checkpoint(place_ / checkpoint_name, advice, problem_,
                  [&](Archive& archive) { this->archive(archive, solver); });
  if (plan.time > 0) require_sound_snapshots();
  on_root([&] { rewind_files(); });
  // A solution that is recorded anew must leave the answer alone until it is whole.
  if (is_whole_ && !is_drafting() && plan.time == 0) {
    const std::string sweeps = convergence_;
    begin_draft();
    convergence_ = sweeps;
    on_root([&] { rewind_files(); });
  }
  had_ended_ = std::exchange(is_whole_, false) && !is_drafting();
}

bool ResultFolder::begin(const Summary& summary, const State& solver, const Plan& plan) {
  const PhaseScope scope(Phase::output);
  identity_ = summary.identity;
  if (mode_ == Mode::restart) {
    on_root([&] { promote_draft(folder_); });
    if (exists_for_root(folder_ / checkpoint_name)) {
      if (exists_for_root(folder_ / draft_name / checkpoint_name)) place_ = folder_ / draft_name;
      restore(solver, plan);
      if (!is_drafting()) on_root([&] { remove_draft(folder_); });
      return true;
    }
  }
  on_root([&] {
    if (mode_ == Mode::restart) require_unfinished_run();
    const bool had_results = has_results(folder_);
    // Results that are half removed must not pass for finished ones.
    files::replace(folder_ / summary_name, summary.of_start());
    if (had_results) remove_pictures(folder_);
    remove_draft(folder_);
    remove_pass(folder_);
  });
  return false;
}

void ResultFolder::begin_draft() {
  const PhaseScope scope(Phase::output);
  place_ = folder_ / draft_name;
  is_whole_ = false;
  times_.clear();
  diagnostics_.clear();
  convergence_.clear();
  series_.clear();
  on_root([&] {
    remove_draft(folder_);
    fs::create_directory(place_);
  });
}

void ResultFolder::accept(const State& solver, const std::string& summary) {
  const PhaseScope scope(Phase::output);
  is_whole_ = true;
  save(solver);
  on_root([&] {
    files::replace(place_ / summary_name, summary);
    promote_draft(folder_);
  });
  place_ = folder_;
  on_root([&] { remove_stale_files(); });
}

void ResultFolder::drop_draft(const State& solver, const Plan& plan) {
  const PhaseScope scope(Phase::output);
  place_ = folder_;
  on_root([&] { remove_draft(folder_); });
  const double seconds = solve_seconds_;
  if (solver) restore(solver, plan);
  solve_seconds_ = seconds;
}

void ResultFolder::remove_stale_files() const {
  for (const fs::path& file : results_in(place_)) {
    const std::string name = file.filename().string();
    const bool later = name.starts_with("snapshot") && name >= snapshot_name(times_.size());
    if (later || file.extension() == ".tmp") fs::remove(file);
  }
}

/// Makes the files say just what this object holds.
void ResultFolder::rewind_files() {
  write_index();
  remove_stale_files();
  const auto write_table = [&](const char* name, const std::string& header,
                               const std::string& rows) {
    if (rows.empty()) return static_cast<void>(fs::remove(place_ / name));
    files::replace(place_ / name, header + rows);
  };
  write_table(diagnostics_name, diagnostics_header(problem_), diagnostics_);
  write_table(convergence_name, convergence_header, convergence_);
  written_rows_ = 0;
  write_series();
}

void ResultFolder::write_series() {
  if (series_.rows() == 0) return static_cast<void>(fs::remove(place_ / series_name));
  if (std::exchange(written_revision_, series_.revision()) != series_.revision()) written_rows_ = 0;
  const bool whole = written_rows_ == 0;
  std::string text = whole ? fmt::format("{}\n", fmt::join(series_.names(), ",")) : "";
  for (; written_rows_ < series_.rows(); ++written_rows_) {
    for (const double value : series_.row(written_rows_)) text += cell(value) + ",";
    text.back() = '\n';
  }
  whole ? files::replace(place_ / series_name, text) : files::append(place_ / series_name, text);
}

void ResultFolder::write_index() {
  if (times_.empty()) return static_cast<void>(fs::remove(place_ / index_name));
  const double start = now();
  const std::string text = xdmf_index(problem_, times_);
  next_index_ = now() + 20 * (now() - start);
  files::replace(place_ / index_name, text);
}

void ResultFolder::add_diagnostics(double time, std::span<const Statistics> populations) {
  std::string rows;
  for (std::size_t p = 0; p < populations.size(); ++p) {
    const Population& population = problem_.populations[p];
    rows += fmt::format("{},{}", time, population.name);
    for (const Diagnostic& column : diagnostic_columns(problem_)) {
      rows +=
          "," +
          (column.dimension <= population.box.dimension() ? cell(column.of(populations[p])) : "");
    }
    rows += "\n";
  }
  // A restart may record a solution anew.
  if (time == 0) {
    diagnostics_.clear();
    times_.clear();
  }
  diagnostics_ += rows;
  on_root([&] {
    if (time == 0) return rewind_files();
    files::append(place_ / diagnostics_name, rows);
    write_series();
  });
}

void ResultFolder::add_snapshot(Solution& solution) {
  write_snapshot(place_ / snapshot_name(times_.size()), solution);
  times_.push_back(solution.time());
  on_root([&] {
    if (now() >= next_index_) write_index();
  });
}

void ResultFolder::add_sweep(const SweepReport& report) {
  const PhaseScope scope(Phase::output);
  const std::string row = fmt::format("{},{},{},{}\n", report.sweep, report.residual,
                                      cell(report.increment), cell(report.exploitability));
  // A restart repeats the last sweep, whose row is there already.
  const std::size_t repeated = ("\n" + convergence_).rfind(fmt::format("\n{},", report.sweep));
  const bool whole = convergence_.empty() || repeated != std::string::npos;
  convergence_.resize(std::min(convergence_.size(), repeated));
  convergence_ += row;
  on_root([&] {
    whole ? files::replace(place_ / convergence_name, convergence_header + convergence_)
          : files::append(place_ / convergence_name, row);
  });
}

void ResultFolder::save(const State& solver) {
  const PhaseScope scope(Phase::output);
  on_root([&] {
    write_index();
    write_series();
  });
  write_checkpoint(place_ / checkpoint_name, place_ / previous_name,
                   [&](Archive& archive) { this->archive(archive, solver); });
}

void ResultFolder::write_summary(const std::string& json) {
  on_root([&] { files::replace(folder_ / summary_name, json); });
}

void ResultFolder::write_settings(const std::string& text) {
  on_root([&] { files::replace(folder_ / settings_name, text); });
}

void ResultFolder::mark(const std::string& status) {
  on_root([&] { amend_summary(folder_, status, ""); });
}

void ResultFolder::mark_failed(const std::string& error) const {
  try {
    amend_summary(folder_, "failed", error);
  } catch (const std::exception&) {
    // The failure that is being reported matters more, and the old summary still says "running".
  }
}

void ResultFolder::finish() {
  on_root([&] { fs::remove(folder_ / previous_name); });
}

}  // namespace fpk
