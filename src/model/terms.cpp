#include "model/terms.hpp"

#include <fmt/core.h>

#include <map>

#include "grid/geometry.hpp"

namespace fpk {
namespace {

using Indices = TermKind::Indices;

template <Coefficient Population::*member>
Coefficient& plain(Population& population, int /*axis*/, int /*column*/) {
  return population.*member;
}

Coefficient& drift(Population& population, int axis, int /*column*/) {
  return population.drift.at(axis);
}

Coefficient& volatility(Population& population, int axis, int column) {
  if (column >= std::ssize(population.volatility)) population.volatility.resize(column + 1);
  return population.volatility[column].at(axis);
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
});
// clang-format on

}  // namespace

std::span<const TermKind> term_kinds() { return kinds; }

std::string TermKey::text() const {
  if (kind->indices == Indices::none) return kind->key;
  const std::string along = fmt::format("{}.{}", kind->key, axis_names[axis]);
  return kind->indices == Indices::axis ? along : fmt::format("{}.{}", along, column + 1);
}

std::vector<TermKey> term_keys(int columns) {
  std::vector<TermKey> keys;
  for (const TermKind& kind : kinds) {
    for (int column = 0; column < (kind.indices == Indices::axis_and_column ? columns : 1);
         ++column) {
      for (int axis = 0; axis < (kind.indices == Indices::none ? 1 : 3); ++axis) {
        keys.push_back({&kind, axis, column});
      }
    }
  }
  return keys;
}

std::optional<TermKey> TermKey::parse(const std::string& key) {
  static const std::map<std::string, TermKey> known = [] {
    std::map<std::string, TermKey> all;
    for (const TermKey& each : term_keys(most_columns)) all.emplace(each.text(), each);
    return all;
  }();
  const auto found = known.find(key);
  return found != known.end() ? std::optional(found->second) : std::nullopt;
}

Place place_of(const Population& population, std::string key) {
  return {"population." + population.name, std::move(key)};
}

std::vector<Term> terms_of(const Population& population) {
  std::vector<Term> terms;
  for (const TermKey& key : term_keys(static_cast<int>(population.volatility.size()))) {
    // These keys all exist, so nothing is changed.
    const Coefficient& coefficient = key.of(const_cast<Population&>(population));
    if (!coefficient) continue;
    terms.push_back({place_of(population, key.text()), &coefficient, &population, key.kind->role,
                     key.kind->range, key.kind->moves, key.axis, key.column});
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

std::vector<Term> motion_terms(const Population& population) {
  std::vector<Term> terms = terms_of(population);
  std::erase_if(terms, [](const Term& term) { return !term.moves; });
  return terms;
}

std::vector<Term> all_terms(const Problem& problem) {
  std::vector<Term> terms;
  for (const Population& population : problem.populations) {
    for (Term& term : terms_of(population)) terms.push_back(std::move(term));
  }
  for (const Moment& moment : problem.moments) terms.push_back(term_of(problem, moment));
  return terms;
}

}  // namespace fpk
