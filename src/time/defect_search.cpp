// How a SpaceTimeSearch takes a solution to second order where drift dominates.

#include <fmt/format.h>

#include <cmath>

#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"
#include "time/space_time_search.hpp"

namespace fpk {
namespace {

/// Flows are corrected if drift dominates for this part of a population.
constexpr double least_dominated = 0.01;
/// Each round gains an order where the solution is smooth, and a factor of two elsewhere. They end
/// with a change of this part of the accuracy.
constexpr int fewest_rounds = 2;
constexpr int most_rounds = 8;
constexpr double settled = 0.3;
/// What a round leaves goes into the next defects, and differs between numbers of ranks.
constexpr Tolerance of_a_round{.relative = 1e-5};

/// The largest L1 change of a density or a value at any level, as a part of its largest integral.
double change_between(const SpaceTimeLayout& layout, std::span<const double> one,
                      std::span<const double> other) {
  std::vector<double> sums;
  for (int k = 0; k < std::ssize(layout.parts()); ++k) {
    for (int n = 0; n < layout.levels(); ++n) {
      const std::span<const double> before = layout.of(one, k, n);
      const std::span<const double> after = layout.of(other, k, n);
      const std::span<const double> density = layout.of(other, layout.parts()[k].population, n);
      std::array<double, 2> own{};
      for (std::size_t i = 0; i < after.size(); ++i) {
        const double weight =
            layout.weights(k)[i] * (layout.parts()[k].is_value ? std::abs(density[i]) : 1);
        own = {own[0] + weight * std::abs(after[i] - before[i]),
               own[1] + weight * std::abs(after[i])};
      }
      sums.insert(sums.end(), own.begin(), own.end());
    }
  }
  reduce(sums, {});
  double worst = 0;
  for (auto next = sums.begin(); next != sums.end();) {
    std::array<double, 2> most{};
    for (int n = 0; n < layout.levels(); ++n, next += 2)
      most = {std::max(most[0], next[0]), std::max(most[1], next[1])};
    if (most[1] > 0) worst = std::max(worst, most[0] / most[1]);
  }
  return worst;
}

}  // namespace

/// From a path that has converged. A round that does not is taken back, and so is one that is
/// stopped, since a restart would lack the path that it began with.
bool SpaceTimeSearch::correct_defects(const Tolerance& tolerance) {
  SpaceTimeGenerators& generators = equations_->generators();
  const auto solve_again = [&](const Tolerance& wanted) {
    if (!options_.sweeps_only()) return attempt_or_return(wanted);
    move_on(true);
    return learn(tolerance, options_.most_iterations);
  };
  bool has_tried = false;
  while (!rounds_are_over_ && corrects_ != false) {
    auto [corrections, dominated] = generators.find_corrections(path_->values);
    if (!corrects_) corrects_ = dominated > least_dominated;
    if (!*corrects_) break;
    const std::vector<double> start = path_->values;
    std::vector<Corrections> last = generators.corrections();
    generators.set_corrections(std::move(corrections));
    const auto take_back = [&, gains = gains_] {
      in_round_ = false;
      gains_ = gains;
      path_->values = start;
      generators.set_corrections(std::move(last));
    };
    bool converged = false;
    has_tried = true;
    try {
      in_round_ = true;
      converged = solve_again(of_a_round);
      in_round_ = false;
    } catch (const Stopped&) {
      take_back();
      throw;
    }
    if (converged) {
      ++rounds_;
      rounds_are_over_ =
          rounds_ >= most_rounds ||
          (rounds_ >= fewest_rounds &&
           change_between(path_->layout, start, path_->values) < settled * options_.accuracy);
      (*monitor_)(nullptr, NAN, true);
      continue;
    }
    take_back();
    if (is_spent()) return false;
    rounds_are_over_ = true;
  }
  return !has_tried || options_.sweeps_only() || solve_again(tolerance) || solve_game(tolerance);
}

void SpaceTimeSearch::archive_corrections(Archive& whole) {
  SubArchive archive(whole, "corrections.");
  if (!archive.includes("needed", corrects_.has_value())) return;
  bool needed = corrects_.value_or(false);
  archive.number("needed", needed);
  corrects_ = needed;
  archive.number("rounds", rounds_);
  archive.number("over", rounds_are_over_);
  if (rounds_ == 0) return;
  SpaceTimeGenerators& generators = equations_->generators();
  std::vector<Corrections> all =
      archive.restoring() ? generators.neutral_corrections() : generators.corrections();
  for (std::size_t p = 0; p < all.size(); ++p) {
    int count = 0;
    const auto list = [&](std::vector<double>& values) {
      archive.trajectory(fmt::format("{}.{}", p, count++),
                         {*equations_->layout().parts()[p].grid, values});
    };
    std::ranges::for_each(all[p].fluxes, list);
    std::ranges::for_each(all[p].differences, list);
    if (!all[p].hamiltonian.empty()) list(all[p].hamiltonian);
  }
  if (archive.restoring()) generators.set_corrections(std::move(all));
}

}  // namespace fpk
