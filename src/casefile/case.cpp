#include "casefile/case.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <set>

#include "casefile/grid_keys.hpp"
#include "casefile/population_keys.hpp"
#include "casefile/values.hpp"
#include "casefile/warnings.hpp"
#include "expression/expression.hpp"
#include "io/text.hpp"
#include "model/controls.hpp"
#include "model/endless.hpp"
#include "model/validation.hpp"

namespace fpk {
namespace {

using Keys = std::vector<std::string>;

constexpr std::size_t longest_name = 64;

[[noreturn]] void refuse(const Section& section, const std::string& why) {
  throw InputError(
      fmt::format("{}: [{}] {}", section.origin, section.title().substr(0, 2 * longest_name), why));
}

bool has(const Keys& keys, const std::string& key) {
  return std::count(keys.begin(), keys.end(), key) > 0;
}

const Entry& required(const Section& section, const std::string& key, const char* example) {
  const Entry* entry = section.find(key);
  if (entry == nullptr)
    refuse(section, fmt::format("needs the key {0}; add a line such as {0} = {1}", key, example));
  return *entry;
}

constexpr const char* misplaced = "is a top-level key; move it above the first section";

void check_keys(const Document& document, const Keys& run_keys, const AxisNames& axes) {
  const std::map<std::string, Keys> known{
      {"convolution", {"population", "kernel", "at"}},
      {"definitions", {}},
      {"exit", {"where", "population", "density", "cost"}},
      {"moment", {"population", "of", "at", "over", "normalise"}},
      {"parameters", {}},
      {"population", population_keys::names(axes)},
      {"price", {"clears", "guess", "lower", "upper"}}};
  Keys top = run_keys;
  std::erase_if(top, grid_keys::contains);
  std::ranges::copy(grid_keys::names(axes), std::back_inserter(top));
  top.insert(top.end(), {"axes", "lower", "upper"});
  for (const Entry& entry : document.top.entries) {
    if (has(top, entry.key)) continue;
    entry.refuse(has(known.at("population"), entry.key)
                     ? "belongs to a population; move it below a [population.NAME] line"
                     : "is not a key" + text::suggestion(entry.key, top));
  }
  for (const Section& section : document.sections) {
    if (!known.contains(section.kind)) {
      refuse(section,
             "is not a kind of section" +
                 text::suggestion(section.kind, {"parameters", "definitions", "population", "exit",
                                                 "moment", "convolution", "price"}));
    }
    if (section.defines_names()) {
      if (!section.name.empty())
        refuse(section, fmt::format("takes no name; write [{}]", section.kind));
      for (const Entry& entry : section.entries) {
        if (has(top, entry.key) && !is_identifier(entry.key)) entry.refuse(misplaced);
      }
      continue;
    }
    if (section.name.empty())
      refuse(section, fmt::format("needs a name; write [{}.NAME]", section.kind));
    const Keys& keys = known.at(section.kind);
    for (const Entry& entry : section.entries) {
      if (has(keys, entry.key) || (section.kind == "population" &&
                                   (TermKey::parse(entry.key, axes) || BoundKey::parse(entry.key))))
        continue;
      if (section.kind == "population" &&
          (entry.key == "control" || entry.key.starts_with("control.")))
        entry.refuse(
            "is not a key; declare a control by control.NAME.lower or control.NAME.upper, which "
            "may be -inf or inf");
      if (section.kind == "population" && (entry.key == "sigma" || entry.key == "noise"))
        entry.refuse(
            "is not a key; for sigma dW write volatility.x.1 = sigma, or diffusion = sigma^2 / 2");
      entry.refuse(has(top, entry.key) ? misplaced
                                       : fmt::format("is not a key of a {}{}", section.kind,
                                                     text::suggestion(entry.key, keys)));
    }
  }
}

void check_names(const Document& document, const AxisNames& axes) {
  std::map<std::string, std::string> origins;
  std::size_t populations = 0;
  const auto check = [&](const std::string& name, const std::string& origin) {
    const auto require = [&](bool holds, const std::string& why) {
      if (!holds)
        throw InputError(fmt::format("{}: the name {} {}", origin, text::cited(name), why));
    };
    require(is_identifier(name) && name.size() <= longest_name,
            "must start with a letter, and have at most 64 letters, digits and '_'; rename it");
    require(!formula::is_reserved(name) && std::ranges::count(axes, name) == 0,
            fmt::format("has a meaning in formulas already; rename it, perhaps to {}_", name));
    const bool fresh = origins.emplace(name, origin).second;
    require(fresh, fmt::format("is taken, at {}; rename one of them", origins[name]));
    require(populations <= Case::most_populations,
            fmt::format("passes the limit of {} populations", Case::most_populations));
    require(origins.size() - populations <= Case::most_definitions,
            fmt::format(
                "passes the limit of {} parameters, definitions, exits, moments and other names",
                Case::most_definitions));
  };
  for (const Section& section : document.sections) {
    if (section.kind == "population") ++populations;
    if (!section.defines_names()) {
      check(section.name, section.origin);
      continue;
    }
    for (const Entry& entry : section.entries) check(entry.key, entry.origin);
  }
  // Several populations may each have a control of one name.
  std::set<std::string> controls;
  for (const Section& section : document.sections) {
    for (const Entry& entry : section.entries) {
      const std::optional<BoundKey> bound = BoundKey::parse(entry.key);
      if (bound && controls.insert(bound->name).second) check(bound->name, entry.origin);
    }
  }
  if (populations == 0)
    throw InputError(document.source + ": there is no population; add a [population.NAME] section");
}

/// The names of `formulas`, each after those that its formula uses.
Keys in_order_of_use(const std::map<std::string, const Entry*>& formulas) {
  Keys order;
  Keys path;
  std::set<std::string> done;
  const std::function<void(const std::string&)> visit = [&](const std::string& name) {
    if (!formulas.contains(name) || done.contains(name)) return;
    if (const auto again = std::find(path.begin(), path.end(), name); again != path.end()) {
      formulas.at(path.back())
          ->refuse(fmt::format("is circular: {} -> {}; define one of them without the others",
                               fmt::join(again, path.end(), " -> "), name));
    }
    path.push_back(name);
    for (const std::string& used : formula::names_in(formulas.at(name)->value)) visit(used);
    path.pop_back();
    done.insert(name);
    order.push_back(name);
  };
  for (const auto& entry : formulas) visit(entry.first);
  return order;
}

Input population_named(const std::string& name, const Entry& entry, const Problem& problem) {
  Keys names;
  for (const Population& population : problem.populations) {
    if (population.name == name) return population.density;
    names.push_back(population.name);
  }
  entry.refuse(text::cited(name) + " is not defined" + text::suggestion(name, names));
}

Input source_of(const Section& section, const Problem& problem) {
  const Entry& entry = required(section, "population", problem.populations[0].name.c_str());
  return population_named(entry.value, entry, problem);
}

Lookup lookup_of(const Section& section, const Scope& scope) {
  const Entry* entry = section.find("at");
  if (entry == nullptr) return {};
  const Coefficient when = formula::compile(*entry, scope);
  for (const Input& used : when.inputs()) {
    if (used != input::t) entry->refuse("may depend on t and parameters only; remove the rest");
  }
  return [when](double time) {
    const double* row = &time;
    double then = 0;
    when.evaluate(&row, &then, 1);
    return then;
  };
}

void add_convolution(const Section& section, Case& built) {
  const Input source = source_of(section, built.problem);
  const Entry& kernel = required(section, "kernel", "exp(-r^2)");
  const Scope& scope = built.scope;
  const bool uses_r =
      has(formula::names_in(kernel.value), "r") || has(formula::names_in(kernel, scope), "r");
  if (uses_r && (scope.constants.contains("r") || scope.inputs.contains("r"))) {
    kernel.refuse(
        "uses r, which is both the length of the offset and a name in this file; rename the "
        "latter");
  }
  built.scope.radius_axes = built.problem.populations[source.index].box.dimension();
  Coefficient compiled = formula::compile(kernel, built.scope);
  built.scope.radius_axes = 0;
  built.problem.add_convolution(
      {section.name, source, std::move(compiled), lookup_of(section, built.scope)});
}

void add_moment(const Section& section, Case& built) {
  const Entry* over = section.find("over");
  const Entry* normalise = section.find("normalise");
  const Input source = source_of(section, built.problem);
  const Scope scope =
      population_keys::scope_of(built.problem.populations[source.index], built.scope);
  built.problem.add_moment(
      {section.name, source, formula::compile(required(section, "of", "x"), scope),
       lookup_of(section, built.scope),
       static_cast<Moment::Over>(over != nullptr ? values::choice(*over, {"instant", "past", "all"})
                                                 : 0),
       normalise != nullptr && values::boolean(*normalise)});
}

void add_exit(const Section& section, Case& built) {
  Exit exit{section.name, formula::compile(required(section, "where", "x >= 1"), built.scope)};
  if (const Entry* density = section.find("density"))
    exit.density = formula::compile(*density, built.scope);
  if (const Entry* cost = section.find("cost")) exit.cost = formula::compile(*cost, built.scope);
  if (const Entry* whom = section.find("population")) {
    for (const std::string& name : values::words(*whom))
      exit.populations.push_back(population_named(name, *whom, built.problem));
    if (exit.populations.empty())
      whom->refuse("names no population; name some, or remove the line to take all");
  }
  built.problem.add_exit(std::move(exit));
}

void add_price(const Section& section, Case& built) {
  Price& price = built.problem.add_price(
      section.name, values::number(required(section, "guess", "1"), built.scope));
  price.clears = formula::compile(required(section, "clears", "supply - demand"), built.scope);
  for (int side = 0; side < 2; ++side) {
    const Entry* entry = section.find(side_names[side]);
    if (entry == nullptr) continue;
    (side == 0 ? price.lower : price.upper) = values::bound(*entry, built.scope);
  }
}

/// Fills the scope with all names, and returns the moments in the order in which they can be added.
std::vector<const Section*> read_names(const Document& document, Scope& scope) {
  const std::map<std::string, Input::Kind> kinds{{"population", Input::Kind::density},
                                                 {"convolution", Input::Kind::convolution},
                                                 {"exit", Input::Kind::exit},
                                                 {"price", Input::Kind::price}};
  std::map<std::string, const Entry*> formulas;
  std::map<std::string, const Section*> owners;
  std::map<std::string, int> counts;
  scope.inputs = {{"t", input::t}};
  for (int a = 0; a < max_axes && !scope.axes[a].empty(); ++a)
    scope.inputs[scope.axes[a]] = input::coordinate(a);
  for (const Section& section : document.sections) {
    if (kinds.contains(section.kind))
      scope.inputs[section.name] = {kinds.at(section.kind), counts[section.kind]++};
    if (section.kind == "population") {
      // Any formula may name a control, so that a definition can. Its readers are checked later.
      Population owner{.density = scope.inputs[section.name]};
      for (const std::string& name : population_keys::control_names(section))
        scope.inputs.try_emplace(name, owner.add_control({name}));
    }
    if (section.kind == "moment") {
      formulas[section.name] = &required(section, "of", "x");
      owners[section.name] = &section;
    }
    for (const Entry& entry : section.entries) {
      if (!section.defines_names()) break;
      formulas[entry.key] = &entry;
      owners[entry.key] = &section;
    }
  }
  const Keys order = in_order_of_use(formulas);
  std::vector<const Section*> moments;
  for (const std::string& name : order) {
    if (owners[name]->kind != "moment") continue;
    scope.inputs[name] = {Input::Kind::moment, static_cast<int>(moments.size())};
    moments.push_back(owners[name]);
  }
  std::vector<std::pair<std::string, Expression>> derived;
  for (const std::string& name : order) {
    if (owners[name]->kind == "parameters") {
      const double value = values::number(*formulas[name], scope);
      if (!text::number(text::trimmed(formulas[name]->value)))
        derived.emplace_back(name, Expression::of(formula::compile(*formulas[name], scope)));
      scope.constants[name] = value;
    } else if (owners[name]->kind == "definitions") {
      // A fault is reported at its own line. The definition may be meant for a kernel.
      scope.radius_axes = formulas.contains("r") || scope.inputs.contains("r") ? 0 : 3;
      formula::compile(*formulas[name], scope);
      scope.radius_axes = 0;
      scope.definitions[name] = formulas[name]->value;
    }
  }
  // They are linked only now, or each would hold a copy of all that it comes from.
  for (const auto& [name, value] : derived) {
    Graph& graph = scope.derivations;
    scope.derived[name] =
        graph.parameter(name, graph.copy(value.graph(), value.root(), Graph::Parameters::kept));
  }
  return moments;
}

}  // namespace

Case::Case(Document& document, Section overrides, const Keys& run_keys, Scope supplied)
    : scope(std::move(supplied)) {
  scope.axes = grid_keys::axes_in(document.top);
  grid_keys::spell_axes(scope.axes, document.top);
  grid_keys::spell_axes(scope.axes, overrides);
  for (Section& section : document.sections) {
    if (section.kind == "population") grid_keys::spell_axes(scope.axes, section);
  }
  check_keys(document, run_keys, scope.axes);
  check_names(document, scope.axes);
  warnings = document.warnings;
  const std::vector<const Section*> moments = read_names(document, scope);
  if (const Entry* end = document.top.find("end-time"))
    problem.end_time = values::positive(*end, scope);
  int dimension = 0;
  for (Section& section : document.sections) {
    if (section.kind != "population") continue;
    Population& population = problem.add_population(section.name, {});
    population_keys::set_box(section, document.top, overrides, scope, population);
    // A flag is saved at the top level, where the population's own keys would win over it.
    if (grid_keys::names_sides(overrides) && grid_keys::names_sides(section)) {
      grid_keys::describe_sides(population.box, section);
    }
    for (const Entry& flag : overrides.entries) {
      if (flag.key.starts_with("grid.") && section.find("grid") != nullptr &&
          std::ranges::count(std::span(scope.axes).first(population.box.dimension()),
                             flag.key.substr(5)) > 0)
        section.set(flag);
    }
    population.refine_grid = !population_keys::has_grid(section, document.top);
    dimension = std::max(dimension, population.box.dimension());
    population_keys::fill(section, document.folder, population, *this);
    if (const Entry* domain = population_keys::domain_of(section, document.top))
      population.domain = formula::compile(*domain, scope);
  }
  if (const Entry* axes = document.top.find("axes");
      axes != nullptr && std::ssize(values::words(*axes)) != dimension)
    axes->refuse(fmt::format("must have one name for each of the {} axes of the box", dimension));
  grid_keys::check_axes(document.top, scope.axes, dimension);
  for (const Section& section : document.sections) {
    if (section.kind == "convolution") add_convolution(section, *this);
    if (section.kind == "exit") add_exit(section, *this);
    if (section.kind == "price") add_price(section, *this);
  }
  for (const Section* moment : moments) add_moment(*moment, *this);
  try {
    bound_endless_sides(problem);
    validate(problem);
  } catch (const InputError& error) {
    throw InputError(document.locate(error), error.place());
  }
  add_warnings(document, run_keys, *this);
}

}  // namespace fpk
