#include "model/terms.hpp"

#include <fmt/format.h>

#include <cctype>
#include <cmath>
#include <map>

#include "grid/geometry.hpp"
#include "model/controls.hpp"

namespace fpk {
namespace {

using Indices = TermKind::Indices;

template <Coefficient Population::*member>
Coefficient& plain(Population& population, const TermKey& /*key*/) {
  return population.*member;
}

Coefficient& named(Population& population, const TermKey& key) {
  return (population.*key.kind->by_name)[key.name];
}

Coefficient& drift(Population& population, const TermKey& key) {
  return population.drift.at(key.axis);
}

Coefficient& volatility(Population& population, const TermKey& key) {
  if (key.column >= std::ssize(population.volatility)) population.volatility.resize(key.column + 1);
  return population.volatility[key.column].at(key.axis);
}

// clang-format off
constexpr std::array kinds = std::to_array<TermKind>({
    {"drift",         Role::drift,         Range::finite,       true,  Indices::axis, drift},
    {"potential",     Role::potential,     Range::finite,       true,  Indices::none, plain<&Population::potential>},
    {"diffusion",     Role::diffusion,     Range::not_negative, true,  Indices::none, plain<&Population::diffusion>},
    {"diffusivity",   Role::diffusivity,   Range::not_negative, true,  Indices::none, plain<&Population::diffusivity>},
    {"volatility",    Role::volatility,    Range::finite,       true,  Indices::axis_and_column, volatility},
    {"running-cost",  Role::running_cost,  Range::finite,       false, Indices::none, plain<&Population::running_cost>},
    {"terminal-cost", Role::terminal_cost, Range::finite,       false, Indices::none, plain<&Population::terminal_cost>},
    {"control-cost",  Role::control_cost,  Range::positive,     false, Indices::none, plain<&Population::control_cost>},
    {"exit-cost",     Role::exit_cost,     Range::finite,       false, Indices::none, plain<&Population::exit_cost>},
    {"source",        Role::source,        Range::finite,       false, Indices::none, plain<&Population::source>},
    {"death-rate",    Role::death_rate,    Range::not_negative, false, Indices::none, plain<&Population::death_rate>},
    {"switch",        Role::switch_rate,   Range::not_negative, false, Indices::name, named, &Population::switch_rates},
    {"output",        Role::output,        Range::any,          false, Indices::name, named, &Population::outputs},
});
// clang-format on

}  // namespace

std::string TermKey::text(const AxisNames& axes) const {
  if (kind->indices == Indices::none) return kind->key;
  if (kind->indices == Indices::name) return fmt::format("{}.{}", kind->key, name);
  const std::string along = fmt::format("{}.{}", kind->key, axes[axis]);
  return kind->indices == Indices::axis ? along : fmt::format("{}.{}", along, column + 1);
}

std::vector<TermKey> term_keys(int columns) {
  std::vector<TermKey> keys;
  for (const TermKind& kind : kinds) {
    for (int column = 0; column < (kind.indices == Indices::axis_and_column ? columns : 1);
         ++column) {
      const bool has_axis = kind.indices != Indices::none && kind.indices != Indices::name;
      for (int axis = 0; axis < (has_axis ? max_axes : 1); ++axis)
        keys.push_back({&kind, axis, column, kind.indices == Indices::name ? "NAME" : ""});
    }
  }
  return keys;
}

std::optional<TermKey> TermKey::parse(const std::string& key, const AxisNames& axes) {
  for (const TermKind& kind : kinds) {
    const std::string start = fmt::format("{}.", kind.key);
    if (kind.indices == Indices::name && key.starts_with(start))
      return TermKey{&kind, 0, 0, key.substr(start.size())};
  }
  const auto column = std::strtol(key.c_str() + key.rfind('.') + 1, nullptr, 10);
  for (TermKey& each : term_keys(1)) {
    if (each.kind->indices == Indices::axis_and_column)
      each.column = static_cast<int>(std::clamp<long>(column, 1, most_columns)) - 1;
    if (key.starts_with(each.kind->key) && (each.axis < spatial_axes || !axes[each.axis].empty()) &&
        each.text(axes) == key)
      return each;
  }
  return {};
}

std::optional<BoundKey> BoundKey::parse(const std::string& key) {
  const std::string start = "control.";
  std::string plain = key;
  std::ranges::transform(plain, plain.begin(), [](unsigned char c) { return std::tolower(c); });
  const std::size_t dot = plain.rfind('.');
  for (int side = 0; plain.starts_with(start) && dot > start.size() && side < 2; ++side) {
    if (plain.substr(dot + 1) == side_names[side])
      return BoundKey{key.substr(start.size(), dot - start.size()), side};
  }
  return {};
}

std::string BoundKey::text() const { return fmt::format("control.{}.{}", name, side_names[side]); }

bool Term::steered() const {
  if (role == Role::drift || role == Role::bound) return !population->controls.empty();
  return role != Role::output && reads_controls(*coefficient);
}

Place place_of(const Population& population, std::string key) {
  return {"population." + population.name, std::move(key)};
}

std::vector<Term> terms_of(const Population& population) {
  std::vector<Term> terms;
  const auto add = [&](const TermKey& key) {
    // These keys all exist, so nothing is changed.
    const Coefficient& coefficient = key.of(const_cast<Population&>(population));
    if (!coefficient) return;
    terms.push_back({place_of(population, key.text(population.box.names)), &coefficient,
                     &population, key.kind->role, key.kind->range, key.kind->moves, key.axis,
                     key.column, key.name});
  };
  for (const TermKey& key : term_keys(static_cast<int>(population.volatility.size()))) {
    if (key.kind->by_name == nullptr) {
      add(key);
      continue;
    }
    for (const auto& entry : population.*key.kind->by_name) add({key.kind, 0, 0, entry.first});
  }
  for (int j = 0; j < std::ssize(population.controls); ++j) {
    const Control& control = population.controls[j];
    for (int side = 0; side < 2; ++side) {
      const Coefficient& bound = side == 0 ? control.lower : control.upper;
      if (bound)
        terms.push_back({place_of(population, BoundKey{control.name, side}.text()), &bound,
                         &population, Role::bound, Range::any, false, side, j});
    }
  }
  return terms;
}

std::optional<Term> term_of(const Population& population, Role role) {
  for (Term& term : terms_of(population)) {
    if (term.role == role) return std::move(term);
  }
  return {};
}

Term term_of(const Problem& problem, const Moment& moment) {
  return {{"moment." + moment.name, "of"},
          &moment.of,
          &problem.populations.at(moment.population.index)};
}

Term term_of(const Problem& problem, const Price& price) {
  return {
      {"price." + price.name, "clears"}, &price.clears, &problem.populations.at(0), Role::clears};
}

Term term_of(const Exit& exit, const Population& population, Role role) {
  if (role == Role::inflow)
    return {
        {"exit." + exit.name, "density"}, &exit.density, &population, role, Range::not_negative};
  return {{"exit." + exit.name, "cost"}, &exit.cost, &population, role};
}

std::vector<Term> motion_terms(const Population& population) {
  std::vector<Term> terms = terms_of(population);
  std::erase_if(terms, [](const Term& term) { return !term.moves || term.steered(); });
  return terms;
}

bool takes(const Exit& exit, const Population& population) {
  return exit.populations.empty() || std::ranges::count(exit.populations, population.density) > 0;
}

std::vector<Term> all_terms(const Problem& problem) {
  std::vector<Term> terms;
  for (const Population& population : problem.populations) {
    for (Term& term : terms_of(population)) terms.push_back(std::move(term));
    for (const Exit& exit : problem.exits) {
      if (!takes(exit, population)) continue;
      if (exit.density) terms.push_back(term_of(exit, population, Role::inflow));
      if (exit.cost && population.plays())
        terms.push_back(term_of(exit, population, Role::exit_cost));
    }
  }
  for (const Moment& moment : problem.moments) terms.push_back(term_of(problem, moment));
  for (const Price& price : problem.prices) terms.push_back(term_of(problem, price));
  return terms;
}

}  // namespace fpk
