#include "finite_volume/defects.hpp"

#include <cmath>

#include "grid/halo.hpp"

namespace fpk {
namespace {

/// A corrected difference of the value, and a flux, stay within these multiples of the plain one.
/// Beside a wall, either may need twice that.
constexpr std::array<double, 2> value_factors{0.5, 2};
constexpr std::array<double, 2> flux_factors{0.2, 2.5};

/// Drift dominates from a cell Peclet number of about 1 on. That has this s, and this part of the
/// rates of a node in excess.
constexpr double dominant = 0.08;
constexpr double dominant_at_nodes = 0.01;

/// Beside a wall there is just one of the two.
double limited_or_either(double own, double upwind, double level) {
  if (std::isnan(own) == std::isnan(upwind)) return koren_limiter(own, upwind, level);
  return std::isnan(own) ? upwind : own;
}

}  // namespace

Defects::Defects(const Transitions& transitions, const Grid& grid, const Obstacles* obstacles)
    : transitions_(transitions),
      grid_(grid),
      prices_(grid, grid.on_all_axes(1)),
      scratch_{Field(grid, grid.on_all_axes(1)), Field(grid, grid.on_all_axes(1)),
               Field(grid, grid.on_all_axes(1))} {
  if (transitions.control_terms() == nullptr) fluxes_.emplace(grid, obstacles);
}

std::array<int, 2> Defects::jumps_of(std::size_t node, int axis) const {
  std::array found{-1, -1};
  for (int k = transitions_.first(node); k < transitions_.first(node + 1); ++k) {
    const Transition& transition = transitions_.all()[k];
    if (transition.side >= 0 && transition.side / 2 == axis &&
        transition.population != Transition::out && transition.law.width > 0)
      found[transition.side % 2] = k;
  }
  return found;
}

/// Calls `visit(node, its offset, its jumps)`.
template <class Visitor>
void Defects::for_each_cell(int axis, Visitor&& visit) const {
  std::size_t i = 0;
  for_each_node(grid_.owned(), [&](const Index& node) {
    visit(node, i, jumps_of(i, axis));
    ++i;
  });
}

void Defects::fill_halos(int axis) {
  const Index width = shifted({}, axis, 1);
  fpk::fill_halos(
      std::array{Halo{&scratch_[0], width}, Halo{&scratch_[1], width}, Halo{&scratch_[2], width}});
}

/// How much further a control would go at the price on a face than at that of the node.
double Defects::price_ratio(const Index& node, int direction) const {
  const double own = prices_[node];
  const double other = prices_[shifted(node, direction / 2, direction % 2 * 2 - 1)];
  return (own - other) / (own + other);
}

void Defects::add_hamiltonian(int a, const Flows& flows, const Flows::State& state,
                              std::span<double> defects) {
  const Field& upwinding = fluxes_.value().upwinding(a);
  const bool steers = transitions_.population().max_speed > 0;
  for_each_cell(a, [&](const Index& node, std::size_t i, std::array<int, 2> jumps) {
    for (int side = 0; side < 2; ++side) {
      double& gain = scratch_[side][node] = 0;
      if (jumps[side] < 0) continue;
      const Flows::Choice& choice = flows.best.choices[jumps[side]];
      const double added =
          (choice.rate * choice.difference - choice.gain) * price_ratio(node, 2 * a + side);
      defects[i] += added;
      const double diffusive =
          steers ? transitions_.all()[jumps[side]].law.noise * choice.difference : 0;
      gain = state.weights[i] * (choice.gain + added - diffusive);
    }
  });
  fill_halos(a);
  Field& excess = scratch_[2];
  for_each_cell(a, [&](const Index& node, std::size_t /*i*/, std::array<int, 2> jumps) {
    const auto after = [&](const Index& from) {
      const double up = scratch_[1][from];
      const double down = scratch_[0][shifted(from, a, 1)];
      // A fixed rate does not know its noise.
      return steers ? (up - down) / 2 : upwinding[from] * (up + down);
    };
    excess[node] = jumps[0] < 0 || jumps[1] < 0 ? NAN : after(node) - after(shifted(node, a, -1));
  });
  fill_halos(a);
  for_each_cell(a, [&](const Index& node, std::size_t i, std::array<int, 2> /*jumps*/) {
    if (std::isnan(excess[node]) || state.weights[i] == 0) return;
    const int ahead = upwinding[node] + upwinding[shifted(node, a, -1)] > 0 ? 1 : -1;
    defects[i] -= koren_limiter(excess[node], excess[shifted(node, a, ahead)]) / state.weights[i];
  });
}

Point Defects::along_faces(const Flows& flows, const Flows::State& state, std::size_t first,
                           Corrections& corrections) {
  const Flows::Policy& policy = flows.of_mass();
  prices_.load(policy.prices);
  prices_.fill_halo(grid_.on_all_axes(1));
  Jumps jumps(grid_);
  for (int a = 0; a < grid_.dimension(); ++a) {
    for_each_cell(a, [&](const Index& node, std::size_t i, std::array<int, 2> found) {
      for (int side = 0; side < 2; ++side) {
        if (found[side] < 0) continue;
        const Flows::Choice& choice = policy.choices[found[side]];
        const bool at_limit = policy.prices[i] > transitions_.prices()[i];
        const double added =
            at_limit ? 0 : choice.slope * choice.difference * price_ratio(node, 2 * a + side);
        jumps.rates[2 * a + side][i] = std::max(choice.rate + added, choice.rate / 2);
      }
    });
  }
  std::vector<double> masses(state.density.size());
  for (std::size_t i = 0; i < masses.size(); ++i)
    masses[i] = state.weights[i] * std::max(state.density[i], 0.0);
  fluxes_.value().take(jumps);
  fluxes_->apply(masses, jumps);
  const bool plays = transitions_.population().plays();
  const std::span<double> defects =
      plays ? std::span(corrections.hamiltonian).subspan(first, masses.size())
            : std::span<double>();
  std::ranges::fill(defects, 0);
  Point sums{};
  for (int a = 0; a < grid_.dimension(); ++a) {
    for_each_cell(a, [&](const Index& node, std::size_t i, std::array<int, 2> found) {
      for (int side = 0; side < 2; ++side) {
        const double rate = found[side] < 0 ? 0 : policy.choices[found[side]].rate;
        corrections.fluxes[2 * a + side][first + i] =
            rate > 0 ? std::min(jumps.rates[2 * a + side][i] / rate, flux_factors[1]) : 1;
      }
      if (found[1] >= 0 && std::abs(fluxes_->upwinding(a)[node]) > dominant) sums[a] += masses[i];
    });
    if (plays) add_hamiltonian(a, flows, state, defects);
  }
  return sums;
}

double Defects::at_nodes(int a, const Flows& flows, const Flows::State& state, std::size_t first,
                         Corrections& corrections) {
  const std::vector<Flows::Choice>& choices = flows.best.choices;
  const auto difference = [&](int k) {
    return choices[k].difference / transitions_.all()[k].value_factor;
  };
  const auto gap = [&](const Index& node, int side) { return grid_.gap(a, node[a] + side - 1); };
  Field& curvature = scratch_[2];
  std::vector<double> upwinding(state.density.size());
  double sum = 0;
  for_each_cell(a, [&](const Index& node, std::size_t i, std::array<int, 2> jumps) {
    double rates = 0;
    double noises = 0;
    double drift = 0;
    double excess = 0;
    for (int side = 0; side < 2; ++side) {
      scratch_[side][node] = 0;
      if (jumps[side] < 0) continue;
      const double rate = choices[jumps[side]].rate;
      const double noise = flows.steered.noises[jumps[side]];
      rates += rate;
      noises += noise;
      drift += (2 * side - 1) * rate * gap(node, side);
      excess += (rate - noise) * std::pow(gap(node, side), 2) / 2;
    }
    upwinding[i] = noises > 0 ? std::max(0.0, 1 - noises / rates) / 2 : 0.5;
    const double mass = state.weights[i] * std::max(state.density[i], 0.0);
    if (std::max(jumps[0], jumps[1]) >= 0 && upwinding[i] > dominant_at_nodes) sum += mass;
    curvature[node] = NAN;
    if (jumps[0] < 0 || jumps[1] < 0) return;
    scratch_[drift > 0 ? 1 : 0][node] = std::max(excess, 0.0) * mass / grid_.width(a, node[a]);
    curvature[node] = -(difference(jumps[0]) / gap(node, 0) + difference(jumps[1]) / gap(node, 1)) /
                      grid_.stretch(a, node[a]);
  });
  fill_halos(a);
  for_each_cell(a, [&](const Index& node, std::size_t i, std::array<int, 2> jumps) {
    for (int side = 0; side < 2; ++side) {
      double& of_value = corrections.differences[2 * a + side][first + i] = 1;
      double& of_flux = corrections.fluxes[2 * a + side][first + i] = 1;
      const int k = jumps[side];
      if (k < 0) continue;
      const Index ahead = shifted(node, a, 2 * side - 1);
      const Index behind = shifted(node, a, 1 - 2 * side);
      const double change = upwinding[i] * std::pow(gap(node, side), 2) *
                            limited_or_either(curvature[node], curvature[ahead],
                                              difference(k) / std::pow(gap(node, side), 2));
      if (difference(k) != 0)
        of_value = std::clamp(1 + change / difference(k), value_factors[0], value_factors[1]);
      const Field& excess = scratch_[side];
      const double added = limited_or_either(
          (excess[ahead] - excess[node]) / gap(node, side),
          jumps[1 - side] < 0 ? NAN : (excess[node] - excess[behind]) / gap(node, 1 - side),
          excess[node] / gap(node, side));
      if (const double flux = choices[k].rate * state.weights[i] * state.density[i]; flux > 0)
        of_flux = std::clamp(1 + added / flux, flux_factors[0], flux_factors[1]);
    }
  });
  return sum;
}

Point Defects::find(const Flows& flows, const Flows::State& state, std::size_t first,
                    Corrections& corrections) {
  if (fluxes_) return along_faces(flows, state, first, corrections);
  Point sums{};
  for (int a = 0; a < grid_.dimension(); ++a)
    sums[a] = at_nodes(a, flows, state, first, corrections);
  return sums;
}

}  // namespace fpk
