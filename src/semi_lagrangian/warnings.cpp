#include "semi_lagrangian/warnings.hpp"

#include <fmt/format.h>

#include "evaluation/indicators.hpp"
#include "evaluation/traps.hpp"

namespace fpk {
namespace {

/// A drift that reads a density can steepen it into a shock, where nothing damps the shortest
/// waves. They are too narrow to show in the error estimate.
std::vector<std::string> shock_warnings(const Problem& problem,
                                        const std::vector<Field>& densities) {
  std::vector<std::string> found;
  for (std::size_t p = 0; p < densities.size(); ++p) {
    const Population& population = problem.populations[p];
    if (!steepens(problem, population) || indicators::ripples(densities[p]) < 0.02) continue;
    found.push_back(
        fmt::format("the drift of {} steepens it into a shock, beside which remap leaves ripples "
                    "and false peaks; add diffusion, or use --scheme finite-volume",
                    population.name));
  }
  return found;
}

}  // namespace

std::vector<std::string> trap_warnings(const Problem& problem, Coefficients& coefficients,
                                       const std::vector<Field>& densities) {
  std::vector<std::string> found;
  for (const Population& population : problem.populations) {
    const int p = population.density.index;
    if (population.plays() || !indicators::crowds_a_wall(densities[p])) continue;
    indicators::Trap trap;
    coefficients.try_sampling(
        [&] { trap = indicators::false_trap(coefficients.dynamics()[p], densities[p]); });
    if (trap.part == 0) continue;
    const Axis& axis = population.box.axes[trap.axis];
    found.push_back(
        fmt::format("{:.0f}% of {} lies on the wall {} = {:g}, where its drift and noise vanish. "
                    "Just inside, it "
                    "would grow away from the wall, which this scheme does not follow; use "
                    "--scheme finite-volume",
                    100 * trap.part, population.name, population.box.names[trap.axis],
                    trap.side == 0 ? axis.lower : axis.upper));
  }
  return found;
}

/// Noise moves mass along its own flow, which must be smooth for the limit to be Ito's. And in a
/// layer thinner than a cell, half the cells make nearly the same error.
std::vector<std::string> remap_warnings(const Problem& problem, Coefficients& coefficients,
                                        const std::vector<Field>& densities, bool moved) {
  std::vector<std::string> found;
  if (moved) found = shock_warnings(problem, densities);
  std::ranges::copy(trap_warnings(problem, coefficients, densities), std::back_inserter(found));
  const auto is_noisy = [](const Dynamics& each) { return !each.motion().volatility.empty(); };
  if (std::ranges::none_of(coefficients.dynamics(), is_noisy)) return found;
  coefficients.try_sampling([&] {
    for (std::size_t p = 0; p < densities.size(); ++p) {
      const Population& population = problem.populations[p];
      if (indicators::rough_noise(coefficients.dynamics()[p], &densities[p])) {
        found.push_back(fmt::format(
            "the noise of {} jumps, or vanishes as a root does, where there is mass. There remap "
            "does not "
            "converge to the Ito solution; use --scheme finite-volume, or markov for a game",
            population.name));
      }
      if (!population.plays() &&
          indicators::mass_in_thin_layers(coefficients.dynamics()[p], densities[p]) > 0.02) {
        found.push_back(
            fmt::format("drift holds {} against a wall in a layer thinner than a cell, which "
                        "remap gets wrong by more than "
                        "its error estimate shows; use more cells, or --scheme finite-volume",
                        population.name));
      }
    }
  });
  return found;
}

}  // namespace fpk
