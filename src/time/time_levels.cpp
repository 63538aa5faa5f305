#include "time/time_levels.hpp"

#include <cmath>
#include <map>

#include "model/openness.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// The sides of a jump are this far from it, as a part of its time.
constexpr double side = 1e-11;
/// A step is at most this part longer than the one beside it, and this part of the horizon.
constexpr double gentle = 0.3;
constexpr double longest = 0.05;
/// It is at least this part of the step that is there now, whose differences tell no more.
constexpr double shortest = 0.05;
/// The error of a step over its cube and the third derivative.
constexpr double error_constant = 1.0 / 3;

/// For each run of four of the levels, the largest third derivative of any part: in L1 over the
/// mass, or for a value where the mass is, over its own size. An error in a density that still
/// spreads has faded by the first snapshot. One in a density that may grow counts against its
/// present mass.
std::vector<double> third_derivatives(const Problem& problem, const SpaceTimeVector& path,
                                      const std::vector<int>& levels, double first_snapshot) {
  const SpaceTimeLayout& layout = path.layout;
  const std::vector<double>& times = layout.times();
  const std::size_t runs = levels.size() - 3;
  const std::size_t parts = layout.parts().size();
  std::vector<double> sums(2 * parts * runs);
  for (int k = 0; k < std::ssize(layout.parts()); ++k) {
    const SpaceTimeLayout::Part& part = layout.parts()[k];
    for (std::size_t run = 0; run < runs; ++run) {
      const auto time = [&](std::size_t j) {
        return times[levels[run + j]] -
               (part.is_value && !part.is_myopic && run + j + 1 == levels.size()
                    ? layout.last_stretch()
                    : 0);
      };
      std::array<double, 4> weights{6, 6, 6, 6};
      std::array<const double*, 4> values{};
      for (std::size_t j = 0; j < 4; ++j) {
        values[j] = layout.of(path.values, k, levels[run + j]).data();
        for (std::size_t l = 0; l < 4; ++l) weights[j] /= l != j ? time(j) - time(l) : 1;
      }
      const std::span<const double> density =
          layout.of(path.values, part.population, levels[run + 1]);
      double* sum = &sums[2 * (k * runs + run)];
      for (std::size_t i = 0; i < part.nodes; ++i) {
        const double third = weights[0] * values[0][i] + weights[1] * values[1][i] +
                             weights[2] * values[2][i] + weights[3] * values[3][i];
        const double weight =
            layout.weights(k)[i] * (part.is_value ? density[i] : 1) * part.grid->cell_volume();
        sum[0] += weight * std::abs(third);
        sum[1] += weight * std::abs(values[1][i]);
      }
    }
  }
  reduce(sums, {});
  std::vector<double> largest(runs);
  for (std::size_t k = 0; k < parts; ++k) {
    const bool is_value = layout.parts()[k].is_value;
    const bool grows = !is_value && may_regrow(problem, problem.populations[k]);
    double size = is_value ? 0 : 1e-6 * problem.populations[k].mass;
    for (std::size_t run = 0; run < runs; ++run)
      size = std::max(size, sums[2 * (k * runs + run) + 1]);
    for (std::size_t run = 0; size > 0 && run < runs; ++run) {
      const double lasting = is_value ? 1 : std::min(1.0, times[levels[run + 2]] / first_snapshot);
      largest[run] = std::max(
          largest[run], lasting * sums[2 * (k * runs + run)] /
                            (grows ? std::max(sums[2 * (k * runs + run) + 1], 1e-9 * size) : size));
    }
  }
  return largest;
}

}  // namespace

TimeLevels::TimeLevels(std::vector<double> snapshots, const std::vector<double>& breakpoints)
    : marks_(std::move(snapshots)), first_snapshot_(marks_.size() > 1 ? marks_[1] : 0) {
  const double end = marks_.back();
  for (const double mark : breakpoints) {
    if (mark > 0 && mark * (1 + 2 * side) < end)
      marks_.insert(marks_.end(), {mark * (1 - side), mark * (1 + side)});
  }
  std::ranges::sort(marks_);
  marks_.erase(std::unique(marks_.begin(), marks_.end()), marks_.end());
}

std::vector<double> TimeLevels::placed(const std::vector<double>& times,
                                       const std::vector<double>& steps) const {
  // A cone of gentle growth stands on each wish, and on each gap between two marks.
  std::map<double, double> lengths;
  for (std::size_t k = 0; k < times.size(); ++k)
    lengths[times[k]] = std::min(steps[k], longest * marks_.back());
  for (const double mark : marks_) lengths.try_emplace(mark, longest * marks_.back());
  for (std::size_t k = 1; k < marks_.size(); ++k) {
    if (is_jump(marks_[k - 1], marks_[k])) continue;
    for (const double mark : {marks_[k - 1], marks_[k]})
      lengths[mark] = std::min(lengths[mark], 2 * (marks_[k] - marks_[k - 1]));
  }
  const auto spread = [](auto first, auto last) {
    for (auto next = std::next(first); next != last; ++first, ++next)
      next->second =
          std::min(next->second, first->second + gentle * std::abs(next->first - first->first));
  };
  spread(lengths.begin(), lengths.end());
  spread(lengths.rbegin(), lengths.rend());

  // The steps that a stretch needs, and the place within it that takes some of them.
  const auto slope = [](auto from) {
    return (std::next(from)->second - from->second) / (std::next(from)->first - from->first);
  };
  const auto needed = [&](auto from) {
    const double width = std::next(from)->first - from->first;
    const double growth = slope(from) * width / from->second;
    return width / from->second * (std::abs(growth) > 1e-9 ? std::log1p(growth) / growth : 1);
  };
  const auto after = [&](auto from, double count) {
    const double power = slope(from) * count;
    return from->first +
           from->second * count * (std::abs(power) > 1e-9 ? std::expm1(power) / power : 1);
  };
  std::vector<double> levels{0};
  for (std::size_t k = 1; k < marks_.size(); ++k) {
    auto from = lengths.find(marks_[k - 1]);
    double total = 0;
    for (auto each = from; each->first < marks_[k]; ++each) total += needed(each);
    const int count = total < 0.7 ? 1 : 2 * static_cast<int>(std::ceil(total / 2 - 0.1));
    double passed = 0;
    for (int j = 1; j < count; ++j) {
      while (passed + needed(from) < total * j / count) passed += needed(from++);
      levels.push_back(after(from, total * j / count - passed));
    }
    levels.push_back(marks_[k]);
  }
  return levels;
}

std::vector<double> TimeLevels::first() const {
  const double end = marks_.back();
  return placed({0, 0.15 * end, 0.85 * end, end}, {0.005 * end, end, end, 0.01 * end});
}

std::vector<double> TimeLevels::fitted(const Problem& problem, const SpaceTimeVector& path,
                                       double tolerance, int most) const {
  const std::vector<double>& all = path.layout.times();
  std::vector<int> levels{0};
  for (int n = 1; n < path.layout.levels(); ++n) {
    if (!is_jump(all[n - 1], all[n])) levels.push_back(n);
  }
  const std::vector<double> third = third_derivatives(problem, path, levels, first_snapshot_);
  std::vector<double> times;
  std::vector<double> roots;
  std::vector<double> widths;
  double integral = 0;
  for (int k = 0; k < std::ssize(levels); ++k) {
    const auto run = [&](int first) {
      return third[std::clamp<int>(first, 0, static_cast<int>(third.size()) - 1)];
    };
    times.push_back(all[levels[k]]);
    roots.push_back(std::cbrt(std::max(run(k - 2), run(k - 1))) + 1e-3 / marks_.back());
    widths.push_back((all[levels[std::min<std::size_t>(k + 1, levels.size() - 1)]] -
                      all[levels[std::max(k - 1, 0)]]) /
                     2);
    integral += roots.back() * widths.back();
  }
  // The best steps are in inverse proportion to those roots.
  double count =
      std::clamp(integral * std::sqrt(integral * error_constant / tolerance), 1.0, 1.0 * most);
  for (;; count *= 0.8) {
    std::vector<double> steps;
    for (std::size_t k = 0; k < times.size(); ++k)
      steps.push_back(std::max(integral / (count * roots[k]), shortest * widths[k]));
    // The first step each way is of first order.
    steps.front() /= 3;
    steps.back() /= 3;
    std::vector<double> found = placed(times, steps);
    if (found.size() <= most + marks_.size() || count < 2) return found;
  }
}

std::vector<double> TimeLevels::halved(const std::vector<double>& times) const {
  std::vector<double> kept;
  bool skips = false;
  for (const double time : times) {
    skips = skips && !std::ranges::binary_search(marks_, time);
    if (!skips) kept.push_back(time);
    skips = !skips;
  }
  return kept;
}

}  // namespace fpk
