#include "finite_volume/stagger.hpp"

#include <algorithm>

#include "parallel/reduction.hpp"

namespace fpk {

void Stagger::set(std::vector<double> offsets) {
  const bool any = std::ranges::any_of(offsets, [](double offset) { return offset != 0; });
  offsets_ = global_max(any ? 1 : 0) > 0 ? std::move(offsets) : std::vector<double>();
  ++revision_;
}

void Stagger::spread(std::span<const double> values, double past_walls) const {
  places_.assign(lattice_.places(), past_walls);
  for (std::size_t i = 0; i < values.size(); ++i) places_[lattice_.owned()[i]] = values[i];
  lattice_.fetch(places_);
}

void Stagger::interpolate(std::span<double> values) const {
  if (!is_on()) return;
  spread(values, 0);
  for (std::size_t i = 0; i < values.size(); ++i) values[i] = between(i, places_);
}

void Stagger::return_to_nodes(std::span<double> values) const {
  if (!is_on()) return;
  spread(values, NAN);
  for (std::size_t i = 0; i < values.size(); ++i) {
    const double below = values[i] - places_[lattice_.owned()[i] - 1];
    const double above = places_[lattice_.owned()[i] + 1] - values[i];
    values[i] -= offsets_[i] * std::clamp(0.0, std::fmin(below, above), std::fmax(below, above));
  }
}

void Stagger::share_out(std::span<double> density, std::span<const double> weights) const {
  if (!is_on()) return;
  places_.assign(lattice_.places(), 0);
  for (std::size_t i = 0; i < density.size(); ++i) {
    places_[ahead(i)] += part(i) * weights[i] * density[i];
    density[i] *= 1 - part(i);
  }
  lattice_.add(places_);
  for (std::size_t i = 0; i < density.size(); ++i) {
    if (weights[i] > 0) density[i] += places_[lattice_.owned()[i]] / weights[i];
  }
}

}  // namespace fpk
