#include "cli/run_options.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <set>

#include "casefile/grid_keys.hpp"
#include "casefile/values.hpp"
#include "io/text.hpp"
#include "nonlinear/anderson.hpp"

namespace fpk::run_options {
namespace {

using Kind = Flag::Kind;

const std::vector<std::string> solvers(iteration_names.begin(), iteration_names.end());
const std::vector<std::string> stopping_rules{"residual", "increment"};
const std::set<std::string> iteration_keys{"solver", "stop-on", "tolerance", "relative-tolerance",
                                           "max-sweeps"};

/// Of each set, a flag leaves only itself.
const std::vector<std::set<std::string>> rivals{{"snapshots", "snapshot-times"},
                                                {"overwrite", "restart", "no-output"},
                                                {"output", "no-output"},
                                                {"tolerance", "relative-tolerance"}};

std::vector<Flag> grid_flags() {
  std::vector<Flag> flags{
      {"spacing", "RHO", "largest grid spacing: one value, or one per axis", Kind::list},
      {"cells", "N", "cells per axis, in place of a spacing", Kind::list},
      {"grid", "KIND", "auto, uniform, log, or a rising formula of s from 0 to 1; also --grid.x"},
      {"grid.*", "KIND", ""},
      {"boundary.*", "KIND", ""},
      {"boundary", "KIND",
       "reflect, no-flux, constrain, project, periodic or absorb; also --boundary.x and "
       "--boundary.x.upper"}};
  flags.insert(
      flags.end(),
      {{"domain", "CONDITION", "such as 'x^2 + y^2 < 1'; the rest of the box is an obstacle"},
       {"end-time", "T", "the horizon"},
       {"step", "H", "the largest time step"},
       {"fixed-step", "BOOL", "true: warn of an unstable step, and do not shorten it"},
       {"scheme", "NAME",
        "auto, remap (semi-Lagrangian), finite-volume (implicit) or markov (the paper's)"},
       {"order", "P", "of remap in space: auto, 2, or 9 for smooth problems"},
       {"accuracy", "E", "the L1 error to reach, over the mass (default: 1e-3 in 1D, else 1e-2)"},
       {"budget", "TIME",
        "the most work that refinement may take, as the time of one core (default: 5m)"},
       {"estimate-error", "BOOL", "solve on fewer cells too, to estimate the error and refine",
        Kind::boolean},
       {"stationary", "BOOL", "solve for the steady state", Kind::boolean}});
  return flags;
}

}  // namespace

std::vector<std::string> schemes() {
  std::vector<std::string> names(methods().size() + 1, "auto");
  for (const Method* method : methods())
    names.at(static_cast<int>(method->scheme())) = method->name();
  return names;
}

std::string name_of(Iteration iteration) { return solvers.at(static_cast<int>(iteration)); }

const std::vector<FlagGroup>& flags() {
  static const std::vector<FlagGroup> groups{
      {"Grid and time", grid_flags()},
      {"Games, and problems that look ahead",
       {{"solver", "NAME", "auto, newton, anderson, picard or fictitious-play"},
        {"relative-tolerance", "TOL", "stop when the residual is this part of the largest density"},
        {"tolerance", "TOL", "stop when the residual is this small, in place of that"},
        {"stop-on", "NAME", "residual, or increment for the paper's rule"},
        {"max-sweeps", "N", "give up after this many sweeps and Newton steps, with exit code 3"}}},
      {"Results",
       {{"output", "DIR", "the result folder (default: results/NAME)"},
        {"no-output", "", "write nothing, for timing", Kind::toggle},
        {"overwrite", "", "replace the results in the folder", Kind::toggle},
        {"snapshots", "N", "the number of equal intervals between snapshots"},
        {"snapshot-times", "T...", "the times of snapshots, besides the first and last",
         Kind::list},
        {"restart", "", "go on from the folder's checkpoint, or start if there is none",
         Kind::toggle},
        {"checkpoint-every", "TIME",
         "wall time between checkpoints, such as 90s or 2h (default: 15m)"},
        {"wall-time", "TIME", "save and stop after this long, with exit code 4"}}}};
  return groups;
}

std::vector<std::string> keys() {
  std::vector<std::string> names;
  for (const FlagGroup& group : flags()) {
    for (const Flag& flag : group.flags) names.push_back(flag.name);
  }
  return names;
}

void impose(Entry flag, Document& document) {
  if (grid_keys::contains(flag.key)) flag.key = as_key(flag.key);
  // Flags that clash with each other stay, to be refused.
  Section flagged;
  for (const Entry& entry : document.top.entries) {
    if (entry.origin.empty()) flagged.entries.push_back(entry);
  }
  grid_keys::give_way(document.top, flag);
  for (Section& section : document.sections) {
    if (section.kind == "population") grid_keys::give_way(section, flag);
  }
  for (const std::set<std::string>& keys : rivals) {
    if (!keys.contains(flag.key)) continue;
    for (const std::string& key : keys) document.top.erase(key);
  }
  for (const Entry& entry : flagged.entries) document.top.set(entry);
  document.top.set(flag);
}

void read(const Section& top, const Scope& scope, Settings& settings) {
  for (const Entry& entry : top.entries) {
    const std::string& key = entry.key;
    if (key == "step") settings.step = values::positive(entry, scope);
    if (key == "accuracy") settings.accuracy = values::positive(entry, scope);
    if (key == "budget") settings.budget = values::duration(entry);
    if (key == "estimate-error") settings.estimate_error = values::boolean(entry);
    if (key == "stationary") settings.stationary = values::boolean(entry);
    if (key == "fixed-step") settings.fixed_step = values::boolean(entry);
    if (key == "scheme") settings.scheme = static_cast<Scheme>(values::choice(entry, schemes()));
    if (key == "order")
      settings.order = std::array{0, 2, 9}.at(values::choice(entry, {"auto", "2", "9"}));
    if (key == "solver") settings.solver = static_cast<Iteration>(values::choice(entry, solvers));
    if (key == "stop-on")
      settings.stop_on = static_cast<StoppingRule>(values::choice(entry, stopping_rules));
    if (key == "tolerance") {
      if (top.find("relative-tolerance") != nullptr)
        entry.refuse("and relative-tolerance both bound the residual; keep one");
      settings.tolerance = values::positive(entry, scope);
    }
    if (key == "relative-tolerance") {
      settings.relative_tolerance = values::positive(entry, scope);
      settings.tolerance = 0;
    }
    if (key == "max-sweeps") settings.max_sweeps = values::whole(entry, scope);
    if (key == "snapshot-times") settings.snapshot_times = values::list(entry, scope);
    if (key != "snapshots") continue;
    if (top.find("snapshot-times") != nullptr)
      entry.refuse("and snapshot-times both set the snapshots; keep one");
    settings.snapshots = values::whole(entry, scope);
    settings.snapshot_times.clear();
  }
}

double read_wall_seconds(const Section& top) {
  const Entry* wall = top.find("wall-time");
  return wall != nullptr ? values::duration(*wall) : HUGE_VAL;
}

std::optional<Output> read_output(const Document& document, const std::string& default_name) {
  const auto is_on = [&](const char* key) -> const Entry* {
    const Entry* entry = document.top.find(key);
    return entry != nullptr && values::boolean(*entry) ? entry : nullptr;
  };
  Output output{.folder = std::filesystem::path("results") / default_name};
  const Entry* folder = document.top.find("output");
  if (folder != nullptr) {
    output.folder =
        ((folder->origin.empty() ? "" : document.folder) / folder->value).lexically_normal();
  }
  if (const Entry* every = document.top.find("checkpoint-every"))
    output.checkpoint_seconds = values::duration(*every);
  if (is_on("overwrite") != nullptr) output.mode = ResultFolder::Mode::overwrite;
  if (const Entry* restart = is_on("restart")) {
    if (is_on("overwrite") != nullptr)
      restart->refuse("keeps the results that overwrite would remove; use one of them");
    output.mode = ResultFolder::Mode::restart;
  }
  if (const Entry* none = is_on("no-output")) {
    if (folder != nullptr || output.mode != ResultFolder::Mode::create) {
      none->refuse("cannot go with output, overwrite or restart; remove one of them");
    }
    return {};
  }
  return output;
}

void record(const Settings& settings, double end_time, bool implicit, Section& top) {
  // What was typed stays as it is, since it may be a formula of parameters.
  const auto fill_in = [&](const std::string& key, const auto& value) {
    if (top.find(key) == nullptr) top.set({key, fmt::format("{}", value)});
  };
  const auto name = [](const std::vector<std::string>& names, auto choice) {
    return names.at(static_cast<int>(choice));
  };
  for (const char* key : {"overwrite", "restart", "no-output", "wall-time"}) top.erase(key);
  fill_in("end-time", end_time);
  if (settings.step > 0) fill_in("step", settings.step);
  fill_in("fixed-step", settings.fixed_step);
  top.set({"scheme", name(schemes(), settings.scheme)});
  if (implicit) {
    top.set({"solver", name_of(settings.solver)});
    fill_in("stop-on", name(stopping_rules, settings.stop_on));
    settings.tolerance == 0 ? fill_in("relative-tolerance", settings.relative_tolerance)
                            : fill_in("tolerance", settings.tolerance);
    fill_in("max-sweeps", settings.max_sweeps);
  }
  if (settings.snapshot_times.empty()) {
    fill_in("snapshots", settings.snapshots);
  } else {
    fill_in("snapshot-times", fmt::format("{}", fmt::join(settings.snapshot_times, " ")));
  }
  top.set({"output", "."});
}

std::vector<const Entry*> iteration_entries(const Section& top) {
  std::vector<const Entry*> found;
  for (const Entry& entry : top.entries) {
    if (iteration_keys.contains(entry.key)) found.push_back(&entry);
  }
  return found;
}

Identity identity(const std::string& program, const Document& document, const Problem& problem,
                  bool implicit) {
  const std::vector<std::string> run_keys = keys();
  // A march may change its horizon, step and snapshots. For an iteration they fix the time levels.
  std::set<std::string> binding{"scheme", "domain"};
  if (implicit) binding.insert({"solver", "end-time", "step", "snapshots", "snapshot-times"});
  Identity identity{{"program", program}};
  const auto add = [&](const Section& section) {
    for (const Entry& entry : section.entries) {
      const bool run_key =
          std::ranges::count(run_keys, entry.key) > 0 || grid_keys::contains(entry.key);
      const bool free =
          (run_key && !binding.contains(entry.key)) || entry.key == "lower" || entry.key == "upper";
      if (free && !section.defines_names()) continue;
      std::string value = entry.value;
      if (const std::optional<double> number = text::number(value))
        value = fmt::format("{}", *number);
      if (entry.key == "initial-file")
        value = std::filesystem::path(value.substr(0, value.rfind(':'))).filename();
      if (entry.key != "snapshot-times")
        std::erase_if(value, [](char c) { return c == ' ' || c == '\t'; });
      identity[Place{section.title(), entry.key}.text()] = value;
    }
  };
  add(document.top);
  std::for_each(document.sections.begin(), document.sections.end(), add);
  for (const Population& population : problem.populations) {
    identity[place_of(population, "grid").text()] = describe(population.box);
  }
  return identity;
}

}  // namespace fpk::run_options
