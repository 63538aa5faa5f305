#include "model/features.hpp"

#include <cmath>
#include <numbers>

namespace fpk {
namespace {

/// Samples along a line, in 1D and above.
constexpr std::array<int, 2> samples{1 << 15, 1 << 12};
/// Where the lines cross the other axes, as parts of them.
constexpr std::array<double, 5> crossings{0.5, 0.23, 0.81, 0.37, 0.64};

/// Features below this part of a coefficient's range do not count.
constexpr double slight = 2e-3;

/// The values at `positions` along an axis. What is not finite, or lies in an obstacle, is NaN.
std::vector<double> along(const Problem& problem, const Term& term, int axis, double crossing,
                          const std::vector<double>& positions) {
  std::vector<std::vector<double>> rows;
  std::vector<const double*> inputs;
  rows.reserve(term.coefficient->inputs().size());
  for (const Input& input : term.coefficient->inputs()) {
    inputs.push_back(
        input == input::coordinate(axis)
            ? positions.data()
            : rows.emplace_back(positions.size(),
                                typical_value(problem, *term.population, input, crossing))
                  .data());
  }
  std::vector<double> values(positions.size(), NAN);
  try_evaluating(*term.coefficient, inputs.data(), values.data(), static_cast<int>(values.size()));
  std::ranges::replace_if(
      values, [](double value) { return std::isinf(value); }, NAN);
  const Coefficient& domain = term.population->domain;
  if (!domain || term.coefficient == &domain) return values;
  const std::vector<double> open =
      along(problem, {{}, &domain, term.population}, axis, crossing, positions);
  for (std::size_t i = 0; i < values.size(); ++i) values[i] = open[i] != 0 ? values[i] : NAN;
  return values;
}

/// The place along an axis at which the values stray most from those of the four nodes around, if
/// they stray by more than those differ.
std::optional<double> stray(const Problem& problem, const Term& term, const Axis& line, int axis,
                            double crossing) {
  std::vector<double> nodes(line.cells + 1);
  for (int i = 0; i <= line.cells; ++i) nodes[i] = line.coordinate(i);
  const int count = samples.at(term.population->box.dimension() == 1 ? 0 : 1);
  std::vector<double> cells(count);
  std::vector<double> positions(count);
  for (int k = 0; k < count; ++k) {
    cells[k] = line.cells * (k + std::fmod((k + 1) * std::numbers::phi, 1.0)) / count;
    positions[k] = line.coordinate(cells[k]);
  }
  const std::vector<double> coarse = along(problem, term, axis, crossing, nodes);
  const std::vector<double> fine = along(problem, term, axis, crossing, positions);
  double lowest = HUGE_VAL;
  double highest = -HUGE_VAL;
  for (const double value : fine) {
    lowest = value < lowest ? value : lowest;
    highest = value > highest ? value : highest;
  }
  double most = std::max(slight * (highest - lowest), 1e-9 * std::max(highest, -lowest));
  std::optional<double> place;
  for (int k = 0; k < count; ++k) {
    const int cell = std::min(static_cast<int>(cells[k]), line.cells - 1);
    const std::array around{coarse[std::max(cell - 1, 0)], coarse[cell], coarse[cell + 1],
                            coarse[std::min(cell + 2, line.cells)]};
    if (term.population->domain && std::isnan(around[0] + around[1] + around[2] + around[3]))
      continue;
    const auto [low, high] = std::ranges::minmax(around);
    const double excess = std::max(fine[k] - high, low - fine[k]) - (high - low);
    if (!(excess > most)) continue;
    most = excess;
    place = positions[k];
  }
  return place;
}

}  // namespace

std::optional<HiddenFeature> hidden_feature(const Problem& problem, const Population& population,
                                            const Box& box) {
  std::vector<Term> terms = terms_of(population);
  for (const Moment& moment : problem.moments) {
    if (moment.population == population.density) terms.push_back(term_of(problem, moment));
  }
  for (const Term& term : terms) {
    if (term.role == Role::output) continue;
    const auto is_coordinate = [](const Input& input) {
      return input.kind == Input::Kind::coordinate;
    };
    const std::size_t lines =
        std::ranges::count_if(term.coefficient->inputs(), is_coordinate) > 1 ? crossings.size() : 1;
    for (int a = 0; a < box.dimension(); ++a) {
      for (std::size_t line = 0; reads(*term.coefficient, input::coordinate(a)) && line < lines;
           ++line) {
        const std::optional<double> found = stray(problem, term, box.axes[a], a, crossings[line]);
        if (!found) continue;
        Point position{};
        for (int b = 0; b < box.dimension(); ++b) {
          position[b] =
              b == a ? *found
                     : typical_value(problem, population, input::coordinate(b), crossings[line]);
        }
        return HiddenFeature{term.place, a, position};
      }
    }
  }
  return {};
}

}  // namespace fpk
