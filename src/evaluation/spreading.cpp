#include "evaluation/spreading.hpp"

#include <algorithm>
#include <cmath>

#include "model/analysis.hpp"

namespace fpk {
namespace {

bool varies(const Term& term) {
  return std::ranges::count(term.coefficient->inputs(), Input::Kind::coordinate, &Input::kind) > 0;
}

}  // namespace

Spreading::Spreading(const Term& term, std::span<const double> numbers, const Grid& grid,
                     const AxisSet& axes)
    : known_(term.coefficient->inputs()),
      numbers_(numbers),
      grid_(grid),
      axes_(axes),
      noise_(terms_of(*term.population)) {
  std::erase_if(noise_, [](const Term& each) {
    return !(is_diffusion(each.role) || each.role == Role::volatility) || !acts(*each.coefficient);
  });
}

bool Spreading::is_known() const {
  const auto knows = [&](const Input& input) {
    return input.kind == Input::Kind::coordinate ? axes_[input.index] : number_of(input) != nullptr;
  };
  return std::ranges::all_of(noise_, [&](const Term& term) {
    return std::ranges::all_of(term.coefficient->inputs(), knows);
  });
}

bool Spreading::covers(const Index& node, int axis) {
  Point at = grid_.position(node);
  const auto [from, to] = cell_of(grid_.axis(axis), node[axis]);
  return std::ranges::all_of(std::array{at[axis], from, to}, [&](double position) {
    at[axis] = position;
    return itos(at, axis) + ficks(at) > 0;
  });
}

bool Spreading::is_interface(const Index& node, int axis) {
  Point at = grid_.position(node);
  std::array sizes = cell_of(grid_.axis(axis), node[axis]);
  for (double& size : sizes) {
    at[axis] = size;
    size = ficks(at);
  }
  return std::ranges::min(sizes) < 0.9 * std::ranges::max(sizes);
}

JumpAverages::Weight Spreading::profile() {
  const auto shapes = [](const Term& term) {
    return term.role != Role::diffusivity && varies(term);
  };
  if (std::ranges::none_of(noise_, shapes)) return {};
  return [this](const Point& at, int axis) {
    const Axis& line = grid_.axis(axis);
    Point node = at;
    node[axis] = line.coordinate(std::round(line.index(at[axis])));
    return 1 / (itos(at, axis) + ficks(node));
  };
}

JumpAverages::Weight Spreading::resistance() {
  if (std::ranges::none_of(noise_, varies)) return {};
  return [this](const Point& at, int axis) { return 1 / (itos(at, axis) + ficks(at)); };
}

const double* Spreading::number_of(const Input& input) const {
  const auto found = std::ranges::find(known_, input);
  return found != known_.end() ? &numbers_[found - known_.begin()] : nullptr;
}

/// Zero where it fails.
double Spreading::size_of(const Term& term, Point at) {
  static constexpr double one = 1;
  for (int a = 0; a < grid_.dimension(); ++a) {
    const int typical = grid_.axis(a).cells * 5 / 8;
    if (!axes_[a]) at[a] = grid_.axis(a).coordinate(typical);
  }
  inputs_.clear();
  for (const Input& input : term.coefficient->inputs()) {
    const double* given =
        input.kind == Input::Kind::coordinate ? &at[input.index] : number_of(input);
    inputs_.push_back(given != nullptr ? given : &one);
  }
  double value = 0;
  try_evaluating(*term.coefficient, inputs_.data(), &value, 1);
  return std::isnan(value) ? 0 : std::abs(value);
}

double Spreading::ficks(const Point& at) {
  const auto found = std::ranges::find(noise_, Role::diffusivity, &Term::role);
  return found != noise_.end() ? size_of(*found, at) : 0;
}

double Spreading::itos(const Point& at, int axis) {
  double sum = 0;
  for (const Term& term : noise_) {
    if (term.role == Role::diffusion) {
      sum += size_of(term, at);
    } else if (term.role == Role::volatility && term.axis == axis) {
      sum += std::pow(size_of(term, at), 2) / 2;
    }
  }
  return sum;
}

}  // namespace fpk
