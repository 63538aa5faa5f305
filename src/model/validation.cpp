#include "model/validation.hpp"

#include "model/controls.hpp"
#include "model/openness.hpp"

#include <fmt/format.h>

#include <cmath>
#include <set>

namespace fpk {
namespace {

constexpr double most_smoothed_cells = 3000;

[[noreturn]] void refuse(const Place& place, const std::string& why) {
  throw InputError(place, why);
}

void require_not_negative(const Population& population, const char* key, double value) {
  if (value >= 0 && std::isfinite(value)) return;
  refuse(place_of(population, key), fmt::format("must be zero or positive, not {}", value));
}

const Population& source_of(const Problem& problem, const Input& input, const Place& place) {
  if (input.kind != Input::Kind::density || input.index < 0 ||
      input.index >= std::ssize(problem.populations)) {
    refuse(place, "must be the density of a population of this problem");
  }
  return problem.populations[input.index];
}

bool exists(const Problem& problem, const Input& input) {
  const std::size_t populations = problem.populations.size();
  const std::array<std::size_t, 8> counts{max_axes,
                                          1,
                                          populations,
                                          problem.moments.size(),
                                          problem.convolutions.size(),
                                          problem.exits.size(),
                                          populations * Population::most_controls,
                                          problem.prices.size()};
  if (static_cast<std::size_t>(input.index) >= counts[static_cast<int>(input.kind)]) return false;
  return input.kind != Input::Kind::control ||
         number_of(input) < std::ssize(problem.populations[owner_of(input)].controls);
}

void check_inputs(const Problem& problem, const Term& term) {
  const int dimension = term.population->box.dimension();
  for (const Input& input : term.coefficient->inputs()) {
    if (!exists(problem, input)) {
      refuse(term.place, "reads an input that this problem does not have");
    }
    if (input.kind == Input::Kind::coordinate && input.index >= dimension) {
      refuse(term.place,
             fmt::format("uses {}, but {} is {}-dimensional; remove it, or give the box "
                         "more axes",
                         name_of(problem, input), term.population->name, dimension));
    }
    if (!is_field(input)) continue;
    const int source = input.kind == Input::Kind::density
                           ? input.index
                           : problem.convolutions[input.index].population.index;
    if (const int other = problem.populations[source].box.dimension(); other != dimension) {
      refuse(term.place,
             fmt::format("reads {}, which is {}-dimensional, at the points of {}, which "
                         "is {}-dimensional; couple them through a moment",
                         name_of(problem, input), other, term.population->name, dimension));
    }
  }
}

/// Initial data, domains and kernels are functions of position alone.
void check_shape(const Problem& problem, const Term& term) {
  check_inputs(problem, term);
  for (const Input& input : term.coefficient->inputs()) {
    if (input.kind == Input::Kind::coordinate) continue;
    refuse(term.place, fmt::format("may depend on coordinates and parameters only; remove {}",
                                   name_of(problem, input)));
  }
}

void check_initial(const Problem& problem, const Population& population) {
  const int given = (population.initial ? 1 : 0) + (population.initial_point ? 1 : 0) +
                    (population.initial_table ? 1 : 0);
  if (given != 1) {
    refuse(place_of(population, ""),
           "needs exactly one of initial, initial-point and initial-file");
  }
  if (!(population.mass > 0) || !std::isfinite(population.mass)) {
    refuse(place_of(population, "mass"),
           fmt::format("must be positive, not {}; for an empty population write initial = 0",
                       population.mass));
  }
  check_shape(problem, {place_of(population, "initial"), &population.initial, &population});
  const int dimension = population.box.dimension();
  for (int a = 0; population.initial_point && a < dimension; ++a) {
    const Axis& axis = population.box.axes[a];
    const double at = (*population.initial_point)[a];
    if (at >= axis.lower && at <= axis.upper) continue;
    refuse(place_of(population, "initial-point"),
           fmt::format("has {} = {}, outside the box; use a value from {} to {}",
                       population.box.names[a], at, axis.lower, axis.upper));
  }
  if (population.initial_table && std::ssize(population.initial_table->edges) != dimension) {
    refuse(place_of(population, "initial-file"),
           fmt::format("is {}-dimensional, but the box is {}-dimensional; make them agree",
                       population.initial_table->edges.size(), dimension));
  }
}

void check_axes(const Population& population) {
  const int dimension = population.box.dimension();
  for (const Term& term : terms_of(population)) {
    if (!term.moves || term.axis < dimension) continue;
    refuse(term.place, fmt::format("is along an axis that this {}-dimensional population lacks; "
                                   "remove it, or give the box more axes",
                                   dimension));
  }
}

void check_play(const Population& population) {
  require_not_negative(population, "discount", population.discount);
  require_not_negative(population, "value-smoothing", population.value_smoothing);
  if (!(population.max_speed >= 0))
    require_not_negative(population, "max-speed", population.max_speed);
  const std::array<std::pair<const char*, bool>, 4> options{
      {{"control-cost", static_cast<bool>(population.control_cost)},
       {"max-speed", std::isfinite(population.max_speed)},
       {"discount", population.discount > 0},
       {"value-smoothing", population.value_smoothing > 0}}};
  for (const auto& [key, given] : options) {
    if (!given || population.plays()) continue;
    refuse(place_of(population, key),
           "applies to players only; add a running-cost or a terminal-cost");
  }
  if (population.exit_cost && !has_absorbing_side(population)) {
    refuse(place_of(population, "exit-cost"),
           "is paid on an absorbing side, and there is none; add boundary = absorb, or give an "
           "exit its own cost");
  }
}

void check_switches(const Problem& problem, const Population& population) {
  for (const auto& entry : population.switch_rates) {
    const Place place = place_of(population, "switch." + entry.first);
    const int to = index_of(problem, entry.first);
    if (to < 0)
      refuse(place, "leads to a population that does not exist; name one as its section does");
    const Population& other = problem.populations[to];
    if (&other == &population) refuse(place, "leads to the population itself; name another");
    if (other.box != population.box) {
      refuse(place, fmt::format("leads to another grid: {} has {}, but {} has {}; give both the "
                                "same box, cells and boundary",
                                population.name, describe(population.box), other.name,
                                describe(other.box)));
    }
    if (other.refine_grid != population.refine_grid)
      refuse(place,
             "joins a grid that is given to one that may be refined; give the cells of both, or of "
             "neither");
  }
}

/// Those of the fields that a snapshot may hold anyway.
bool is_field_name(const std::string& name) {
  const std::set<std::string> taken{"density", "smoothed_density", "value",
                                    "control", "volume",           "vtkGhostType"};
  return taken.contains(name);
}

void check_grid(const Problem& problem, const Population& population) {
  const Box& box = population.box;
  for (int a = 0; a < std::min(box.dimension(), max_axes); ++a) {
    const std::string& name = box.names[a];
    const auto require = [&](bool holds, const char* why) {
      if (!holds) refuse({"", "axes"}, fmt::format("has the name '{}', which {}", name, why));
    };
    require(is_identifier(name), "must be letters, digits and '_' after a letter; rename it");
    require(!is_field_name(name) && name != "time" && name != "component" &&
                !name.starts_with("control_"),
            "results use for something else; rename it");
    require(std::count(box.names.begin(), box.names.begin() + a, name) == 0,
            "two axes share; rename one");
    require(name == names_of_axes(problem)[a],
            "another population does not give that axis; use one name for both");
  }
  validate(box, place_of(population, ""));
  if (population.only_marginals && box.dimension() <= spatial_axes)
    refuse(place_of(population, "only-marginals"), "is for four axes or more; remove it");
  if (!box.is_uniform() && is_correlated(population))
    refuse(place_of(population, "grid"),
           "has unequal cells, which cannot take a noise column that moves several axes; use grid "
           "= uniform, and change the coordinates in its place");
  const double deviation = std::max(population.smoothing, population.value_smoothing);
  if (!box.is_uniform() && deviation > most_smoothed_cells * smallest_spacing(box))
    refuse(place_of(population, population.smoothing > 0 ? "smoothing" : "value-smoothing"),
           fmt::format("spans over {:g} of the smallest of its unequal cells, and would take as "
                       "many passes over the grid; grade the grid less, or smooth less",
                       most_smoothed_cells));
}

void check_outputs(const Population& population) {
  for (const auto& entry : population.outputs) {
    const Place place = place_of(population, "output." + entry.first);
    if (!is_identifier(entry.first))
      refuse(place, "needs a name of letters, digits and '_' that starts with a letter");
    if (is_field_name(entry.first) || std::ranges::count(population.box.names, entry.first) > 0 ||
        (population.box.dimension() > spatial_axes && entry.first.starts_with("marginal_")))
      refuse(place, "has the name of a field that snapshots hold anyway; rename it");
  }
}

void check_exit(const Problem& problem, const Exit& exit) {
  const std::string section = "exit." + exit.name;
  if (exit.name == "mass")
    refuse({section, ""}, "has the name of a column of the series; rename it");
  if (!exit.where) refuse({section, ""}, "needs a condition, such as where = x >= 1");
  for (const Input& input : exit.populations) source_of(problem, input, {section, "population"});
  for (const Population& population : problem.populations) {
    if (!takes(exit, population)) continue;
    check_inputs(problem, {{section, "where"}, &exit.where, &population});
    check_inputs(problem, {{section, "density"}, &exit.density, &population});
  }
  const auto pays = [&](const Population& each) { return each.plays() && takes(exit, each); };
  if (exit.cost && std::ranges::none_of(problem.populations, pays))
    refuse({section, "cost"},
           "applies to players only; give a population that it takes a running-cost, if only of 0");
  if (reads_populations(exit.where) || reads_controls(exit.where))
    refuse({section, "where"}, "may depend on coordinates, t and parameters only; remove the rest");
  if (reads(exit.density, {Input::Kind::exit, static_cast<int>(&exit - problem.exits.data())}))
    refuse({section, "density"},
           "cannot read the exit's own rate; for a wall that absorbs in part, use a death-rate in "
           "a layer along it");
}

/// An iteration keeps the densities of its guess, but not what leaves them.
void check_rate_readers(const Problem& problem) {
  for (const Moment& moment : problem.moments) {
    for (const Input& input : moment.of.inputs()) {
      if (input.kind != Input::Kind::exit || !is_implicit(problem)) continue;
      refuse(
          {"moment." + moment.name, "of"},
          problem.prices.empty()
              ? "reads the rate of an exit in a problem that looks ahead, which is not supported; "
                "read the rate in the coefficient itself"
              : "reads the rate of an exit in a problem with a price, which is not supported; take "
                "that mass out by a death-rate, and read a moment of that rate");
    }
  }
}

void check_lookup(const Problem& problem, const Place& place, const Lookup& at) {
  constexpr int samples = 64;
  for (int i = 0; at && i <= samples; ++i) {
    const double time = problem.end_time * i / samples;
    if (std::isnan(at(time))) refuse(place, fmt::format("is not a number at t = {:g}", time));
  }
}

void check_couplings(const Problem& problem) {
  for (const Convolution& convolution : problem.convolutions) {
    const std::string section = "convolution." + convolution.name;
    const Population& source = source_of(problem, convolution.population, {section, "population"});
    if (!convolution.kernel) refuse({section, ""}, "needs a kernel");
    check_shape(problem, {{section, "kernel"}, &convolution.kernel, &source});
    check_lookup(problem, {section, "at"}, convolution.at);
  }
  for (int i = 0; i < std::ssize(problem.moments); ++i) {
    const Moment& moment = problem.moments[i];
    const std::string section = "moment." + moment.name;
    source_of(problem, moment.population, {section, "population"});
    if (!moment.of) refuse({section, ""}, "needs the function to integrate, such as of = x");
    if (moment.at && moment.over == Moment::Over::all) {
      refuse({section, "at"}, "has no effect with over = all; remove one of them");
    }
    check_lookup(problem, {section, "at"}, moment.at);
    for (const Input& input : moment.of.inputs()) {
      if (input.kind != Input::Kind::moment || input.index < i) continue;
      refuse({section, "of"}, "may read only moments that were added before it");
    }
  }
}

void check_names(const Problem& problem) {
  std::set<std::string> names;
  const auto check = [&](const std::string& kind, const std::string& name) {
    if (!is_identifier(name)) {
      refuse({kind + "." + name, ""},
             "needs a name of letters, digits and '_' that starts with a letter");
    }
    if (!names.insert(name).second)
      refuse({kind + "." + name, ""}, "has a name that is taken; rename it");
  };
  for (const Population& population : problem.populations) check("population", population.name);
  for (const Moment& moment : problem.moments) check("moment", moment.name);
  for (const Convolution& convolution : problem.convolutions)
    check("convolution", convolution.name);
  for (const Exit& exit : problem.exits) check("exit", exit.name);
  for (const Price& price : problem.prices) {
    check("price", price.name);
    if (!price.clears)
      refuse({"price." + price.name, ""},
             "needs what must be zero, such as clears = supply - demand");
  }
}

}  // namespace

bool is_identifier(const std::string& name) {
  const auto letter = [](char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); };
  return !name.empty() && letter(name[0]) && std::all_of(name.begin(), name.end(), [&](char c) {
    return letter(c) || c == '_' || (c >= '0' && c <= '9');
  });
}

void validate(const Problem& problem) {
  if (!(problem.end_time > 0) || !std::isfinite(problem.end_time)) {
    refuse({"", "end-time"}, fmt::format("must be positive, not {}", problem.end_time));
  }
  if (problem.populations.empty()) throw InputError("the problem has no population; add one");
  check_names(problem);
  for (const Population& population : problem.populations) {
    check_grid(problem, population);
    if (std::ssize(population.controls) > Population::most_controls)
      refuse(place_of(population, ""),
             fmt::format("has {} controls; use at most {}", population.controls.size(),
                         Population::most_controls));
  }
  check_couplings(problem);
  for (const Population& population : problem.populations) {
    require_not_negative(population, "smoothing", population.smoothing);
    check_initial(problem, population);
    check_axes(population);
    check_play(population);
    check_shape(problem, {place_of(population, "domain"), &population.domain, &population});
    check_switches(problem, population);
    check_outputs(population);
  }
  for (const Exit& exit : problem.exits) check_exit(problem, exit);
  for (const Term& term : all_terms(problem)) {
    check_inputs(problem, term);
    const bool at_points = term.role == Role::inflow || term.role == Role::exit_cost;
    if (at_points && std::ranges::any_of(term.coefficient->inputs(), is_field))
      refuse(term.place, "cannot read a density or a convolution; read a moment in its place");
  }
  check_rate_readers(problem);
  validate_controls(problem);
}

}  // namespace fpk
