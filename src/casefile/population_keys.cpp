#include "casefile/population_keys.hpp"

#include <fmt/format.h>

#include <cmath>

#include "casefile/grid_keys.hpp"
#include "casefile/initial_file.hpp"
#include "casefile/values.hpp"
#include "io/text.hpp"
#include "model/controls.hpp"

namespace fpk::population_keys {
namespace {

namespace fs = std::filesystem;

/// By dimension, the cells per axis if neither `spacing` nor `cells` is given.
constexpr std::array<int, max_axes> default_cells{200, 100, 40, 30, 18, 12};

const std::map<std::string, double Population::*> numbers{
    {"mass", &Population::mass},
    {"smoothing", &Population::smoothing},
    {"max-speed", &Population::max_speed},
    {"discount", &Population::discount},
    {"value-smoothing", &Population::value_smoothing}};

Box extents_of(const Section& own, const Section& top, const Scope& scope) {
  std::array<const Entry*, 2> corners{};
  for (int side = 0; side < 2; ++side) {
    corners[side] = own.find(side_names[side]);
    if (corners[side] == nullptr) corners[side] = top.find(side_names[side]);
    if (corners[side] != nullptr) continue;
    throw InputError(fmt::format(
        "{}: population {} has no box; give lower and upper at the top of the file, with "
        "one value per axis",
        own.origin, own.name));
  }
  // If one corner is clear, its length tells what the commas of the other are.
  const bool clear = !values::may_have_decimal_commas(*corners[0]) ||
                     !values::may_have_decimal_commas(*corners[1]);
  const std::vector<double> lower = values::list(*corners[0], scope, clear, values::bound);
  const std::vector<double> upper = values::list(*corners[1], scope, clear, values::bound);
  if (lower.size() != upper.size() || lower.size() > max_axes) {
    for (const Entry* corner : corners) values::list(*corner, scope, false, values::bound);
    corners[1]->refuse(
        fmt::format("has {} values and lower has {}; give both one per axis, for 1 to 6 axes",
                    upper.size(), lower.size()));
  }
  if (lower.size() > spatial_axes && scope.axes[lower.size() - 1].empty()) {
    corners[1]->refuse(
        fmt::format("has {} values, but only {} axes have names; name them all at the top of the "
                    "file, as in axes = x u y v",
                    upper.size(), std::ranges::find(scope.axes, "") - scope.axes.begin()));
  }
  Box box{.names = scope.axes};
  for (std::size_t a = 0; a < lower.size(); ++a) {
    if (lower[a] >= upper[a]) {
      corners[1]->refuse(fmt::format("must be above lower, but along {} it is {} against {}",
                                     box.names[a], upper[a], lower[a]));
    }
    box.axes.push_back({lower[a], upper[a], default_cells[lower.size() - 1]});
  }
  return box;
}

Point point_of(const Entry& entry, const Scope& scope, int dimension) {
  const std::vector<double> given = values::list(entry, scope, true);
  if (std::ssize(given) != dimension) {
    entry.refuse(
        fmt::format("has {} values for a {}-dimensional box; give one per axis, and write decimals "
                    "with a point",
                    given.size(), dimension));
  }
  Point point{};
  std::copy(given.begin(), given.end(), point.begin());
  return point;
}

/// With a parameter called "as", those words are a difference.
bool means_as_given(const Entry& entry, const Scope& scope) {
  std::string words = text::lowered(entry.value);
  std::ranges::replace_if(
      words, [](char c) { return c == '_' || c == ' '; }, '-');
  const auto is_known = [&](const std::string& name) { return scope.constants.contains(name); };
  return words == "as-given" && std::ranges::none_of(formula::names_in(entry.value), is_known);
}

}  // namespace

std::vector<std::string> names(const AxisNames& axes) {
  std::vector<std::string> keys = grid_keys::names(axes);
  for (const TermKey& term : term_keys(1)) {
    if (!axes[term.axis].empty()) keys.push_back(term.text(axes));
  }
  for (const auto& entry : numbers) keys.push_back(entry.first);
  keys.insert(keys.end(), {"domain", "initial", "initial-point", "initial-file", "lower", "upper",
                           "myopic", "only-marginals", "control.NAME.lower", "control.NAME.upper"});
  return keys;
}

void set_box(const Section& own, const Section& top, const Section& overrides, const Scope& scope,
             Population& population) {
  Box& box = population.box = extents_of(own, top, scope);
  for (const Section* section : {&top, &own, &overrides})
    grid_keys::set_gradings(*section, scope, box);
  if (!grid_keys::set_cells(own, scope, box)) grid_keys::set_cells(top, scope, box);
  grid_keys::check_axes(own, box.names, box.dimension());
  population.assumed_walls.fill({true, true});
  for (const Section* section : {&top, &own, &overrides})
    grid_keys::set_sides(*section, population);
}

const Entry* domain_of(const Section& population, const Section& top) {
  return population.find("domain") != nullptr ? population.find("domain") : top.find("domain");
}

bool has_grid(const Section& own, const Section& top) {
  const auto names_cells = [](const Section& section) {
    return section.find("cells") != nullptr || section.find("spacing") != nullptr;
  };
  return names_cells(own) || names_cells(top);
}

std::vector<std::string> control_names(const Section& section) {
  std::vector<std::string> found;
  for (const Entry& entry : section.entries) {
    const std::optional<BoundKey> bound = BoundKey::parse(entry.key);
    if (!bound || std::ranges::count(found, bound->name) > 0) continue;
    if (found.size() == Population::most_controls)
      entry.refuse(
          fmt::format("declares one control too many; use at most {}", Population::most_controls));
    found.push_back(bound->name);
  }
  return found;
}

Scope scope_of(const Population& population, Scope scope) {
  for (int j = 0; j < std::ssize(population.controls); ++j)
    scope.inputs[population.controls[j].name] = control_of(population, j);
  return scope;
}

void fill(Section& section, const fs::path& folder, Population& population, Case& built) {
  for (const std::string& name : control_names(section)) population.add_control({name});
  const Scope scope = scope_of(population, built.scope);
  for (Entry& entry : section.entries) {
    const std::string& key = entry.key;
    if (const std::optional<TermKey> term = TermKey::parse(key, scope.axes)) {
      term->of(population) = formula::compile(entry, scope);
    } else if (const std::optional<BoundKey> bound = BoundKey::parse(key)) {
      Control& control = population.controls[number_of(scope.inputs.at(bound->name))];
      const std::optional<double> infinite = values::infinity(entry, scope);
      (bound->side == 0 ? control.lower : control.upper) =
          infinite ? Coefficient(*infinite) : formula::compile(entry, scope);
    } else if (key == "myopic") {
      population.myopic = values::boolean(entry);
    } else if (key == "only-marginals") {
      population.only_marginals = values::boolean(entry);
    } else if (key == "mass" && means_as_given(entry, scope)) {
      population.mass_as_given = true;
    } else if (numbers.contains(key)) {
      population.*numbers.at(key) = values::number(entry, scope);
    } else if (key == "initial") {
      population.initial = formula::compile(entry, scope);
    } else if (key == "initial-point") {
      population.initial_point = point_of(entry, scope, population.box.dimension());
    } else if (key == "initial-file") {
      population.initial_table = initial_table(entry, folder, population, built);
    }
  }
}

}  // namespace fpk::population_keys
