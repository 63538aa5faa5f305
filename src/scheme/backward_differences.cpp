#include "scheme/backward_differences.hpp"

#include <cmath>

#include "model/openness.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A step that is this much longer than the one before starts afresh, by the implicit Euler method.
constexpr double largest_ratio = 4;
/// A factor this near to one needs no derivative.
constexpr double unscaled = 1e-10;

struct Right {
  double value;
  double by_last;
  double by_before;
};

Right right_side(double last, double before, double memory) {
  const double fall = memory * (before - last);
  if (2 * fall <= last) return {last - fall, 1 + memory, -memory};
  const double ratio = last / (2 * fall);
  return {last * ratio / 2, ratio * (1 + memory * ratio), -memory * ratio * ratio};
}

}  // namespace

BackwardDifferences::BackwardDifferences(const Problem& problem, const PathLayout& layout)
    : layout_(layout), families_(layout.populations()) {
  const std::vector<double>& times = layout.times();
  const auto gap = [&](int level, int way) {
    return level + way < 0 || level + way >= layout.levels()
               ? 0
               : std::abs(times[level + way] - times[level]);
  };
  for (const int way : {-1, 1}) {
    for (int n = 0; n < layout.levels(); ++n) {
      const double step = gap(n, way);
      const double ratio =
          step > 0 && step <= largest_ratio * gap(n + way, way) ? step / gap(n + way, way) : 0;
      // The value at the end is its cost.
      formulas_[way > 0 ? 1 : 0].push_back(
          {step > 0 ? step * (1 + ratio) / (1 + 2 * ratio) : 1, ratio * ratio / (1 + 2 * ratio)});
    }
  }
  const std::vector<std::vector<int>> all = families(problem);
  for (int f = 0; f < std::ssize(all); ++f) {
    for (const int p : all[f]) families_[p] = f;
  }
  masses_.resize(all.size() * times.size());
}

template <class Visitor>
void BackwardDifferences::for_each_right_side(std::span<const double> path, int p, int level,
                                              Visitor&& visit) const {
  const std::span<const double> last = layout_.of(path, p, level - 1);
  const std::span<const double> before = layout_.of(path, p, std::max(level - 2, 0));
  const double memory = formula(false, level).memory;
  for (std::size_t i = 0; i < last.size(); ++i) visit(i, right_side(last[i], before[i], memory));
}

void BackwardDifferences::add(std::span<const double> path, std::span<const char> /*active*/,
                              std::span<double> residual) {
  const int levels = layout_.levels();
  std::vector<double> sums(2 * masses_.size());
  for (int p = 0; p < layout_.populations(); ++p) {
    const std::vector<double>& weights = layout_.weights(p);
    for (int n = 0; n < levels; ++n) {
      double* sum = &sums[2 * (families_[p] * levels + n)];
      sum[0] += layout_.weighed(p, layout_.of(path, p, n));
      double excess = 0;
      const double memory = formula(false, n).memory;
      if (memory == 0) continue;
      const std::span<const double> last = layout_.of(path, p, n - 1);
      const std::span<const double> before = layout_.of(path, p, n - 2);
      for_each_right_side(path, p, n, [&](std::size_t i, const Right& right) {
        excess += weights[i] * (right.value - (last[i] - memory * (before[i] - last[i])));
      });
      sum[1] += excess;
    }
  }
  reduce(sums, {});
  for (std::size_t k = 0; k < masses_.size(); ++k) {
    const int n = static_cast<int>(k % levels);
    if (n == 0) continue;
    const double last = sums[2 * k - 2];
    const double before = sums[2 * k - (n > 1 ? 4 : 2)];
    const double memory = formula(false, n).memory;
    const double right = last - memory * (before - last) + sums[2 * k + 1];
    masses_[k] = {last, before, right,
                  right > 0 ? right_side(last, before, memory).value / right : 1};
  }
  for (int k = 0; k < std::ssize(layout_.parts()); ++k) {
    const std::vector<double>& weights = layout_.weights(k);
    for (int n = k < layout_.populations() ? 1 : 0; n < levels; ++n) {
      const std::span<const double> now = layout_.of(path, k, n);
      const std::span<double> out = layout_.of(residual, k, n);
      if (k < layout_.populations()) {
        for_each_right_side(path, k, n,
                            [&, factor = masses(k, n).factor](std::size_t i, const Right& right) {
                              out[i] += weights[i] * (now[i] - factor * right.value);
                            });
        continue;
      }
      const std::span<const double> next = layout_.of(path, k, std::min(n + 1, levels - 1));
      const std::span<const double> later = layout_.of(path, k, std::min(n + 2, levels - 1));
      const double memory = formula(true, n).memory;
      for (std::size_t i = 0; i < now.size(); ++i)
        out[i] += weights[i] *
                  (n + 1 < levels ? now[i] - next[i] - memory * (next[i] - later[i]) : now[i]);
    }
  }
}

std::array<double, 3> BackwardDifferences::derivatives(std::span<const double> path, int part,
                                                       int level, std::size_t node) const {
  const double weight = layout_.weights(part)[node];
  const bool is_value = part >= layout_.populations();
  const double memory = formula(is_value, level).memory;
  if (is_value)
    return {weight, level + 1 < layout_.levels() ? -weight * (1 + memory) : 0, weight * memory};
  const Right right = right_side(layout_.of(path, part, level - 1)[node],
                                 layout_.of(path, part, std::max(level - 2, 0))[node], memory);
  const double factor = weight * masses(part, level).factor;
  return {weight, -factor * right.by_last, -factor * right.by_before};
}

void BackwardDifferences::correct(std::span<const double> path, std::span<const char> /*active*/,
                                  std::span<const double> change, std::span<double> product) const {
  const auto is_scaled = [](const Masses& each) { return std::abs(each.factor - 1) > unscaled; };
  if (std::ranges::none_of(masses_, is_scaled)) return;
  const auto for_each_scaled = [&](const auto& visit) {
    for (int p = 0; p < layout_.populations(); ++p) {
      for (int n = 2; n < layout_.levels(); ++n) {
        if (is_scaled(masses(p, n))) visit(p, n, families_[p] * layout_.levels() + n);
      }
    }
  };
  std::vector<double> changes(masses_.size());  // Of the factors.
  for_each_scaled([&](int p, int n, int k) {
    const Masses& found = masses_[k];
    const Right whole = right_side(found.last, found.before, formula(false, n).memory);
    const std::span<const double> last = layout_.of(change, p, n - 1);
    const std::span<const double> before = layout_.of(change, p, n - 2);
    double sum = 0;
    for_each_right_side(
        path, p, n, [&, &weights = layout_.weights(p)](std::size_t i, const Right& right) {
          sum += weights[i] * ((whole.by_last - found.factor * right.by_last) * last[i] +
                               (whole.by_before - found.factor * right.by_before) * before[i]);
        });
    changes[k] += sum / found.right;
  });
  reduce(changes, {});
  for_each_scaled([&](int p, int n, int k) {
    const std::span<double> out = layout_.of(product, p, n);
    for_each_right_side(
        path, p, n,
        [&, &weights = layout_.weights(p), change = changes[k]](std::size_t i, const Right& right) {
          out[i] -= weights[i] * change * right.value;
        });
  });
}

double BackwardDifferences::carried(int population, int level) const {
  const Masses& found = masses(population, level);
  const double memory = formula(false, level).memory;
  if (2 * memory * (found.before - found.last) <= found.last) return memory;
  return (right_side(found.last, found.before, memory).value - found.last) /
         (found.last - found.before);
}

}  // namespace fpk
