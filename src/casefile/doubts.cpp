#include "casefile/doubts.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "casefile/population_keys.hpp"
#include "casefile/sudden_changes.hpp"
#include "casefile/tokens.hpp"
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
        !formula::triggers(*section.find("of"), built.scope, false).empty())
      continue;
    built.notices.push_back(fmt::format(
        "{}: {} is a sum over {}, whose mass {}, so it is not a mean. For a mean, add normalise = "
        "true; "
        "or add normalise = false if a sum is meant.",
        section.origin, section.name, population.name,
        changes ? "changes" : (given ? "is as given" : fmt::format("is {:g}", population.mass))));
  }
}

/// Formulas that are sound, but seldom say what was meant.
void warn_of_slips(const Section& section, const Entry& entry, Case& built) {
  const formula::Tokens tokens = formula::tokens_of(entry.value);
  const auto warn = [&](std::vector<std::string>& list, const std::string& text) {
    list.push_back(fmt::format("{}: {} {}", entry.origin, entry.key, text));
  };
  const auto is_instant = [](const std::string& one, const std::string& next) {
    return one == "t" && next == "==";
  };
  const auto instant = std::ranges::adjacent_find(tokens, is_instant);
  const bool in_brackets = instant != tokens.end() && instant != tokens.begin() &&
                           instant[-1] == "(" && std::ranges::count(tokens, "?") == 0;
  if (in_brackets && (instant == tokens.begin() + 1 || !formula::is_name(instant[-2]))) {
    warn(built.warnings,
         "has t ==, which holds for no length of time; for a kick, write a pulse such as (t >= 1 "
         "and t < 1.001) / 0.001");
  }
  if (section.defines_names()) return;
  if (entry.key == "at") {
    const Coefficient when = formula::compile(entry, built.scope);
    double then = 0;
    if (when.inputs().empty()) when.evaluate(nullptr, &then, 1);
    if (then < 0)
      warn(
          built.warnings,
          fmt::format(
              "is before the start, so it always looks at time 0; for a delay, write at = t - {:g}",
              -then));
  }
  if (section.kind != "moment" || entry.key != "of" || tokens.size() < 3) return;
  const std::string& name = section.find("population")->value;
  const bool is_factor = (tokens.back() == name && tokens.end()[-2] == "*") ||
                         (tokens.front() == name && tokens[1] == "*");
  if (is_factor && std::ranges::count(tokens, name) == 1 && std::ranges::count(tokens, "x") > 0)
    warn(built.notices, fmt::format("is weighed by {0} anyway, so this counts {0} twice. For a "
                                    "plain moment, leave that factor out.",
                                    name));
}

void warn_of_thin_features(const Document& document, Case& built) {
  const Problem& problem = built.problem;
  std::set<std::pair<const Entry*, std::string>> seen;
  const auto look = [&](const Entry* condition, const Box& box) {
    if (condition == nullptr || !seen.emplace(condition, describe(box)).second) return;
    if (const auto warning = thin_feature(*condition, built.scope, box, problem.end_time))
      built.warnings.push_back(*warning);
  };
  auto exit = problem.exits.begin();
  for (const Section& section : document.sections) {
    for (const Population& population : problem.populations) {
      if (section.kind == "population" && section.name == population.name)
        look(population_keys::domain_of(section, document.top), population.box);
      if (section.kind == "exit" && takes(*exit, population))
        look(section.find("where"), population.box);
    }
    if (section.kind == "exit") ++exit;
  }
}

}  // namespace

void raise_doubts(const Document& document, const std::vector<std::string>& run_keys, Case& built) {
  const Names used = used_names(document);
  warn_of_unused_names(document, used, run_keys, built);
  warn_of_thin_features(document, built);
  note_sums(document, used, built);
  for (const Section& section : document.sections) {
    for (const Entry& entry : section.entries) warn_of_slips(section, entry, built);
  }
}

}  // namespace fpk
