#include "space_time/steady_terms.hpp"

#include <cmath>

#include "model/openness.hpp"
#include "parallel/reduction.hpp"

namespace fpk {

SteadyTerms::SteadyTerms(const Problem& problem, const SpaceTimeLayout& layout, double step,
                         const std::vector<double>& masses)
    : layout_(layout), step_(step) {
  for (const std::vector<int>& switching_group : switching_groups(problem)) {
    Group densities{switching_group, 0, only_leaks(problem, switching_group)};
    Group values;
    for (const int p : switching_group) {
      densities.mass += masses[p];
      if (is_ergodic(problem, p)) values.parts.push_back(layout.value_of(p));
    }
    if (!gains_mass(problem, switching_group)) groups_.push_back(densities);
    if (!values.parts.empty()) groups_.push_back(values);
  }
}

const SteadyTerms::Group* SteadyTerms::group_of(int part) const {
  const auto found = std::ranges::find_if(
      groups_, [&](const Group& group) { return std::ranges::count(group.parts, part) > 0; });
  return found != groups_.end() ? &*found : nullptr;
}

double SteadyTerms::shift(int part) const { return group_of(part) != nullptr ? 1 : 1e-6; }

std::array<double, 3> SteadyTerms::sums(const Group& group, std::span<const char> active,
                                        std::span<const double> unknowns,
                                        std::span<const double> terms) const {
  std::array<double, 3> found{};
  for (const int k : group.parts) {
    const std::vector<double>& weights = layout_.weights(k);
    for (std::size_t i = 0, at = layout_.parts()[k].start; i < weights.size(); ++i, ++at) {
      if (active[at] != 0)
        found = {found[0] + weights[i] * unknowns[at], found[1] + (group.leaks ? terms[at] : 0),
                 found[2] + weights[i]};
    }
  }
  reduce(found, {});
  return found;
}

void SteadyTerms::add(std::span<const double> path, std::span<const char> active,
                      std::span<double> residual) {
  for (Group& group : groups_) {
    const auto [total, terms, volume] = group.sums = sums(group, active, path, residual);
    for (const int k : group.parts) {
      const std::vector<double>& weights = layout_.weights(k);
      for (std::size_t i = 0, at = layout_.parts()[k].start; i < weights.size(); ++i, ++at)
        residual[at] +=
            weights[i] *
            (group.mass > 0 ? path[at] * (total - group.mass - terms) / total : total / volume);
    }
  }
}

void SteadyTerms::correct(std::span<const double> path, std::span<const char> active,
                          std::span<const double> change, std::span<double> product) const {
  for (int k = 0; k < std::ssize(layout_.parts()); ++k) {
    const std::vector<double>& weights = layout_.weights(k);
    const double by = shift(k);
    for (std::size_t i = 0, at = layout_.parts()[k].start; i < weights.size(); ++i, ++at)
      product[at] -= by * weights[i] * change[at];
  }
  for (const Group& group : groups_) {
    const auto [total, terms, volume] = sums(group, active, change, product);
    const double factor =
        group.mass > 0 ? (group.sums[0] - group.mass - group.sums[1]) / group.sums[0] : 0;
    for (const int k : group.parts) {
      const std::vector<double>& weights = layout_.weights(k);
      for (std::size_t i = 0, at = layout_.parts()[k].start; i < weights.size(); ++i, ++at) {
        product[at] +=
            weights[i] *
            (group.mass > 0
                 ? factor * change[at] + path[at] * (total - terms - factor * total) / group.sums[0]
                 : total / volume);
      }
    }
  }
}

double SteadyTerms::decay_rate(int population) const {
  const Group* group = group_of(population);
  return group != nullptr && group->leaks ? group->sums[1] / (step_ * group->sums[0]) : NAN;
}

double SteadyTerms::ergodic_cost(int population) const {
  const Group* group = group_of(layout_.value_of(population));
  return group != nullptr ? group->sums[0] / (step_ * group->sums[2]) : NAN;
}

}  // namespace fpk
