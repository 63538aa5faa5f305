#include "casefile/case.hpp"

#include <fmt/format.h>

#include <set>

#include "casefile/grid_keys.hpp"
#include "casefile/population_keys.hpp"
#include "casefile/values.hpp"
#include "io/text.hpp"
#include "model/landmarks.hpp"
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

void check_keys(const Document& document, const Keys& run_keys) {
  const std::map<std::string, Keys> known{{"convolution", {"population", "kernel", "at"}},
                                          {"moment", {"population", "of", "at", "over"}},
                                          {"parameters", {}},
                                          {"population", population_keys::names()}};
  Keys top = run_keys;
  top.insert(top.end(), {"lower", "upper"});
  for (const Entry& entry : document.top.entries) {
    if (has(top, entry.key)) continue;
    entry.refuse(has(population_keys::names(), entry.key)
                     ? "belongs to a population; move it below a [population.NAME] line"
                     : "is not a key" + text::suggestion(entry.key, top));
  }
  for (const Section& section : document.sections) {
    if (!known.contains(section.kind)) {
      refuse(section, "is not a kind of section" +
                          text::suggestion(section.kind,
                                           {"parameters", "population", "moment", "convolution"}));
    }
    if (section.kind == "parameters") {
      if (!section.name.empty()) refuse(section, "takes no name; write [parameters]");
      for (const Entry& entry : section.entries) {
        if (has(top, entry.key) && !is_identifier(entry.key)) entry.refuse(misplaced);
      }
      continue;
    }
    if (section.name.empty())
      refuse(section, fmt::format("needs a name; write [{}.NAME]", section.kind));
    const Keys& keys = known.at(section.kind);
    for (const Entry& entry : section.entries) {
      if (has(keys, entry.key) || (section.kind == "population" && TermKey::parse(entry.key)))
        continue;
      entry.refuse(has(top, entry.key) ? misplaced
                                       : fmt::format("is not a key of a {}{}", section.kind,
                                                     text::suggestion(entry.key, keys)));
    }
  }
}

void check_names(const Document& document) {
  std::map<std::string, std::string> origins;
  std::size_t populations = 0;
  const auto check = [&](const std::string& name, const std::string& origin) {
    const auto require = [&](bool holds, const std::string& why) {
      if (!holds)
        throw InputError(fmt::format("{}: the name {} {}", origin, text::cited(name), why));
    };
    require(is_identifier(name) && name.size() <= longest_name,
            "must start with a letter, and have at most 64 letters, digits and '_'; rename it");
    require(!formula::is_reserved(name), "has a meaning in formulas already; rename it");
    const bool fresh = origins.emplace(name, origin).second;
    require(fresh, fmt::format("is taken, at {}; rename one of them", origins[name]));
    require(populations <= Case::most_populations,
            fmt::format("passes the limit of {} populations", Case::most_populations));
    require(origins.size() - populations <= Case::most_definitions,
            fmt::format("passes the limit of {} parameters, moments and convolutions",
                        Case::most_definitions));
  };
  for (const Section& section : document.sections) {
    if (section.kind == "population") ++populations;
    if (section.kind != "parameters") {
      check(section.name, section.origin);
      continue;
    }
    for (const Entry& entry : section.entries) check(entry.key, entry.origin);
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

Input source_of(const Section& section, const Problem& problem) {
  const Entry& entry = required(section, "population", problem.populations[0].name.c_str());
  Keys names;
  for (const Population& population : problem.populations) {
    if (population.name == entry.value) return population.density;
    names.push_back(population.name);
  }
  entry.refuse(text::cited(entry.value) + " is not defined" + text::suggestion(entry.value, names));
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
  const Keys names = formula::names_in(kernel.value);
  if (has(names, "r") &&
      (built.scope.constants.contains("r") || built.scope.inputs.contains("r"))) {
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
  built.problem.add_moment(
      {section.name, source_of(section, built.problem),
       formula::compile(required(section, "of", "x"), built.scope), lookup_of(section, built.scope),
       static_cast<Moment::Over>(over != nullptr ? values::choice(*over, {"instant", "past", "all"})
                                                 : 0)});
}

std::vector<double> switch_times(const Document& document, const Scope& scope, double end) {
  std::vector<double> times;
  for (const Section& section : document.sections) {
    for (const Entry& entry : section.entries) {
      if (section.kind == "population" ? !TermKey::parse(entry.key)
                                       : (section.kind != "moment" || entry.key != "of"))
        continue;
      for (const Coefficient& trigger : formula::triggers(entry, scope)) {
        std::ranges::copy(sign_changes(trigger, end), std::back_inserter(times));
      }
    }
  }
  return times;
}

Keys unused_names(const Document& document, const Keys& run_keys) {
  std::set<std::string> used;
  const auto note = [&](const Section& section) {
    for (const Entry& entry : section.entries) {
      for (std::string& name : formula::names_in(entry.value)) used.insert(std::move(name));
    }
  };
  note(document.top);
  std::for_each(document.sections.begin(), document.sections.end(), note);
  Keys warnings;
  const auto check = [&](const std::string& name, const std::string& origin) {
    if (used.contains(name)) return;
    warnings.push_back(fmt::format("{}: {} is never used, so it has no effect", origin, name));
    if (has(run_keys, name)) warnings.back() += "; to set the key, move it above the first section";
  };
  for (const Section& section : document.sections) {
    if (section.kind == "moment" || section.kind == "convolution")
      check(section.name, section.origin);
    if (section.kind != "parameters") continue;
    for (const Entry& entry : section.entries) check(entry.key, entry.origin);
  }
  return warnings;
}

}  // namespace

Case::Case(Document& document, const Section& overrides, const Keys& run_keys) {
  check_keys(document, run_keys);
  check_names(document);
  warnings = unused_names(document, run_keys);
  std::map<std::string, const Entry*> parameters;
  std::map<std::string, const Entry*> weights;
  std::map<std::string, const Section*> moments;
  scope.inputs = {{"x", input::x}, {"y", input::y}, {"z", input::z}, {"t", input::t}};
  std::map<std::string, int> counts;
  for (const Section& section : document.sections) {
    const int index = counts[section.kind]++;
    if (section.kind == "population") scope.inputs[section.name] = {Input::Kind::density, index};
    if (section.kind == "convolution")
      scope.inputs[section.name] = {Input::Kind::convolution, index};
    if (section.kind == "moment") {
      weights[section.name] = &required(section, "of", "x");
      moments[section.name] = &section;
    }
    if (section.kind != "parameters") continue;
    for (const Entry& entry : section.entries) parameters[entry.key] = &entry;
  }
  const Keys moment_order = in_order_of_use(weights);
  for (int i = 0; i < std::ssize(moment_order); ++i)
    scope.inputs[moment_order[i]] = {Input::Kind::moment, i};
  for (const std::string& name : in_order_of_use(parameters)) {
    const double value = values::number(*parameters[name], scope);
    scope.constants[name] = value;
  }

  if (const Entry* end = document.top.find("end-time"))
    problem.end_time = values::positive(*end, scope);
  int dimension = 0;
  for (Section& section : document.sections) {
    if (section.kind != "population") continue;
    Population& population = problem.add_population(
        section.name, population_keys::box_of(section, document.top, overrides, scope));
    // A flag is saved at the top level, where the population's own keys would win over it.
    if (grid_keys::names_sides(overrides) && grid_keys::names_sides(section)) {
      grid_keys::describe_sides(population.box, section);
    }
    population.refine_grid = !population_keys::has_grid(section, document.top);
    dimension = std::max(dimension, population.box.dimension());
    population_keys::fill(section, document.folder, population, *this);
  }
  grid_keys::check_axes(document.top, dimension);
  for (const Section& section : document.sections) {
    if (section.kind == "convolution") add_convolution(section, *this);
  }
  for (const std::string& name : moment_order) add_moment(*moments[name], *this);
  problem.switch_times = switch_times(document, scope, problem.end_time);
  try {
    validate(problem);
  } catch (const InputError& error) {
    throw InputError(document.locate(error), error.place());
  }
}

}  // namespace fpk
