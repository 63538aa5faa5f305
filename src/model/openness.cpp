#include "model/openness.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>
#include <utility>

namespace fpk {
namespace {

bool is_gain(const Term& term) { return term.role == Role::source || term.role == Role::inflow; }

bool comes_from(const Problem& problem, const Input& input, const Population& population) {
  if (input.kind == Input::Kind::moment)
    return problem.moments[input.index].population == population.density;
  if (input.kind == Input::Kind::convolution)
    return problem.convolutions[input.index].population == population.density;
  return input.kind == Input::Kind::exit ? takes(problem.exits[input.index], population)
                                         : input == population.density;
}

/// Whether it is a source, an inflow or a switch rate that reads a population.
bool is_driven_by(const Problem& problem, const Term& term, const Population& population) {
  return (is_gain(term) || term.role == Role::switch_rate) &&
         std::ranges::any_of(term.coefficient->inputs(), [&](const Input& input) {
           return comes_from(problem, input, population);
         });
}

/// The population to which a source, an inflow or a switch gives mass.
int fed_by(const Problem& problem, const Term& term) {
  return term.role == Role::switch_rate ? index_of(problem, term.name)
                                        : term.population->density.index;
}

/// By population, whether mass of one leads to mass of it, by switches and by what it drives.
std::vector<bool> heirs_of(const Problem& problem, int population) {
  std::vector<bool> found(problem.populations.size());
  found[population] = true;
  const auto terms = all_terms(problem);
  for (bool grew = true; std::exchange(grew, false);) {
    for (const Term& term : terms) {
      const auto leads_on = [&](const Population& each) {
        return found[each.density.index] &&
               ((term.role == Role::switch_rate && term.population == &each) ||
                is_driven_by(problem, term, each));
      };
      if (std::ranges::any_of(problem.populations, leads_on) && !found[fed_by(problem, term)])
        found[fed_by(problem, term)] = grew = true;
    }
  }
  return found;
}

/// The mean of a term's positive part over the box and the horizon, with some inputs at zero.
template <class Test>
double mean_gain(const Problem& problem, const Term& term, const Test& is_zero) {
  constexpr int samples = 1024;
  std::vector<double> values = values_at(*term.coefficient, samples, [&](int place, int k) {
    const Input& input = term.coefficient->inputs()[place];
    return is_zero(input) ? 0
                          : typical_value(problem, *term.population, input, even_part(k, place));
  });
  std::erase_if(values, [](double value) { return !(value > 0 && std::isfinite(value)); });
  return std::accumulate(values.begin(), values.end(), 0.0) / samples;
}

}  // namespace

int index_of(const Problem& problem, const std::string& name) {
  const auto found = std::ranges::find(problem.populations, name, &Population::name);
  return found != problem.populations.end() ? static_cast<int>(found - problem.populations.begin())
                                            : -1;
}

std::vector<int> exits_of(const Problem& problem, const Population& population) {
  std::vector<int> found;
  for (int e = 0; e < std::ssize(problem.exits); ++e) {
    if (takes(problem.exits[e], population)) found.push_back(e);
  }
  return found;
}

bool is_fixed_inflow(const Exit& exit) {
  return acts(exit.density) && !reads(exit.where, input::t);
}

bool has_inflow(const Problem& problem, const Population& population) {
  return std::ranges::any_of(problem.exits, [&](const Exit& exit) {
    return takes(exit, population) && acts(exit.density);
  });
}

bool is_confined(const Problem& problem, const Population& population) {
  return population.domain || std::ranges::any_of(problem.exits, [&](const Exit& exit) {
           return takes(exit, population) && is_fixed_inflow(exit);
         });
}

bool switches(const Problem& problem, const Population& population) {
  return !population.switch_rates.empty() ||
         std::ranges::any_of(problem.populations, [&](const Population& other) {
           return other.switch_rates.contains(population.name);
         });
}

bool reacts(const Problem& problem, const Population& population) {
  return population.source || population.death_rate || switches(problem, population);
}

bool reacts(const Problem& problem) {
  return std::ranges::any_of(problem.populations,
                             [&](const Population& each) { return reacts(problem, each); });
}

std::vector<std::vector<int>> switching_groups(const Problem& problem) {
  std::vector<int> heads(problem.populations.size());
  std::iota(heads.begin(), heads.end(), 0);
  for (std::size_t p = 0; p < heads.size(); ++p) {
    for (const auto& [name, rate] : problem.populations[p].switch_rates) {
      if (!acts(rate)) continue;
      const auto [kept, joined] = std::minmax({heads[p], heads.at(index_of(problem, name))});
      std::ranges::replace(heads, joined, kept);
    }
  }
  std::vector<std::vector<int>> found(heads.size());
  for (int p = 0; p < std::ssize(heads); ++p) found[heads[p]].push_back(p);
  std::erase(found, std::vector<int>());
  return found;
}

std::vector<int> switching_group_of(const Problem& problem, int population) {
  std::vector<std::vector<int>> all = switching_groups(problem);
  return *std::ranges::find_if(
      all, [&](const std::vector<int>& each) { return std::ranges::count(each, population) > 0; });
}

bool only_leaks(const Problem& problem, const std::vector<int>& switching_group) {
  std::vector<int> closed = switching_group;
  const auto leaks = [&](int p) {
    const Population& population = problem.populations[p];
    const auto leads_out = [&](const auto& entry) {
      return acts(entry.second) && std::ranges::count(closed, index_of(problem, entry.first)) == 0;
    };
    return acts(population.death_rate) || !ways_out(problem, population).empty() ||
           std::ranges::any_of(population.switch_rates, leads_out);
  };
  for (auto found = closed.begin(); (found = std::ranges::find_if(closed, leaks)) != closed.end();)
    closed.erase(found);
  return closed.empty() && !gains_mass(problem, switching_group);
}

bool gains_mass(const Problem& problem, const std::vector<int>& switching_group) {
  return std::ranges::any_of(switching_group, [&](int p) {
    const Population& population = problem.populations[p];
    return acts(population.source) || has_inflow(problem, population);
  });
}

bool is_ergodic(const Problem& problem, int population) {
  std::vector<int> reached{population};
  for (std::size_t k = 0; k < reached.size(); ++k) {
    const Population& each = problem.populations[reached[k]];
    if (!each.plays() || each.discount > 0 || acts(each.death_rate) ||
        !ways_out(problem, each).empty())
      return false;
    for (const auto& [name, rate] : each.switch_rates) {
      if (acts(rate) && std::ranges::count(reached, index_of(problem, name)) == 0)
        reached.push_back(index_of(problem, name));
    }
  }
  return true;
}

bool may_be_empty(const Problem& problem, const Population& population) {
  const bool is_joined = std::ranges::any_of(problem.populations, [&](const Population& other) {
    return other.switch_rates.contains(population.name);
  });
  const bool is_fed =
      population.source || std::ranges::any_of(problem.exits, [&](const Exit& exit) {
        return takes(exit, population) && exit.density;
      });
  return (population.mass_as_given || (population.initial && !acts(population.initial))) &&
         (is_joined || is_fed);
}

bool may_breed(const Problem& problem, const Population& population) {
  const int own = population.density.index;
  const std::vector<bool> heirs = heirs_of(problem, own);
  return std::ranges::any_of(all_terms(problem), [&](const Term& term) {
    const auto drives = [&](const Population& each) {
      return heirs[each.density.index] && is_driven_by(problem, term, each);
    };
    return std::ranges::any_of(problem.populations, drives) &&
           heirs_of(problem, fed_by(problem, term))[own];
  });
}

bool may_regrow(const Problem& problem, const Population& population) {
  if (population.initial && !acts(population.initial)) return false;
  const auto is_driven = [&](const Term& term) { return is_driven_by(problem, term, population); };
  return std::ranges::any_of(all_terms(problem), is_driven) || may_breed(problem, population);
}

std::vector<bool> sustained(const Problem& problem) {
  std::vector<bool> found(problem.populations.size());
  const auto may_vanish = [&](const Input& input) {
    return std::ranges::any_of(problem.populations, [&](const Population& each) {
      return !found[each.density.index] && comes_from(problem, input, each);
    });
  };
  for (bool grew = true; std::exchange(grew, false);) {
    for (const Term& term : all_terms(problem)) {
      const bool passes_on =
          term.role == Role::switch_rate && found[term.population->density.index];
      if (!(is_gain(term) || passes_on) || term.steered()) continue;
      const int fed = fed_by(problem, term);
      if (found[fed] || mean_gain(problem, term, may_vanish) == 0) continue;
      found[fed] = grew = true;
    }
  }
  return found;
}

double likely_gain(const Problem& problem, const Population& population, double duration) {
  double volume = 1;
  for (const Axis& axis : population.box.axes) volume *= axis.upper - axis.lower;
  double most = 0;
  for (const Term& term : all_terms(problem)) {
    if (!is_gain(term) || term.population != &population || reads_populations(*term.coefficient))
      continue;
    const double mean = mean_gain(problem, term, [](const Input& /*input*/) { return false; });
    most = std::max(most, mean * volume * (term.role == Role::source ? duration : 1));
  }
  return most;
}

std::vector<WayOut> ways_out(const Problem& problem, const Population& population) {
  std::vector<WayOut> found;
  for (int a = 0; a < population.box.dimension(); ++a) {
    for (int side = 0; side < 2; ++side) {
      if (population.box.axes[a].sides[side] == Boundary::absorb)
        found.push_back(
            {fmt::format("{}.{}", population.box.names[a], side_names[side]), loss::side(a, side)});
    }
  }
  for (const int e : exits_of(problem, population))
    found.push_back({problem.exits[e].name, loss::exit(e)});
  return found;
}

}  // namespace fpk
