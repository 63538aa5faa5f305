#include "casefile/doubts.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "casefile/population_keys.hpp"
#include "casefile/sudden_changes.hpp"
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
}

}  // namespace fpk
