#include "io/migration.hpp"

#include <cmath>
#include <nlohmann/json.hpp>

#include "model/openness.hpp"

namespace fpk {
namespace {

/// What format 2 has added, and what a file of format 1 was free to leave out.
constexpr std::array may_be_absent{
    "estimate.",           "fingerprint.", "folder.",     "losses.", "network.", "path.collapses",
    "refinement.",         "remarks.",     "resolution.", "series.", "solver.",  "steady.doubtful",
    "steady.follows_rare", "steady.rest.", "watch.",      "work"};

/// Its ledgers have the sides of three axes.
void add_sides(Entries& entries, const Problem& problem) {
  constexpr int stored = 2 * spatial_axes;
  const auto ways = static_cast<std::ptrdiff_t>(ledger_for(problem)[0].size());
  for (auto& [name, values] : entries.numbers) {
    if (!name.ends_with("losses.masses") && !name.ends_with("losses.rates") &&
        !name.ends_with("losses.mean_rates"))
      continue;
    for (std::ptrdiff_t end = stored; end < std::ssize(values); end += ways)
      values.insert(values.begin() + end, loss::sides - stored, 0);
  }
}

/// A file may have just one figure for all ways out, whose parts are then unknown.
void split_losses(Entries& entries, const Problem& problem) {
  if (!entries.numbers.contains("absorbed") || entries.numbers.contains("losses.masses")) return;
  const std::vector<double>& absorbed = entries.numbers["absorbed"];
  Ledger lost = ledger_for(problem);
  for (std::size_t p = 0; p < std::min(absorbed.size(), problem.populations.size()); ++p) {
    const std::vector<WayOut> ways = ways_out(problem, problem.populations[p]);
    for (const WayOut& out : ways)
      lost[p][out.way] = ways.size() == 1 || absorbed[p] == 0 ? absorbed[p] : NAN;
  }
  entries.numbers["losses.masses"] = lost.entries();
  entries.numbers["losses.timed"].assign(absorbed.size(), NAN);
}

/// The scheme and the solver may be named only among the settings. `fpk::solve` had the solver
/// there as a number.
void move_choices(Entries& entries) {
  auto settings = nlohmann::json::parse(entries.texts["problem"], nullptr, false);
  if (!settings.is_object()) throw InputError("its settings are damaged");
  if (settings["program"] == "fpk::solve") settings.erase("solver");
  if (settings.value("scheme", "") == "staggered") settings["scheme"] = "finite-volume";
  for (const std::string key : {"scheme", "solver"}) {
    if (settings.contains(key)) entries.texts.emplace("resolution." + key, settings[key]);
  }
  entries.texts["problem"] = settings.dump();
}

/// A solve by Newton's method goes on without the corrections of its drift, so that it ends on the
/// answer that it was heading for. One by the staggered scheme takes them in place of its offsets.
void keep_order(Entries& entries) {
  const bool staggered = entries.texts.contains("resolution.scheme") &&
                         entries.texts["resolution.scheme"] == "staggered";
  if (staggered) entries.texts["resolution.scheme"] = "finite-volume";
  for (const std::string path : {"path.", "twin/path."}) {
    if (staggered) {
      entries.numbers.erase(path + "converged_by");
    } else if (entries.numbers.contains(path + "times")) {
      for (const char* name : {"needed", "rounds", "over"})
        entries.numbers[path + "corrections." + name] = {0};
    }
  }
}

}  // namespace

/// Each entry was a dataset with one axis.
Entries entries_of_format_1(const hdf5::Reader& file, const Problem& problem) {
  Entries entries;
  for (const std::string& path : file.datasets()) {
    if (file.shape(path).value_or(hdf5::Shape()).size() != 1) continue;
    if (file.has_bytes(path)) {
      entries.texts[path.substr(1)] = file.text(path);
    } else {
      entries.numbers[path.substr(1)] = file.numbers(path);
    }
  }
  for (const std::string start : may_be_absent)
    entries.optional.insert(entries.optional.end(), {start, "twin/" + start});
  add_sides(entries, problem);
  split_losses(entries, problem);
  keep_order(entries);
  move_choices(entries);

  auto& numbers = entries.numbers;
  // A fourth stage stood for a solve that had ended.
  if (numbers.contains("solver.stage") && numbers["solver.stage"] == std::vector{3.0}) {
    numbers["solver.stage"] = {2};
    numbers["folder.whole"] = {1};
  }
  for (const Population& population : problem.populations) {
    if (const auto marks = numbers.find(population.name + ".initial"); marks != numbers.end())
      numbers["fingerprint.initial data of population " + population.name] = marks->second;
  }
  // A fifth measure of the error, in a price, has become that of the other numbers.
  for (auto& [name, values] : numbers) {
    if (name.starts_with("estimate.worst.") && values == std::vector{4.0}) values = {0};
  }
  return entries;
}

}  // namespace fpk
