#include "space_time/system.hpp"

#include <cmath>

#include "grid/rows.hpp"
#include "model/analysis.hpp"
#include "model/controls.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Until steps are this short, none takes a density below this part of what it was.
constexpr double near = 1e-3;
constexpr double least_kept = 0.01;
/// A policy that goes round in circles for ever has no value, and a step that grows it by this
/// factor is noise.
constexpr double largest_growth = 1e4;
/// The search for named controls has rounding of its own.
constexpr double rounding_floor = 10;
/// Values alone, or densities alone, have nearly linear equations.
constexpr double linear_reduction = 1e-6;

}  // namespace

std::vector<double> sizes_of(const SpaceTimeLayout& layout, std::span<const double> path) {
  std::vector<double> bounds(2 * layout.parts().size(), -HUGE_VAL);
  for (int k = 0; k < std::ssize(layout.parts()); ++k) {
    const std::span<const double> values = layout.of(path, k);
    const auto [least, most] = std::ranges::minmax(values);
    bounds[2 * k] = most;
    bounds[2 * k + 1] = -least;
  }
  reduce({}, bounds);
  std::vector<double> sizes;
  for (std::size_t k = 0; k < layout.parts().size(); ++k) {
    const double largest = std::max(bounds[2 * k], bounds[2 * k + 1]);
    sizes.push_back(layout.parts()[k].is_value
                        ? std::max(bounds[2 * k] + bounds[2 * k + 1], 1e-3 * largest)
                        : largest);
  }
  return sizes;
}

/// For values alone, Newton's method is Howard's policy iteration.
Newton::Options SpaceTimeSystem::options(const Tolerance& tolerance, int most_steps) const {
  return {tolerance, most_steps, equations_.unknowns() == Unknowns::values,
          equations_.unknowns() < Unknowns::game ? linear_reduction : 0,
          has_named_controls(equations_.problem()) ? rounding_floor : 1};
}

bool SpaceTimeSystem::forgives(const Error& error) {
  const bool forgiven = std::ranges::any_of(all_terms(equations_.problem()), [&](const Term& term) {
    return term.place == error.place() && reads_populations(*term.coefficient);
  });
  if (forgiven) last_error_ = error;
  return forgiven;
}

/// A value that is still zero has the size of what it will pay, and an empty population that of its
/// likely mass.
void SpaceTimeSystem::choose_scales(std::span<const double> path,
                                    std::span<const double> residual) {
  scales_ = sizes_of(layout_, path);
  std::vector<double> paid(scales_.size());
  for (int k = 0; k < std::ssize(paid); ++k) {
    for (int n = 0; scales_[k] == 0 && n < layout_.levels(); ++n)
      paid[k] += rows::max_abs(layout_.of(residual, k, n).data(),
                               static_cast<int>(layout_.parts()[k].nodes));
  }
  reduce({}, paid);
  for (int k = 0; k < std::ssize(paid); ++k) {
    const SpaceTimeLayout::Part& part = layout_.parts()[k];
    const double mean = equations_.problem().populations[part.population].mass /
                        (part.grid->cell_volume() * node_count(part.grid->box()));
    scales_[k] = part.is_value ? std::max(scales_[k], paid[k]) : std::max(scales_[k], mean);
    if (scales_[k] == 0) scales_[k] = 1;
  }
}

void SpaceTimeSystem::scale(std::span<double> vector) const {
  for (int k = 0; k < std::ssize(scales_); ++k) {
    for (const double factor = 1 / scales_[k]; double& each : layout_.of(vector, k)) each *= factor;
  }
  for (double& each : layout_.numbers_of(vector)) each *= equations_.number_weight();
}

void SpaceTimeSystem::evaluate(std::span<double> path, std::span<double> residual) {
  if (scales_.empty() && equations_.unknowns() != Unknowns::values)
    equations_.numbers().calibrate(path);
  equations_.evaluate(path, residual);
  if (scales_.empty()) choose_scales(path, residual);
  scale(residual);
}

Distance SpaceTimeSystem::distance(std::span<const double> path,
                                   std::span<const double> trial) const {
  const std::vector<double> sizes = sizes_of(layout_, trial);
  std::array<double, 2> most{};
  for (int k = 0; k < std::ssize(sizes); ++k) {
    const double change = rows::distance(layout_.of(path, k), layout_.of(trial, k));
    if (k < layout_.populations()) most[0] = std::max(most[0], change);
    if (change > 0) most[1] = std::max(most[1], change / std::max(sizes[k], 1e-4 * scales_[k]));
  }
  reduce({}, most);
  return {most[0], most[1]};
}

Distance SpaceTimeSystem::confine(std::span<const double> path, std::span<double> trial) {
  equations_.numbers().confine(layout_.numbers_of(path), layout_.numbers_of(trial));
  return distance(path, trial);
}

bool SpaceTimeSystem::temper(std::span<const double> path, std::span<double> trial,
                             const Distance& whole, bool is_whole) {
  if (whole.relative > near && keeps_positive_) {
    for (std::size_t i = 0; i < layout_.density_size(); ++i)
      trial[i] = path[i] >= 0 ? std::max(trial[i], least_kept * path[i]) : trial[i];
    // If little else is left of the step, the solution itself undershoots.
    if (is_whole && distance(path, trial).relative < 0.2 * whole.relative) keeps_positive_ = false;
  }
  if (equations_.unknowns() != Unknowns::values) return true;
  const std::vector<double> before = sizes_of(layout_, path);
  const std::vector<double> after = sizes_of(layout_, trial);
  for (std::size_t k = layout_.populations(); k < after.size(); ++k) {
    if (before[k] > 0 && after[k] > largest_growth * std::max(before[k], scales_[k])) return false;
  }
  return true;
}

double SpaceTimeSystem::unsettled(std::span<const double> residual) const {
  const std::span<const double> numbers = layout_.numbers_of(residual);
  return rows::max_abs(numbers.data(), static_cast<int>(numbers.size())) /
         equations_.number_weight();
}

}  // namespace fpk
