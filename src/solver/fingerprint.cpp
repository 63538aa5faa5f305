#include "solver/fingerprint.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numbers>

#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr int probe_rows = 64;
constexpr int probes_per_row = 64;
/// Marks are of order one, and may differ by this much.
constexpr double rounding = 1e-8;

/// Weyl's sequences in [0, 1), which are independent for different `which`.
double spread(double index, int which) {
  const double number = 0.5 + index * std::pow(std::numbers::pi, 1.0 / (2 + which));
  return number - std::floor(number);
}

/// The mean and the variance as parts of the box, then the mass and two sums with uneven weights.
std::vector<double> marks_of(const Field& density) {
  const Statistics found = statistics(density);
  const Grid& grid = density.grid();
  std::vector<double> marks;
  double diagonal = 0;
  for (const Axis& axis : grid.box().axes) {
    const double length = axis.upper - axis.lower;
    marks.push_back(((found.mass > 0 ? found.mean.at(marks.size()) : 0) - axis.lower) / length);
    diagonal += length * length;
  }
  if (!(found.mass > 0)) return marks;
  std::array<double, 2> sums{};
  for_each_node(grid.owned(), [&](const Index& node) {
    const auto number = static_cast<double>(grid.whole().offset(node));
    for (int k = 0; k < 2; ++k)
      sums.at(k) += spread(number, k) * density[node] * density.volume(node);
  });
  reduce(sums, {});
  marks.insert(marks.end(), {found.variance / diagonal, std::log(found.mass), sums[0] / found.mass,
                             sums[1] / found.mass});
  return marks;
}

/// Weighted sums of its values, which are bounded so that a pole hides nothing, then its typical
/// size and what it reads. Numbers other than the time are the same along a row.
std::vector<double> marks_of(const Coefficient& coefficient, const Box& box, double horizon) {
  const auto argument = [&](const Input& input, int row, int probe, int which) {
    const bool varies = input.kind <= Input::Kind::density || is_field(input);
    const double part = spread(varies ? row * probes_per_row + probe : row, which);
    if (input == input::t) return horizon * (row + part) / probe_rows;
    if (input.kind == Input::Kind::density) return std::pow(10, 8 * part - 5);
    if (input.kind != Input::Kind::coordinate) return std::sinh(12 * part - 4) / 10;
    const Axis& axis = box.axes.at(input.index);
    return std::lerp(axis.lower, axis.upper, part);
  };
  std::vector<double> values(std::size_t{probe_rows} * probes_per_row);
  std::vector<std::array<double, probes_per_row>> arguments(coefficient.inputs().size());
  for (int row = 0; row < probe_rows; ++row) {
    std::vector<const double*> inputs;
    for (int k = 0; k < std::ssize(arguments); ++k) {
      for (int i = 0; i < probes_per_row; ++i)
        arguments[k].at(i) = argument(coefficient.inputs()[k], row, i, k);
      inputs.push_back(arguments[k].data());
    }
    double* out = &values[static_cast<std::size_t>(row) * probes_per_row];
    if (!try_evaluating(coefficient, inputs.data(), out, probes_per_row)) continue;
    // It may throw at just some of them.
    for (int i = 0; i < probes_per_row; ++i) {
      try_evaluating(coefficient, inputs.data(), out + i, 1);
      for (const double*& input : inputs) ++input;
    }
  }
  double size = 0;
  for (const double value : values) size += std::isfinite(value) ? std::sqrt(std::abs(value)) : 0;
  size = size > 0 ? std::pow(size / static_cast<double>(values.size()), 2) : 1;
  std::vector<double> marks(probe_rows / 8);
  for (std::size_t i = 0; i < values.size(); ++i) {
    const double bounded = std::isfinite(values[i]) ? values[i] / (std::abs(values[i]) + size) : 0;
    marks[i % marks.size()] +=
        bounded * spread(static_cast<double>(i), probe_rows) / probes_per_row;
  }
  marks.push_back(std::log(size));
  for (const Input& input : coefficient.inputs())
    marks.insert(marks.end(), {static_cast<double>(input.kind), static_cast<double>(input.index)});
  return marks;
}

/// A number of any size or sign, as a mark.
double mark_of(double number) {
  return std::isinf(number) || number == 0
             ? std::tanh(number)
             : std::copysign(1e3 + std::log(std::abs(number)), number);
}

Box offsets_in(Box box) {
  for (Axis& axis : box.axes) axis.lower = -(axis.upper -= axis.lower);
  return box;
}

}  // namespace

Fingerprint::Fingerprint(Solution& start) : problem_(start.problem()) {
  for (const Population& each : problem_.populations) {
    const int p = each.density.index;
    if (each.initial_table)
      fixed_["initial data of population " + each.name] = marks_of(start.density(p));
    // The mass of one that starts empty is a guess.
    std::vector<double> marks{start.initial_data()[p].integral > 0 ? each.mass : 0,
                              each.smoothing,
                              each.value_smoothing,
                              each.discount,
                              each.max_speed,
                              each.myopic ? 1.0 : 0.0};
    if (each.initial_point)
      marks.insert(marks.end(), each.initial_point->begin(), each.initial_point->end());
    std::ranges::transform(marks, marks.begin(), mark_of);
    fixed_["masses or constants of population " + each.name] = marks;
  }
  for (const Moment& moment : problem_.moments)
    fixed_["settings of the moment " + moment.name] = {static_cast<double>(moment.population.index),
                                                       static_cast<double>(moment.over),
                                                       moment.normalise ? 1.0 : 0.0};
}

const Fingerprint::Marks& Fingerprint::marks_until(double horizon) {
  if (std::exchange(horizon_, horizon) == horizon) return all_;
  all_ = fixed_;
  const auto add = [&](const Place& place, const Coefficient& coefficient, const Box& box) {
    if (coefficient) all_["values of " + place.text()] = marks_of(coefficient, box, horizon);
  };
  const auto add_lookup = [&](const std::string& section, const Lookup& at) {
    if (at) add({section, "at"}, Coefficient(at, input::t), {});
  };
  for (const Term& term : all_terms(problem_))
    add(term.place, *term.coefficient, term.population->box);
  for (const Population& each : problem_.populations) {
    add(place_of(each, "initial"), each.initial, each.box);
    add(place_of(each, "domain"), each.domain, each.box);
    for (const Exit& exit : problem_.exits) {
      if (takes(exit, each))
        add({"exit." + exit.name, "where, for " + each.name}, exit.where, each.box);
    }
  }
  for (const Moment& moment : problem_.moments) add_lookup("moment." + moment.name, moment.at);
  for (const Convolution& each : problem_.convolutions) {
    add_lookup("convolution." + each.name, each.at);
    add({"convolution." + each.name, "kernel"}, each.kernel,
        offsets_in(problem_.populations[each.population.index].box));
  }
  return all_;
}

void Fingerprint::archive(Archive& archive) {
  double horizon = problem_.end_time;
  archive.number("fingerprint.horizon", horizon);
  const Marks& marks = marks_until(horizon);
  std::vector<std::string> names;
  for (const auto& entry : marks) names.push_back(entry.first);
  std::vector<std::string> saved_names = names;
  archive.texts("fingerprint.parts", saved_names);
  const auto refuse = [](const std::string& part) {
    defer(
        InputError(fmt::format("cannot restart: the checkpoint has other {}; use the same "
                               "problem and data, or choose another --output",
                               part)));
  };
  std::vector<std::string> unmatched;
  std::ranges::set_symmetric_difference(names, saved_names, std::back_inserter(unmatched));
  if (!unmatched.empty()) refuse(unmatched[0]);
  for (const auto& [name, own] : marks) {
    if (std::ranges::count(unmatched, name) > 0) continue;
    std::vector<double> saved = own;
    archive.numbers("fingerprint." + name, saved);
    const auto close = [](double one, double other) { return std::abs(one - other) < rounding; };
    // A checkpoint may have just the first of the marks.
    if (const auto [left, right] = std::ranges::mismatch(saved, own, close);
        left != saved.end() && right != own.end())
      refuse(name);
  }
  raise_deferred();
}

}  // namespace fpk
