#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "model/analysis.hpp"
#include "model/controls.hpp"
#include "model/openness.hpp"
#include "model/terms.hpp"
#include "model/validation.hpp"

namespace fpk {
namespace {

/// Where a control is declared.
Place place_of(const Population& population, const Control& control) {
  return place_of(population,
                  BoundKey{control.name, !control.lower && control.upper ? 1 : 0}.text());
}

void check_reader(const Problem& problem, const Term& term, const Input& control) {
  const std::string name = name_of(problem, control);
  const Population& owner = problem.populations[owner_of(control)];
  const std::set<Role> readers{Role::drift,        Role::diffusion,  Role::volatility,
                               Role::running_cost, Role::death_rate, Role::switch_rate,
                               Role::moment,       Role::output};
  if (!readers.contains(term.role))
    throw InputError(term.place,
                     fmt::format("cannot read the control {}; only drift, diffusion, volatility, "
                                 "death-rate, switch, running-cost, outputs and moments can",
                                 name));
  if (&owner != term.population)
    throw InputError(
        term.place,
        fmt::format(
            "reads {}, which is a control of {}; declare one for {} too, or read a moment of it",
            name, owner.name, term.population->name));
  if (term.role == Role::volatility && has_several_components(owner.volatility[term.column]))
    throw InputError(term.place,
                     fmt::format("reads the control {} in a noise that moves several axes at once, "
                                 "which is not supported; give each axis a column of its own",
                                 name));
}

void check_controls(const Population& population) {
  const std::vector<Control>& controls = population.controls;
  const std::vector<Term> terms = terms_of(population);
  for (int j = 0; j < std::ssize(controls); ++j) {
    const Place place = place_of(population, controls[j]);
    const std::string& name = controls[j].name;
    if (!is_identifier(name) || std::ranges::count(controls, name, &Control::name) > 1)
      throw InputError(
          place, "needs a name of its own, of letters, digits and '_', that starts with a letter");
    if (population.outputs.contains("control_" + name))
      throw InputError(place_of(population, "output.control_" + name),
                       "has the name of a field that snapshots hold anyway; rename it");
    if (std::ranges::none_of(terms, [&](const Term& term) {
          return term.role != Role::output && reads(*term.coefficient, control_of(population, j));
        }))
      throw InputError(place,
                       fmt::format("declares the control {0}, but nothing reads it; use {0} in the "
                                   "drift, the noise, a rate or the running-cost, or remove it",
                                   name));
    if (!population.plays())
      throw InputError(place, "applies to players only; add a running-cost or a terminal-cost");
  }
  const std::array<std::tuple<const char*, bool, const char*>, 3> built_in{
      {{"control-cost", static_cast<bool>(population.control_cost),
        "put their cost into the running-cost"},
       {"max-speed", std::isfinite(population.max_speed), "give them bounds"},
       {"value-smoothing", population.value_smoothing > 0, "remove it"}}};
  for (const auto& [key, given, fix] : built_in) {
    if (given && !controls.empty())
      throw InputError(
          place_of(population, key),
          fmt::format("is for the built-in control, which named ones replace; {}", fix));
  }
}

void check_myopia(const Problem& problem, const Population& population) {
  if (!population.myopic) return;
  if (!population.plays())
    throw InputError(place_of(population, "myopic"), "applies to players only; add a running-cost");
  if (population.terminal_cost)
    throw InputError(
        place_of(population, "terminal-cost"),
        "is paid at the end, which a myopic player does not foresee; remove it, or myopic");
  const bool lasting_way =
      has_absorbing_side(population) || std::ranges::any_of(problem.exits, [&](const Exit& exit) {
        return takes(exit, population) && !reads(exit.where, input::t);
      });
  const bool waits = !lasting_way && population.discount == 0 && !acts(population.death_rate) &&
                     population.switch_rates.empty();
  if (waits || is_ergodic(problem, population.density.index))
    throw InputError(place_of(population, "myopic"),
                     "would pay for ever; give the player a discount, a death-rate, or an exit "
                     "that does not read t");
}

/// Whether it is 0 or 1 for numbers of any size, as a comparison is.
bool is_condition(const Coefficient& coefficient) {
  const std::vector<double> values = values_at(coefficient, 512, [](int input, int k) {
    return std::sinh(k * 0.2 * (even_part(k, input) - 0.3));
  });
  return std::ranges::all_of(values, [](double value) { return value == 0 || value == 1; });
}

void check_price(const Problem& problem, const Price& price) {
  const std::string section = "price." + price.name;
  if (!(price.lower < price.upper))
    throw InputError({section, "upper"}, fmt::format("must be above lower, but is {} against {}",
                                                     price.upper, price.lower));
  if (!(price.guess >= price.lower && price.guess <= price.upper) || !std::isfinite(price.guess))
    throw InputError({section, "guess"}, fmt::format("is {}; use a number from {} to {}",
                                                     price.guess, price.lower, price.upper));
  for (const Input& input : price.clears.inputs()) {
    if (input.kind == Input::Kind::exit)
      throw InputError({section, "clears"},
                       fmt::format("reads the rate of the exit {}, which a market cannot; take "
                                   "that mass out by a death-rate, and read a moment of that rate",
                                   name_of(problem, input)));
    if (input.kind != Input::Kind::coordinate && !is_field(input)) continue;
    throw InputError(
        {section, "clears"},
        fmt::format("reads {}, which differs from place to place; read a moment in its place",
                    name_of(problem, input)));
  }
  if (!reads_populations(price.clears))
    throw InputError(
        {section, "clears"},
        "reads no moment and no price, so no price can make it zero; write supply less demand");
  if (is_condition(price.clears))
    throw InputError({section, "clears"},
                     "is only ever 0 or 1, as a comparison is, but the price must take it through "
                     "zero; for A = B, write A - B");
  if (answer_of(problem, price) == Answer::elsewhen)
    throw InputError(
        {section, "clears"},
        "looks only at other times, which cannot fix a price at each time; for one number over the "
        "whole horizon, make the price a parameter, and adjust it from run to run");
  if (std::ranges::none_of(all_terms(problem), [&](const Term& term) {
        return term.role != Role::output && reads(*term.coefficient, price.value);
      }))
    throw InputError({section, ""}, fmt::format("is read by nothing, so it cannot clear its "
                                                "market; use {} in a drift, a cost or clears",
                                                price.name));
}

}  // namespace

void validate_controls(const Problem& problem) {
  for (const Term& term : all_terms(problem)) {
    for (const Input& input : term.coefficient->inputs()) {
      if (input.kind == Input::Kind::control) check_reader(problem, term, input);
    }
  }
  for (const Population& population : problem.populations) {
    check_controls(population);
    check_myopia(problem, population);
  }
  for (const Price& price : problem.prices) check_price(problem, price);
}

}  // namespace fpk
