#include "space_time/scalar_unknowns.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "evaluation/nudged.hpp"
#include "grid/rows.hpp"
#include "model/controls.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A step takes a price at most this part of the way to a bound.
constexpr double boldest = 0.8;
/// Initial data may miss a market by this part of its terms.
constexpr double unbalanced = 0.01;

}  // namespace

ScalarUnknowns::ScalarUnknowns(SpaceTimeGenerators& generators, const SpaceTimeLayout& layout)
    : generators_(generators),
      layout_(layout),
      inputs_(unknown_numbers(generators.problem())),
      integrals_(layout.populations()),
      sizes_(inputs_.size(), 1),
      row_sizes_(sizes_) {
  const Problem& problem = generators.problem();
  for (const Price& price : problem.prices) clears_.emplace_back(term_of(problem, price));
  for (int k = prices(); k < layout.numbers(); ++k)
    integrals_[problem.moments[inputs_[k].index].population.index].push_back(k);
}

/// A moment may be near zero by symmetry, so its size is that of its integrand.
double ScalarUnknowns::size_of(const Input& input) {
  const Problem& problem = generators_.problem();
  if (input.kind == Input::Kind::price) {
    const double guess = std::abs(problem.prices[input.index].guess);
    const double size = std::max(guess, std::abs(generators_.coupling_values().number(input)));
    return guess > 0 || size > 1e-8 ? size : 1;
  }
  const Moment& moment = problem.moments[input.index];
  const int p = moment.population.index;
  const Grid& grid = *layout_.parts()[p].grid;
  double most = 0;
  if (reads_controls(moment.of)) {
    const std::vector<double>& integrands = generators_.flows(p).steered.integrands;
    const std::size_t first =
        std::ranges::find(integrals_[p], input, [&](int k) { return inputs_[k]; }) -
        integrals_[p].begin();
    for (std::size_t i = first; i < integrands.size(); i += integrals_[p].size())
      most = std::max(most, std::abs(integrands[i]));
  } else {
    Sampler integrand(term_of(problem, moment), grid, layout_.grids().obstacles(p));
    integrand.update(generators_.coupling_values());
    for_each_row(grid.owned(), [&](const Row& row) {
      most = std::max(most, rows::max_abs(integrand.row(row), row.count));
    });
  }
  return 0.01 * global_max(most) * (moment.normalise ? 1 : problem.populations[p].mass) *
         (moment.over != Moment::Over::instant ? problem.end_time : 1);
}

void ScalarUnknowns::calibrate(std::span<const double> path) {
  if (inputs_.empty()) return;
  const Problem& problem = generators_.problem();
  std::ranges::fill(sizes_, 0);
  row_sizes_ = sizes_;
  generators_.follow(path);
  for (const int level : std::set{0, layout_.levels() / 2}) {
    generators_.show(level);
    const std::vector<double> plain = clears(generators_.coupling_values());
    for (int k = 0; k < layout_.numbers(); ++k) {
      double size = size_of(inputs_[k]);
      double terms = 0;
      if (k >= prices()) {
        const Moment& moment = problem.moments[inputs_[k].index];
        size *= (moment.normalise ? problem.populations[moment.population.index].mass : 1) /
                (moment.over != Moment::Over::instant ? problem.end_time : 1);
        terms = size = std::max(size, std::abs(layout_.number(path, k)[level]));
      } else {
        constexpr double nudge = 1e-7;
        for (const Input& input : problem.prices[k].clears.inputs()) {
          if (input == input::t) continue;
          Nudged coupling_values(
              generators_.coupling_values(), input,
              nudge *
                  std::max(size_of(input), std::abs(generators_.coupling_values().number(input))));
          terms += std::abs(clears(coupling_values)[k] - plain[k]) / nudge;
        }
        terms = std::max(terms, std::abs(plain[k]));
      }
      sizes_[k] = std::max(sizes_[k], size);
      row_sizes_[k] = std::max(row_sizes_[k], terms);
    }
  }
  std::ranges::replace(sizes_, 0.0, 1.0);
  std::ranges::replace(row_sizes_, 0.0, 1.0);
}

std::vector<double> ScalarUnknowns::clears(CouplingValues& coupling_values) {
  std::vector<double> found;
  for (PointSampler& sampler : clears_) {
    sampler.update(coupling_values);
    found.push_back(sampler.at({}));
  }
  return found;
}

void ScalarUnknowns::add(int level, std::span<double> residual) {
  const auto at = [&](int k) { return k * layout_.levels() + level; };
  int k = 0;
  for (const double excess : clears(generators_.coupling_values())) {
    residual[at(k)] = excess - (targets.empty() ? 0 : targets[at(k)]);
    ++k;
  }
  for (int p = 0; p < layout_.populations(); ++p) {
    const Flows::State state = generators_.state(p);
    const std::vector<double>& integrands = generators_.flows(p).steered.integrands;
    const std::size_t moments = integrals_[p].size();
    for (std::size_t m = 0; m < moments; ++m) {
      double& sum = residual[at(integrals_[p][m])] = 0;
      for (std::size_t i = 0; i < state.density.size(); ++i)
        sum += state.weights[i] * state.density[i] * integrands[i * moments + m];
    }
  }
}

void ScalarUnknowns::complete(std::span<const double> numbers, std::span<double> rest) const {
  const Problem& problem = generators_.problem();
  const std::size_t levels = layout_.levels();
  if (layout_.numbers() > prices()) reduce(rest.subspan(prices() * levels), {});
  for (int k = 0; k < layout_.numbers(); ++k) {
    const double volume = k < prices()
                              ? 0
                              : layout_.parts()[problem.moments[inputs_[k].index].population.index]
                                    .grid->cell_volume();
    for (std::size_t at = k * levels; at < (k + 1) * levels; ++at)
      rest[at] = (k < prices() ? rest[at] : numbers[at] - volume * rest[at]) / row_sizes_[k];
    // The initial data are given, so such a market says nothing of the first price.
    if (k < prices() && levels > 1 && answer_of(problem, problem.prices[k]) != Answer::at_once)
      rest[k * levels] = (numbers[k * levels] - numbers[k * levels + 1]) / sizes_[k];
  }
}

std::vector<std::string> ScalarUnknowns::warnings(std::span<const double> path) {
  std::vector<std::string> found;
  if (prices() == 0 || layout_.levels() == 1) return found;
  generators_.follow(path);
  generators_.show(0);
  const std::vector<double> left = clears(generators_.coupling_values());
  for (int k = 0; k < prices(); ++k) {
    if (std::abs(left[k]) <= unbalanced * row_sizes_[k]) continue;
    found.push_back(
        fmt::format("the initial data leave clears = {:.3g} in the market of {}, which no price at "
                    "that time can mend, so its first prices are an impulse that grows as the "
                    "steps shrink; start from data that clear it",
                    left[k], generators_.problem().prices[k].name));
  }
  return found;
}

void ScalarUnknowns::confine(std::span<const double> numbers, std::span<double> trial) const {
  for (int at = 0; at < prices() * layout_.levels(); ++at) {
    const Price& price = generators_.problem().prices[at / layout_.levels()];
    trial[at] =
        std::clamp(trial[at], numbers[at] - boldest * std::max(numbers[at] - price.lower, 0.0),
                   numbers[at] + boldest * std::max(price.upper - numbers[at], 0.0));
  }
}

}  // namespace fpk
