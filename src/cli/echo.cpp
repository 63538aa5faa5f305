#include "cli/echo.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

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

std::vector<std::string> echo(const Plan& plan, const std::string& solver) {
  const Problem& problem = *plan.problem;
  std::vector<std::string> lines;
  lines.push_back(fmt::format("{} on {} rank{}, with {} vectors", version_text(), rank_count(),
                              rank_count() > 1 ? "s" : "", rows::vector_target()));
  const std::vector<Term> terms = all_terms(problem);
  for (const Population& population : problem.populations) {
    lines.push_back(fmt::format("{} {}: {}",
                                population.plays()
                                    ? (population.myopic ? "Myopic player" : "Player")
                                    : "Population",
                                population.name, describe(population.box)) +
                    (population.domain ? ", within a domain" : ""));
    lines.push_back("  " + describe_terms(problem, terms, place_of(population, "").section));
    const double integral = plan.initial_data.at(population.density.index).integral;
    if (integral == 0) {
      lines.emplace_back("  It starts empty.");
    } else if (!population.initial_point) {
      lines.push_back(fmt::format(
          "  The integral of the initial data is {:.6g}, and is {}.", integral,
          population.mass_as_given ? "kept" : fmt::format("scaled to {:g}", population.mass)));
    }
  }
  for (const Exit& exit : problem.exits) {
    std::vector<std::string> names;
    for (const Population& population : problem.populations) {
      if (takes(exit, population)) names.push_back(population.name);
    }
    lines.push_back(fmt::format("{} {} of {}{}", exit.density ? "Inflow" : "Exit", exit.name,
                                fmt::join(names, ", "),
                                reads(exit.where, input::t) ? ", changing in time" : ""));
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
  for (const Price& price : problem.prices)
    lines.push_back(fmt::format("Price {}, from the guess {:g}: {}", price.name, price.guess,
                                describe_terms(problem, terms, "price." + price.name)));
  const std::string kind =
      plan.stationary ? "Stationary problem"
                      : fmt::format("{} problem up to t = {:g}",
                                    plan.implicit ? "Implicit" : "Explicit", problem.end_time);
  lines.push_back(fmt::format("{}: scheme {}, {}{}", kind, plan.method->title(),
                              plan.step > 0 ? fmt::format("steps of at most {:.4g}", plan.step)
                                            : fmt::format("accuracy {:g}", plan.accuracy),
                              plan.implicit ? ", solver " + solver : ""));
  if (!plan.reason.empty())
    lines.push_back(fmt::format("The scheme is {}, since {}.", plan.method->title(), plan.reason));
  lines.push_back(plan.memory);
  return lines;
}

}  // namespace fpk
