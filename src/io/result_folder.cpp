#include "io/result_folder.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <fstream>
#include <nlohmann/json.hpp>
#include <regex>

#include "parallel/log.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"
#include "solver/run.hpp"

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

constexpr const char* convergence_header = "sweep,residual,increment,exploitability\n";

std::string diagnostics_header() {
  std::string header = "time,population";
  for (const Diagnostic& column : diagnostics()) header += fmt::format(",{}", column.name);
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
  for (const fs::directory_entry& entry : fs::directory_iterator(folder)) {
    if (is_result(entry.path())) found.push_back(entry.path());
  }
  return found;
}

bool has_results(const fs::path& folder) {
  const std::vector<fs::path> found = results_in(folder);
  return std::any_of(found.begin(), found.end(),
                     [](const fs::path& file) { return file.extension() != ".tmp"; });
}

/// A checkpoint of release 1.0 names its scheme and solver only among the settings of its problem.
class WithChoices final : public SubArchive {
 public:
  WithChoices(Archive& archive, Identity& settings)
      : SubArchive(archive, ""), settings_(settings) {}
  void text(const std::string& name, std::string& text) override {
    for (const std::string key : {"scheme", "solver"}) {
      if (name != "resolution." + key || holds(name)) continue;
      text = settings_[key];
      return;
    }
    SubArchive::text(name, text);
  }

 private:
  Identity& settings_;
};

/// A number that reads back exactly, or nothing if it does not apply.
std::string cell(double value) { return std::isnan(value) ? "" : fmt::format("{}", value); }

}  // namespace

ResultFolder::ResultFolder(files::Path folder, Mode mode, const Problem& problem)
    : folder_(std::move(folder)), mode_(mode), problem_(problem), series_(problem) {
  on_root([&] {
    std::error_code failure;
    fs::create_directories(folder_, failure);
    if (failure) {
      throw InputError(fmt::format("cannot create the folder {}: {}; choose another with --output",
                                   folder_.string(), failure.message()));
    }
    lock_.emplace(folder_);
    try {
      files::reserve(folder_ / summary_name, 1);
      fs::remove(files::temporary(folder_ / summary_name));
    } catch (const Error& error) {
      throw InputError(error.what());
    }
    if (mode == Mode::create && has_results(folder_)) {
      throw InputError(
          fmt::format("{} holds results already; pass --overwrite to replace them, --restart "
                      "to go on from them, or another --output",
                      folder_.string()));
    }
  });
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
  if ((status != "running" && status != "failed") || fs::exists(folder_ / previous_name)) {
    throw InputError(
        fmt::format("cannot restart: {} holds results but no {}; pass --overwrite to start afresh",
                    folder_.string(), checkpoint_name));
  }
  require_same(summary.value("problem", Identity{}));
}

void ResultFolder::remove_results() const {
  const bool had_results = has_results(folder_);
  // The index and the checkpoint go before the files that they name, and the summary goes last.
  for (const char* name : {index_name, previous_name, checkpoint_name}) fs::remove(folder_ / name);
  for (const fs::path& file : results_in(folder_)) {
    if (file.filename() != summary_name) fs::remove(file);
  }
  if (!had_results) return;  // Then the pictures are not of a run.
  std::error_code absent;
  static const std::regex pictures(
      R"((density|space-time|value|control(_\w+)?|field_\w+|diagnostics|convergence|series|exits)\.(png|pdf|svg|gif))");
  for (const fs::directory_entry& entry : fs::directory_iterator(folder_ / "plots", absent)) {
    if (std::regex_match(entry.path().filename().string(), pictures))
      fs::remove(entry.path(), absent);
  }
  if (fs::is_directory(fs::symlink_status(folder_ / "plots", absent)))
    fs::remove(folder_ / "plots", absent);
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
  WithChoices completed(archive, saved);
  solver(completed);
}

bool ResultFolder::begin(const Identity& identity, const State& solver) {
  const PhaseScope scope(Phase::output);
  identity_ = identity;
  const bool restores = mode_ == Mode::restart &&
                        global_max(is_root() && fs::exists(folder_ / checkpoint_name) ? 1 : 0) > 0;
  if (restores) {
    read_checkpoint(folder_ / checkpoint_name, folder_ / previous_name,
                    [&](Archive& archive) { this->archive(archive, solver); });
  }
  on_root([&] {
    if (restores) {
      rewind_files();
    } else {
      if (mode_ == Mode::restart) require_unfinished_run();
      remove_results();
    }
  });
  return restores;
}

/// Makes the files say just what this object holds.
void ResultFolder::rewind_files() {
  write_index();
  for (const fs::path& file : results_in(folder_)) {
    const std::string name = file.filename().string();
    const bool later = name.starts_with("snapshot") && name >= snapshot_name(times_.size());
    if (later || file.extension() == ".tmp") fs::remove(file);
  }
  const auto write_table = [&](const char* name, const std::string& header,
                               const std::string& rows) {
    if (rows.empty()) return static_cast<void>(fs::remove(folder_ / name));
    files::replace(folder_ / name, header + rows);
  };
  write_table(diagnostics_name, diagnostics_header(), diagnostics_);
  write_table(convergence_name, convergence_header, convergence_);
  write_series(true);
}

/// A last row that may be replaced is written only `afresh`.
void ResultFolder::write_series(bool afresh) {
  if (series_.rows() == 0) return static_cast<void>(fs::remove(folder_ / series_name));
  const std::size_t end = afresh ? series_.rows() : series_.lasting_rows();
  const bool whole = afresh || written_stride_ != series_.stride();
  std::string text = whole ? fmt::format("{}\n", fmt::join(series_.names(), ",")) : "";
  for (std::size_t i = whole ? 0 : written_rows_; i < end; ++i) {
    for (const double value : series_.row(i)) text += cell(value) + ",";
    text.back() = '\n';
  }
  whole ? files::replace(folder_ / series_name, text) : files::append(folder_ / series_name, text);
  written_rows_ = end;
  written_stride_ = end == series_.lasting_rows() ? series_.stride() : 0;
}

void ResultFolder::start_over() {
  const PhaseScope scope(Phase::output);
  times_.clear();
  diagnostics_.clear();
  series_.clear();
  on_root([&] {
    for (const char* name : {previous_name, checkpoint_name}) fs::remove(folder_ / name);
    rewind_files();
  });
}

void ResultFolder::write_index() {
  if (times_.empty()) return static_cast<void>(fs::remove(folder_ / index_name));
  const double start = now();
  const std::string text = xdmf_index(problem_, times_);
  next_index_ = now() + 20 * (now() - start);
  files::replace(folder_ / index_name, text);
}

void ResultFolder::add_diagnostics(double time, std::span<const Statistics> populations) {
  std::string rows;
  for (std::size_t p = 0; p < populations.size(); ++p) {
    const Population& population = problem_.populations[p];
    rows += fmt::format("{},{}", time, population.name);
    for (const Diagnostic& column : diagnostics()) {
      rows +=
          "," +
          (column.dimension <= population.box.dimension() ? cell(column.of(populations[p])) : "");
    }
    rows += "\n";
  }
  // A march starts at time zero, and replaces any march of an earlier sweep.
  if (time == 0) {
    diagnostics_.clear();
    times_.clear();
  }
  diagnostics_ += rows;
  on_root([&] {
    if (time == 0) return rewind_files();
    files::append(folder_ / diagnostics_name, rows);
    write_series(false);
  });
}

void ResultFolder::add_snapshot(Run& run) {
  write_snapshot(folder_ / snapshot_name(times_.size()), run);
  times_.push_back(run.time());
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
    whole ? files::replace(folder_ / convergence_name, convergence_header + convergence_)
          : files::append(folder_ / convergence_name, row);
  });
}

void ResultFolder::save(const State& solver) {
  const PhaseScope scope(Phase::output);
  on_root([&] {
    write_index();
    write_series(true);
  });
  write_checkpoint(folder_ / checkpoint_name, folder_ / previous_name,
                   [&](Archive& archive) { this->archive(archive, solver); });
}

void ResultFolder::write_summary(const std::string& json) {
  on_root([&] { files::replace(folder_ / summary_name, json); });
}

void ResultFolder::write_settings(const std::string& text) {
  on_root([&] { files::replace(folder_ / settings_name, text); });
}

void ResultFolder::note_failure(const std::string& json) const {
  try {
    if (is_root()) files::replace(folder_ / summary_name, json);
  } catch (const Error&) {
    // The failure that is being reported matters more, and the old summary still says "running".
  }
}

void ResultFolder::finish() {
  on_root([&] { fs::remove(folder_ / previous_name); });
}

}  // namespace fpk
