#include "space_time/backward_differences.hpp"

#include <cmath>

namespace fpk {
namespace {

/// A step that is this much longer than the one before starts afresh.
constexpr double largest_ratio = 4;

}  // namespace

BackwardDifferences::BackwardDifferences(const SpaceTimeLayout& layout, std::vector<double> calm,
                                         double bdf2_weight)
    : layout_(layout), calm_(std::move(calm)) {
  std::vector<double> times = layout.times();
  const auto gap = [&](int level, int way) {
    return level + way < 0 || level + way >= layout.levels()
               ? 0
               : std::abs(times[level + way] - times[level]);
  };
  for (const int way : {-1, 1}) {
    if (way > 0) times.back() -= layout.last_stretch();
    for (int n = 0; n < layout.levels(); ++n) {
      const double length = gap(n, way) > 0 ? gap(n, way) : layout.last_stretch();
      const double before = gap(n, way) > 0 && (way > 0 || n > 2) ? gap(n + way, way) : 0;
      const double ratio = length <= largest_ratio * before ? length / before : 0;
      const double part = bdf2_weight * ratio * ratio / (1 + 2 * ratio);
      formulas_[way > 0 ? 1 : 0].push_back({length - part * before, part, length, ratio});
    }
  }
}

template <class Visitor>
void BackwardDifferences::for_each_term(std::span<const double> path, int part, int level,
                                        Visitor&& visit) const {
  const bool is_value = layout_.parts()[part].is_value;
  const auto [step, bdf2_weight, length, ratio] = formulas_[is_value ? 1 : 0][level];
  const auto back = [&](int lag) {
    return layout_.of(path, part,
                      std::clamp(is_value ? level + lag : level - lag, 0, layout_.levels() - 1));
  };
  const std::array known{back(0), back(1), back(2)};
  const double calm = calm_[part] * length;
  for (std::size_t i = 0; i < known[0].size(); ++i) {
    const double now = known[0][i] - known[1][i];
    const double before = known[1][i] - known[2][i];
    if (layout_.parts()[part].is_myopic) {
      visit(i, 0, {0, 0, 0});
    } else if (is_value && level + 1 == layout_.levels()) {
      visit(i, known[0][i], {1, 0, 0});
    } else if (!is_value || bdf2_weight == 0) {
      visit(i, now - bdf2_weight * before, {1, -1 - bdf2_weight, bdf2_weight});
    } else {
      const double expected = ratio * before;
      const double size = 1 / (now * now + expected * expected + calm * calm + 1e-300);
      const double bend = now - expected;
      const double unlike = bend * bend * size;
      const double alike = 1 - unlike;
      const double part_of_bend = bdf2_weight / ratio * alike;
      const double by_now =
          step / length + part_of_bend * (alike - 4 * unlike * (1 - bend * now * size));
      const double by_before =
          -ratio * part_of_bend * (alike - 4 * unlike * (1 + bend * expected * size));
      visit(i, step / length * now + part_of_bend * alike * bend,
            {by_now, by_before - by_now, -by_before});
    }
  }
}

void BackwardDifferences::add(std::span<const double> path, std::span<const char> /*active*/,
                              std::span<double> residual) {
  for (int k = 0; k < std::ssize(layout_.parts()); ++k) {
    const std::vector<double>& weights = layout_.weights(k);
    for (int n = layout_.parts()[k].is_value ? 0 : 1; n < layout_.levels(); ++n) {
      const std::span<double> out = layout_.of(residual, k, n);
      for_each_term(path, k, n,
                    [&](std::size_t i, double term, const std::array<double, 3>& /*derivatives*/) {
                      out[i] += weights[i] * term;
                    });
    }
  }
}

void BackwardDifferences::derivatives(std::span<const double> path, int part, int level,
                                      std::span<std::array<double, 3>> by_node) const {
  for_each_term(path, part, level,
                [&](std::size_t i, double /*term*/, const std::array<double, 3>& found) {
                  by_node[i] = found;
                });
}

}  // namespace fpk
