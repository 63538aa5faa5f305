#include "casefile/warnings.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "casefile/population_keys.hpp"
#include "casefile/tokens.hpp"
#include "expression/expression.hpp"
#include "model/features.hpp"
#include "model/openness.hpp"

namespace fpk {
namespace {

using Names = std::set<std::string>;

Names used_names(const Document& document) {
  Names used;
  const auto note = [&](const Section& section) {
    for (const Entry& entry : section.entries) {
      for (std::string& name : formula::names_in(entry.value)) used.insert(std::move(name));
    }
  };
  note(document.top);
  std::ranges::for_each(document.sections, note);
  return used;
}

void warn_of_unused_names(const Document& document, const Names& used,
                          const std::vector<std::string>& run_keys, Case& built) {
  const auto check = [&](const std::string& name, const std::string& origin) {
    if (used.contains(name)) return;
    built.warnings.push_back(fmt::format(
        "{}: {} is never used, so it has no effect{}", origin, name,
        std::ranges::count(run_keys, name) > 0 ? "; to set the key, move it above the first section"
                                               : ""));
  };
  for (const Section& section : document.sections) {
    if (section.kind == "convolution") check(section.name, section.origin);
    if (!section.defines_names()) continue;
    for (const Entry& entry : section.entries) check(entry.key, entry.origin);
  }
}

/// A moment of position, or of a control, is easily taken for a mean. One of a condition counts
/// members.
void note_sums(const Document& document, const Names& used, Case& built) {
  const Problem& problem = built.problem;
  for (const Section& section : document.sections) {
    if (section.kind != "moment" || section.find("normalise") != nullptr ||
        !used.contains(section.name))
      continue;
    const Moment& moment = problem.moments[built.scope.inputs.at(section.name).index];
    const Population& population = problem.populations[moment.population.index];
    const auto is_own = [](const Input& input) {
      return input.kind == Input::Kind::coordinate || input.kind == Input::Kind::control;
    };
    const bool changes = reacts(problem, population) || !ways_out(problem, population).empty();
    const bool given = population.mass_as_given;
    if ((population.mass == 1 && !given && !changes) ||
        std::ranges::none_of(moment.of.inputs(), is_own) ||
        !Expression::of(moment.of).switching_functions(false).empty())
      continue;
    built.notices.push_back(fmt::format(
        "{}: {} is a sum over {}, whose mass {}, so it is not a mean. For a mean, add normalise = "
        "true; "
        "or add normalise = false if a sum is meant.",
        section.origin, section.name, population.name,
        changes ? "changes" : (given ? "is as given" : fmt::format("is {:g}", population.mass))));
  }
}

/// A factor such as (t == 1) is easily taken for a kick. At time 0 it guards against a pole.
void note_instant(const Entry& entry, Case& built) {
  const formula::Tokens tokens = formula::tokens_of(entry.value);
  const formula::Tokens opening{"(", "t", "=="};
  const auto found = std::search(tokens.begin(), tokens.end(), opening.begin(), opening.end());
  if (tokens.end() - found < 4 || found[3] == "0" || std::ranges::count(tokens, "?") > 0) return;
  built.notices.push_back(
      fmt::format("{}: {} has t ==, which holds for no length of time. For a kick, write a pulse "
                  "such as (t >= 1 and t < 1.001) / 0.001.",
                  entry.origin, entry.key));
}

void warn_of_lag(const Entry& at, Case& built) {
  const Coefficient when = formula::compile(at, built.scope);
  double then = 0;
  if (when.inputs().empty()) when.evaluate(nullptr, &then, 1);
  if (!(then < 0)) return;
  built.warnings.push_back(fmt::format(
      "{}: at is before the start, so it always looks at time 0; for a delay, write at = t - {:g}",
      at.origin, -then));
}

void note_second_weight(const Entry& of, const std::string& population, Case& built) {
  const formula::Tokens tokens = formula::tokens_of(of.value);
  if (std::ranges::count(tokens, population) != 1 ||
      std::ranges::count(tokens, built.scope.axes[0]) == 0)
    return;
  if ((tokens.back() != population || tokens.end()[-2] != "*") &&
      (tokens.front() != population || tokens[1] != "*"))
    return;
  built.notices.push_back(
      fmt::format("{0}: of is weighed by {1} anyway, so this counts {1} twice. For a plain moment, "
                  "leave that factor out.",
                  of.origin, population));
}

/// Formulas that are sound, but seldom say what was meant.
void point_out_slips(const Section& section, Case& built) {
  for (const Entry& entry : section.entries) note_instant(entry, built);
  if (section.defines_names()) return;
  if (const Entry* at = section.find("at")) warn_of_lag(*at, built);
  if (section.kind == "moment")
    note_second_weight(*section.find("of"), section.find("population")->value, built);
}

void warn_of_thin_features(const Document& document, Case& built) {
  const Problem& problem = built.problem;
  std::set<std::pair<const Entry*, std::string>> seen;
  const auto look = [&](const Entry* entry, const Coefficient& condition, const Box& box) {
    if (entry == nullptr || !seen.emplace(entry, describe(box)).second) return;
    const std::string start = (entry->origin.empty() ? "--" : entry->origin + ": ") + entry->key;
    if (entry->value.find("!=") != std::string::npos && entry->key == "domain") {
      built.warnings.push_back(
          start +
          " has !=, but a wall without thickness is missed; give it one, as in abs(x) > 0.001");
    } else if (const std::optional<ThinWall> wall = thin_wall(condition, box, problem.end_time)) {
      built.warnings.push_back(fmt::format(
          "{} has a wall or a door that is {:.2g} wide, near {} = {:.6g}. Below {:.2g} this grid "
          "may miss it; widen it, or use more cells",
          start, wall->width, box.names[wall->axis], wall->position, wall->finest));
    }
  };
  auto exit = problem.exits.begin();
  for (const Section& section : document.sections) {
    for (const Population& population : problem.populations) {
      if (section.kind == "population" && section.name == population.name)
        look(population_keys::domain_of(section, document.top), population.domain, population.box);
      if (section.kind == "exit" && takes(*exit, population))
        look(section.find("where"), exit->where, population.box);
    }
    if (section.kind == "exit") ++exit;
  }
}

}  // namespace

void add_warnings(const Document& document, const std::vector<std::string>& run_keys, Case& built) {
  const Names used = used_names(document);
  warn_of_unused_names(document, used, run_keys, built);
  warn_of_thin_features(document, built);
  note_sums(document, used, built);
  for (const Section& section : document.sections) point_out_slips(section, built);
}

}  // namespace fpk
