#include "solver/setup.hpp"

#include "control/control_terms.hpp"
#include "evaluation/regions.hpp"
#include "model/controls.hpp"
#include "parallel/reduction.hpp"
#include "semi_lagrangian/line_remap.hpp"

namespace fpk {

Setup::Setup(Problem stated, const Method& scheme, bool has_fixed_step)
    : problem(std::move(stated)),
      method(scheme),
      fixed_step(has_fixed_step),
      grids(scheme.node_values()) {
  regions::confine(problem, grids);
  if (is_implicit(problem)) guessed.emplace(problem, grids);
  march.emplace(problem, method, fixed_step, grids, guessed ? &*guessed : nullptr);
  for (const Population& population : problem.populations) {
    Field& density = march->densities()[population.density.index];
    initial_data.push_back(set_initial_density(problem, population, density));
    if (population.initial_table && density.grid().holds_points())
      line_remap::convert(line_remap::to_points(), density);
  }
  take_masses();
  try {
    try_coefficients();
  } catch (const Error& error) {
    // A coefficient that fails on the initial state is bad input, not a failure while running.
    throw caused_by(error.cause, InputError(error.what(), error.place()));
  }
  weigh_sources();
}

void Setup::take_masses() {
  double largest = 0;
  for (std::size_t p = 0; p < initial_data.size(); ++p) {
    Population& population = problem.populations[p];
    if (population.mass_as_given || initial_data[p].integral == 0)
      population.mass = initial_data[p].integral;
    if (population.mass == 0) population.mass = likely_gain(problem, population, problem.end_time);
    largest = std::max(largest, population.mass);
  }
  for (const std::vector<int>& switching_group : switching_groups(problem)) {
    double shared = 0;
    for (const int p : switching_group) shared = std::max(shared, problem.populations[p].mass);
    for (const int p : switching_group) {
      double& mass = problem.populations[p].mass;
      for (const double guess : {shared, largest, 1.0}) mass = mass > 0 ? mass : guess;
    }
  }
}

/// Too large a guess would hide errors, so it is at most what a source is seen to give on the grid.
void Setup::weigh_sources() {
  constexpr int looks = 4;
  for (int p = 0; p < std::ssize(initial_data); ++p) {
    Reactions& reactions = march->stepper().reactions()[p];
    if (initial_data[p].integral > 0 || reactions.source_weights().empty()) continue;
    double gain = 0;
    for (int look = 0; look < (reads(problem.populations[p].source, input::t) ? looks : 1);
         ++look) {
      march->couplings().set(problem.end_time * look / (looks - 0.73), march->densities());
      march->stepper().try_sampling([&] {
        reactions.update(march->couplings());
        const std::vector<double>& weights = reactions.source_weights();
        gain = std::max(gain, global_sum(rows::dot(weights.data(), reactions.source().data(),
                                                   static_cast<int>(weights.size()))));
      });
    }
    march->couplings().set(0, march->densities());
    if (gain > 0)
      problem.populations[p].mass =
          std::min(problem.populations[p].mass,
                   gain * march->densities()[p].grid().cell_volume() * problem.end_time);
  }
}

void Setup::try_coefficients() {
  std::vector<Field>& densities = march->densities();
  if (guessed) {
    guessed->survey(
        2, [&](std::size_t end) { guessed->set(end == 0 ? 0 : problem.end_time, densities); });
  }
  march->rewind();
  march->stepper().sample();
  for (int p = 0; p < std::ssize(densities); ++p) {
    const Grid& grid = densities[p].grid();
    const auto read_all = [&](const Sampler& sampler) {
      if (sampler.reads_fields())
        for_each_row(grid.owned(), [&](const Row& row) { sampler.row(row); });
    };
    std::ranges::for_each(march->stepper().dynamics()[p].samplers(), read_all);
    if (!problem.populations[p].controls.empty())
      ControlTerms(problem, p, grid, grids.obstacles(p))
          .update(march->couplings(), march->couplings());
    for (const Term& term : terms_of(problem.populations[p])) {
      if (term.moves || term.role == Role::exit_cost || term.steered() ||
          reads_controls(*term.coefficient))
        continue;
      Sampler sampler(term, grid, grids.obstacles(p));
      Couplings& coupling_values = is_cost(term.role) ? guessed.value() : march->couplings();
      coupling_values.set(term.role == Role::terminal_cost ? problem.end_time : 0, densities);
      sampler.update(coupling_values);
      read_all(sampler);
    }
  }
  raise_deferred();
}

}  // namespace fpk
