#include "model/controls.hpp"

#include <algorithm>
#include <cmath>

#include "expression/algebra.hpp"
#include "model/analysis.hpp"
#include "model/terms.hpp"

namespace fpk {
namespace {

/// NaN unless it is a finite constant.
double constant_of(const Coefficient& coefficient) {
  double value = NAN;
  if (coefficient && coefficient.inputs().empty()) coefficient.evaluate(nullptr, &value, 1);
  return std::isfinite(value) ? value : NAN;
}

Answer answer_of(const Problem& problem, const Input& price, const Coefficient& coefficient) {
  Answer soonest = Answer::elsewhen;
  for (const Input& input : coefficient.inputs()) {
    if (input == price || input.kind == Input::Kind::control) return Answer::at_once;
    if (input.kind == Input::Kind::price) soonest = std::min(soonest, Answer::later);
    if (input.kind != Input::Kind::moment) continue;
    const Moment& moment = problem.moments[input.index];
    if (moment.at || moment.over == Moment::Over::all) continue;
    soonest = std::min({soonest, Answer::later,
                        moment.over == Moment::Over::instant ? answer_of(problem, price, moment.of)
                                                             : Answer::later});
  }
  return soonest;
}

bool follows_controls(const Problem& problem, const Input& input) {
  if (input.kind != Input::Kind::moment) return input.kind == Input::Kind::control;
  return std::ranges::any_of(problem.moments[input.index].of.inputs(),
                             [&](const Input& each) { return follows_controls(problem, each); });
}

}  // namespace

bool reads_controls(const Coefficient& coefficient) {
  return std::ranges::count(coefficient.inputs(), Input::Kind::control, &Input::kind) > 0;
}

bool has_named_controls(const Problem& problem) {
  return std::ranges::any_of(problem.populations,
                             [](const Population& each) { return !each.controls.empty(); });
}

bool is_constrained(const Population& population) {
  return population.plays() && std::ranges::any_of(population.box.axes, [](const Axis& axis) {
           return std::ranges::count(axis.sides, Boundary::constrain) > 0;
         });
}

bool players_are_coupled(const Problem& problem) {
  return !problem.prices.empty() || std::ranges::any_of(all_terms(problem), [](const Term& term) {
    return term.population->plays() && (term.drives() || is_cost(term.role)) &&
           reads_populations(*term.coefficient);
  });
}

bool can_learn(const Problem& problem) {
  return problem.prices.empty() && std::ranges::none_of(all_terms(problem), [&](const Term& term) {
           return is_cost(term.role) &&
                  std::ranges::any_of(term.coefficient->inputs(), [&](const Input& input) {
                    return follows_controls(problem, input);
                  });
         });
}

Answer answer_of(const Problem& problem, const Price& price) {
  return answer_of(problem, price.value, price.clears);
}

std::vector<Input> unknown_numbers(const Problem& problem) {
  std::vector<Input> numbers;
  for (const Price& price : problem.prices) numbers.push_back(price.value);
  for (int i = 0; i < std::ssize(problem.moments); ++i) {
    if (reads_controls(problem.moments[i].of)) numbers.push_back({Input::Kind::moment, i});
  }
  return numbers;
}

std::vector<double> first_numbers(const Problem& problem) {
  std::vector<double> numbers;
  for (const Input& number : unknown_numbers(problem)) {
    if (number.kind == Input::Kind::price) {
      numbers.push_back(problem.prices[number.index].guess);
      continue;
    }
    const Term term = term_of(problem, problem.moments[number.index]);
    const double typical = typical_result(problem, term, 0.5, 0.5);
    numbers.push_back(std::isfinite(typical) ? typical * term.population->mass : 0);
  }
  return numbers;
}

double typical_control(const Control& control, double part) {
  const double lower = constant_of(control.lower);
  const double upper = constant_of(control.upper);
  if (std::isnan(lower)) return std::isnan(upper) ? 2 * part - 1 : upper - part;
  return std::isnan(upper) ? lower + part : std::lerp(lower, upper, part);
}

Problem with_typical_controls(Problem problem) {
  for (const Term& term : all_terms(problem)) {
    const auto typical = [&](const Input& input) -> Coefficient {
      if (input.kind != Input::Kind::control) return {};
      return typical_control(term.population->controls[number_of(input)], 0.5);
    };
    // The terms are those of this copy.
    if (reads_controls(*term.coefficient))
      const_cast<Coefficient&>(*term.coefficient) = substituted(*term.coefficient, typical);
  }
  for (Population& population : problem.populations) population.controls.clear();
  return problem;
}

}  // namespace fpk
