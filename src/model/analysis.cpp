#include "model/analysis.hpp"
#include "model/controls.hpp"

#include <algorithm>
#include <cmath>

namespace fpk {
namespace {

/// A lookup is judged at this many equal intervals of the horizon.
constexpr int lookup_samples = 4096;

}  // namespace

bool has_several_components(const std::array<Coefficient, max_axes>& column) {
  return std::ranges::count_if(
             column, [](const Coefficient& entry) { return static_cast<bool>(entry); }) > 1;
}

bool is_field(const Input& input) {
  return input.kind == Input::Kind::density || input.kind == Input::Kind::convolution;
}

bool is_signal(const Input& input) {
  return input.kind != Input::Kind::coordinate && input.kind != Input::Kind::control &&
         input != input::t;
}

bool reads_populations(const Coefficient& coefficient) {
  return std::any_of(coefficient.inputs().begin(), coefficient.inputs().end(),
                     [](const Input& input) { return is_signal(input); });
}

bool is_coupled(const Problem& problem) {
  return std::ranges::any_of(all_terms(problem), [](const Term& term) {
    return term.drives() && reads_populations(*term.coefficient);
  });
}

bool reads_position_alone(const Coefficient& coefficient) {
  return std::ranges::count(coefficient.inputs(), Input::Kind::coordinate, &Input::kind) ==
         std::ssize(coefficient.inputs());
}

bool reads(const Coefficient& coefficient, const Input& input) {
  return std::ranges::count(coefficient.inputs(), input) > 0;
}

bool is_correlated(const Population& population) {
  return std::ranges::any_of(population.volatility, has_several_components);
}

bool is_oblique_to(const Population& population, Boundary side) {
  for (const std::array<Coefficient, max_axes>& column : population.volatility) {
    for (int a = 0; has_several_components(column) && a < population.box.dimension(); ++a) {
      if (column[a] && std::ranges::count(population.box.axes[a].sides, side) > 0) return true;
    }
  }
  return false;
}

bool acts(const Coefficient& coefficient) {
  if (!coefficient) return false;
  double constant = 1;
  if (coefficient.inputs().empty()) coefficient.evaluate(nullptr, &constant, 1);
  return constant != 0;
}

bool steepens(const Problem& problem, const Population& population) {
  return std::ranges::any_of(problem.populations, [&](const Population& other) {
    const auto reads_it = [&](const Coefficient& drift) { return reads(drift, other.density); };
    return std::ranges::any_of(population.drift, reads_it) &&
           other.smoothing < smallest_spacing(other.box);
  });
}

bool has_absorbing_side(const Population& population) {
  return std::ranges::any_of(population.box.axes, absorbs);
}

int dimension_of(const Problem& problem) {
  int most = 0;
  for (const Population& each : problem.populations) most = std::max(most, each.box.dimension());
  return most;
}

const AxisNames& names_of_axes(const Problem& problem) {
  return std::ranges::max_element(
             problem.populations, {},
             [](const Population& population) { return population.box.dimension(); })
      ->box.names;
}

std::string name_of(const Problem& problem, const Input& input) {
  switch (input.kind) {
    case Input::Kind::coordinate:
      return names_of_axes(problem).at(input.index);
    case Input::Kind::density:
      return problem.populations.at(input.index).name;
    case Input::Kind::moment:
      return problem.moments.at(input.index).name;
    case Input::Kind::convolution:
      return problem.convolutions.at(input.index).name;
    case Input::Kind::exit:
      return problem.exits.at(input.index).name;
    case Input::Kind::control:
      return problem.populations.at(owner_of(input)).controls.at(number_of(input)).name;
    case Input::Kind::price:
      return problem.prices.at(input.index).name;
    default:
      return "t";
  }
}

double mean_density(const Population& population) {
  double density = population.mass;
  for (const Axis& axis : population.box.axes) density /= axis.upper - axis.lower;
  return density;
}

double typical_value(const Problem& problem, const Population& population, const Input& input,
                     double part) {
  if (input == input::t) return part * problem.end_time;
  if (input.kind == Input::Kind::control)
    return typical_control(population.controls[number_of(input)], part);
  if (input.kind == Input::Kind::price) return problem.prices[input.index].guess;
  const Axis& line = population.box.axes[input.kind == Input::Kind::coordinate ? input.index : 0];
  if (!is_field(input)) return std::lerp(line.lower, line.upper, part);
  return part * mean_density(population);
}

double typical_result(const Problem& problem, const Term& term, double part,
                      double part_of_fields) {
  return values_at(*term.coefficient, 1, [&](int place, int /*point*/) {
    const Input& input = term.coefficient->inputs()[place];
    return typical_value(problem, *term.population, input, is_field(input) ? part_of_fields : part);
  })[0];
}

LineFunction along_lines(const Coefficient& coefficient) {
  return [&coefficient, buffer = std::vector<double>(), rows = std::vector<const double*>()](
             const double* x, const Point& rest, double* out, int count) mutable {
    buffer.resize(coefficient.inputs().size() * count);
    rows.clear();
    for (const Input& input : coefficient.inputs()) {
      double* row = &buffer[rows.size() * count];
      if (input != input::x)
        std::fill_n(row, count, input.kind == Input::Kind::coordinate ? rest[input.index] : 0);
      rows.push_back(input == input::x ? x : row);
    }
    coefficient.evaluate(rows.data(), out, count);
  };
}

Timing::Timing(const Problem& problem, const Input& input) : end_(problem.end_time) {
  if (input.kind == Input::Kind::convolution) {
    at_ = problem.convolutions[input.index].at;
  } else {
    const Moment& moment = problem.moments[input.index];
    at_ = moment.over == Moment::Over::all ? [end = end_](double) { return end; } : moment.at;
    integrates_ = moment.over != Moment::Over::instant;
  }
  if (!shifted()) return;
  // A lookup that still rises at the end will need the latest times if the run is extended.
  const bool rising = (*this)(end_) > (*this)(end_ - end_ / lookup_samples) || (*this)(end_) == 0;
  const bool pinned = at_ && at_(end_) == at_(0);
  needed_.assign(lookup_samples + 1, {end_, rising && !pinned ? end_ : 0});
  for (int i = lookup_samples; i >= 0; --i) {
    const double time = end_ * i / lookup_samples;
    const double then = (*this)(time);
    looks_ahead_ = looks_ahead_ || then > time + 1e-12 * end_;
    const std::array<double, 2> later = needed_[std::min(i + 1, lookup_samples)];
    needed_[i] = {std::min(later[0], then), std::max(later[1], then)};
  }
}

double Timing::operator()(double time) const {
  const double then = at_ ? at_(time) : time;
  return std::isnan(then) ? then : std::clamp(then, 0.0, end_);
}

std::array<double, 2> Timing::needed_from(double time) const {
  // A lookup may turn round between two samples, so leave a margin of a few.
  const double margin = 2 * end_ / lookup_samples;
  const auto [earliest, latest] =
      needed_[std::clamp(static_cast<int>(time / end_ * lookup_samples), 0, lookup_samples)];
  return {earliest - margin, latest + margin};
}

double Timing::longest_memory() const {
  double longest = 0;
  for (std::size_t i = 0; i < needed_.size(); ++i) {
    const double time = end_ * static_cast<double>(i) / lookup_samples;
    longest = std::max(longest, std::min(time, needed_[i][1]) - needed_[i][0]);
  }
  return longest;
}

std::vector<Input> derived_inputs(const Problem& problem) {
  std::vector<Input> inputs;
  inputs.reserve(problem.convolutions.size() + problem.moments.size());
  for (int i = 0; i < std::ssize(problem.convolutions); ++i)
    inputs.push_back({Input::Kind::convolution, i});
  for (int i = 0; i < std::ssize(problem.moments); ++i) inputs.push_back({Input::Kind::moment, i});
  return inputs;
}

bool is_homogeneous(const Problem& problem) {
  const auto reads_position = [](const Coefficient& function) {
    return std::ranges::count(function.inputs(), Input::Kind::coordinate, &Input::kind) > 0;
  };
  const auto is_placed = [&](const Population& each) {
    return each.initial_point || each.initial_table || reads_position(each.initial) ||
           each.domain || has_absorbing_side(each) || each.box != problem.populations[0].box;
  };
  return problem.exits.empty() && problem.convolutions.empty() &&
         std::ranges::none_of(problem.populations, is_placed) &&
         std::ranges::none_of(all_terms(problem), [&](const Term& term) {
           return term.role == Role::drift || term.role == Role::volatility ||
                  reads_position(*term.coefficient);
         });
}

bool is_game(const Problem& problem) {
  return std::ranges::any_of(problem.populations, &Population::plays);
}

bool is_implicit(const Problem& problem) {
  const std::vector<Input> inputs = derived_inputs(problem);
  return is_game(problem) || !problem.prices.empty() ||
         std::any_of(inputs.begin(), inputs.end(),
                     [&](const Input& input) { return Timing(problem, input).looks_ahead(); });
}

}  // namespace fpk
