// How a SpaceTimeSearch finds prices.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "grid/rows.hpp"
#include "time/space_time_search.hpp"

namespace fpk {
namespace {

/// The least part of the first excess that a stage may take away.
constexpr double least_stride = 0.01;
/// A price is at a bound when it has come this part of the way there.
constexpr double nearly = 0.9;
/// A market is not to blame for an excess of this part of its terms.
constexpr double cleared = 1e-4;

}  // namespace

/// Each `clears`, by price and level.
std::vector<double> SpaceTimeSearch::excesses() {
  const int levels = equations_->layout().levels();
  SpaceTimeGenerators& generators = equations_->generators();
  std::vector<double> found(equations_->problem().prices.size() * levels);
  generators.follow(path_->values);
  for (int n = 0; n < levels; ++n) {
    generators.show(n);
    int k = 0;
    for (const double excess : equations_->numbers().clears(generators.coupling_values()))
      found[k++ * levels + n] = excess;
  }
  return found;
}

/// It names a price that has run into a bound, or else the one that is furthest from clearing.
std::string SpaceTimeSearch::describe_markets(const std::vector<double>& first_excesses) {
  const SpaceTimeLayout& layout = equations_->layout();
  const std::vector<double> left = excesses();
  std::pair<bool, double> worst{false, -1};
  std::string text;
  for (int at = 0; at < std::ssize(left); ++at) {
    const Price& price = equations_->problem().prices[at / layout.levels()];
    const double value = layout.numbers_of(path_->values)[at];
    const bool low = value <= std::lerp(price.guess, price.lower, nearly);
    const bool high = value >= std::lerp(price.guess, price.upper, nearly);
    const double first = rows::max_abs(&first_excesses[at - at % layout.levels()], layout.levels());
    const std::pair blame{low || high, std::abs(left[at]) / (first + 1e-300)};
    const bool clears =
        std::abs(left[at]) < cleared * equations_->numbers().row_size(at / layout.levels());
    if (blame <= worst || blame.second < 1e-6 || clears) continue;
    worst = blame;
    text = fmt::format(
        "The market of the price {0} does not clear{1}: at best, {0} = {2:.6g} leaves clears = "
        "{3:.3g}. ",
        price.name,
        layout.levels() > 1 ? fmt::format(" at t = {:g}", layout.times()[at % layout.levels()])
                            : "",
        value, left[at]);
    text += low || high ? fmt::format(
                              "It would have to pass its {} bound of {:g}; move that bound, or "
                              "mend supply and demand",
                              low ? "lower" : "upper", low ? price.lower : price.upper)
                        : "It may have no solution; mend supply and demand, or try another guess";
  }
  return text;
}

/// Unless a warm start leads straight there, the game is solved at fixed prices first. What that
/// leaves of each market is then taken away, in stages if it must be.
bool SpaceTimeSearch::clear_markets(const Tolerance& tolerance) {
  if (warm_ && equations_->is_steady() && equations_->generators().viscosity == 0 &&
      attempt_or_return(tolerance))
    return true;
  unknowns_ = Unknowns::game;
  const bool played = continuation({.relative = warm_ ? on_the_way.relative : 1e-3});
  unknowns_ = Unknowns::all;
  if (!played) return false;

  const std::vector<double> first = excesses();
  std::vector<double>& targets = equations_->numbers().targets;
  const auto leave = [&](double part) {
    targets = first;
    for (double& target : targets) target *= part;
  };
  const double left = follow({"the excess of the markets", 1, 1, least_stride}, leave, tolerance,
                             {.relative = 1e-3});
  targets.clear();
  if (left == 0) return true;
  if (!is_spent()) market_failure_ = describe_markets(first);
  return false;
}

}  // namespace fpk
