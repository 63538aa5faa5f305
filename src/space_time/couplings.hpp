#pragma once

#include <cmath>

#include "evaluation/couplings.hpp"
#include "model/analysis.hpp"
#include "model/monotony.hpp"
#include "space_time/vector.hpp"

namespace fpk {

/// What coefficients read along a path, whose densities are known at all times. They see zero where
/// one undershoots. If a coefficient has a pole there, as log(m) has, they see (m + sqrt(m^2 +
/// e^2)) / 2 in its place, with a trace e that vanishes at second order. Calls that are not const
/// are collective.
class SpaceTimeCouplings {
 public:
  SpaceTimeCouplings(const Problem& problem, const SpaceTimeLayout& layout)
      : layout_(layout), couplings_(problem, layout.grids()) {
    for (const Population& population : problem.populations) {
      shown_.push_back(layout.grids().density(population.density.index, population.box));
      traces_.push_back(has_pole_at_zero(problem, population.density)
                            ? typical_value(problem, population, population.density,
                                            trace / std::pow(most_cells(population.box), 2))
                            : 0);
    }
  }

  /// `numbers` may be empty. Both must stay as they are for as long as levels are shown.
  void follow(std::span<const double> path, std::span<const double> numbers) {
    path_ = path;
    numbers_ = numbers;
    couplings_.survey(layout_.levels(), [&](std::size_t level) { show(static_cast<int>(level)); });
  }

  /// A coefficient may have a switch or a pole at the very end, so that level is taken just before.
  void show(int level) {
    for (int p = 0; p < layout_.populations(); ++p) {
      const double* density = layout_.of(path_, p, level).data();
      for_each_row(shown_[p].grid().owned(), [&](const Row& row) {
        double* out = shown_[p].at(row.first);
        for (int i = 0; i < row.count; ++i) out[i] = seen(p, density[i]);
        density += row.count;
      });
    }
    if (!numbers_.empty()) couplings_.set_numbers(layout_.at_level(numbers_, level));
    couplings_.set(layout_.times()[level] * (level + 1 < layout_.levels() ? 1 : 1 - 1e-13), shown_);
  }

  /// What coefficients see of a density, and the derivative of that.
  double seen(int p, double density) const {
    if (traces_[p] == 0) return std::max(density, 0.0);
    const double root = std::hypot(density, traces_[p]);
    return density > 0 ? (density + root) / 2 : traces_[p] * (traces_[p] / (root - density)) / 2;
  }
  double slope(int p, double density) const {
    return traces_[p] == 0 ? (density >= 0 ? 1 : 0)
                           : seen(p, density) / std::hypot(density, traces_[p]);
  }

  CouplingValues& coupling_values() { return couplings_; }

 private:
  /// Times the mean density, over the square of the cells along an axis.
  static constexpr double trace = 4;

  const SpaceTimeLayout& layout_;
  Couplings couplings_;
  std::vector<Field> shown_;
  std::vector<double> traces_;
  std::span<const double> path_;
  std::span<const double> numbers_;
};

}  // namespace fpk
