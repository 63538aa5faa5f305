#include "cli/echo.hpp"

#include <fmt/format.h>

#include "io/summary.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

std::string describe_terms(const Problem& problem, const std::vector<Term>& terms,
                           const std::string& section) {
  std::vector<std::string> parts;
  for (const Term& term : terms) {
    if (term.place.section != section) continue;
    std::vector<std::string> names;
    for (const Input& input : term.coefficient->inputs()) names.push_back(name_of(problem, input));
    parts.push_back(names.empty() ? term.place.key
                                  : fmt::format("{}({})", term.place.key, fmt::join(names, ", ")));
  }
  return parts.empty() ? "at rest" : fmt::format("{}", fmt::join(parts, ", "));
}

}  // namespace

std::vector<std::string> echo(const Problem& problem, const Plan& plan, const std::string& solver) {
  std::vector<std::string> lines;
  lines.push_back(fmt::format("{} on {} rank{}, with {} vectors", version_text(), rank_count(),
                              rank_count() > 1 ? "s" : "", rows::vector_target()));
  const std::vector<Term> terms = all_terms(problem);
  for (const Population& population : problem.populations) {
    lines.push_back(fmt::format("{} {}: {}", population.plays() ? "Player" : "Population",
                                population.name, describe(population.box)));
    lines.push_back("  " + describe_terms(problem, terms, place_of(population, "").section));
  }
  for (const Input& input : derived_inputs(problem)) {
    const bool moment = input.kind == Input::Kind::moment;
    const Timing timing(problem, input);
    const Input source = moment ? problem.moments[input.index].population
                                : problem.convolutions[input.index].population;
    lines.push_back(fmt::format(
        "{} {} of {}{}", moment ? "Moment" : "Convolution", name_of(problem, input),
        name_of(problem, source),
        timing.looks_ahead() ? ", looking ahead" : (timing.shifted() ? ", looking back" : "")));
  }
  lines.push_back(fmt::format("{} problem up to t = {:g}: scheme {}, steps of at most {:.4g}{}",
                              plan.implicit ? "Implicit" : "Explicit", problem.end_time,
                              plan.method->name(), plan.step,
                              plan.implicit ? ", solver " + solver : ""));
  lines.push_back(plan.memory);
  return lines;
}

}  // namespace fpk
