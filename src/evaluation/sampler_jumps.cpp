// How a Sampler deals with jumps.

#include <cmath>

#include "evaluation/sampler.hpp"
#include "grid/jump_averages.hpp"

namespace fpk {
namespace {

/// Whether its value at a node counts for all who are in the cell. A source, a potential and a
/// diffusivity have their own averages.
bool stands_for_cells(Role role, MotionOf motion) {
  if (role == Role::drift || role == Role::diffusion || role == Role::volatility)
    return motion == MotionOf::cells;
  return role == Role::moment || role == Role::death_rate || role == Role::switch_rate ||
         role == Role::running_cost || role == Role::terminal_cost || role == Role::control_cost;
}

bool is_stored_linear(Role role) {
  return role != Role::diffusion && role != Role::volatility && role != Role::control_cost;
}

/// The function of a stored value in which the equations are linear, and so the one to average.
double linear_form(Role role, double stored) {
  if (role == Role::diffusion) return stored * stored / 2;
  if (role == Role::volatility) return stored * stored;
  return role == Role::control_cost ? 1 / stored : stored;
}

/// Its inverse. A volatility keeps the sign of `old`.
double stored_form(Role role, double linear, double old) {
  if (role == Role::diffusion) return std::sqrt(2 * linear);
  if (role == Role::volatility) return std::copysign(std::sqrt(linear), old);
  return role == Role::control_cost ? 1 / linear : linear;
}

/// Where noise spreads a population over each cell, and how. Anywhere else its mass may sit on a
/// node.
class Spreading {
 public:
  /// It is asked on behalf of a coefficient that depends on the `axes` alone.
  Spreading(const Population& population, const Grid& grid, const std::array<bool, 3>& axes)
      : grid_(grid), axes_(axes), noise_(terms_of(population)) {
    std::erase_if(noise_, [](const Term& term) {
      return !(is_diffusion(term.role) || term.role == Role::volatility) ||
             !acts(*term.coefficient);
    });
  }

  bool is_anywhere() const { return !noise_.empty(); }

  bool covers(const Index& node, int axis) {
    Point at = grid_.position(node);
    const auto [from, to] = cell_of(grid_.axis(axis), node[axis]);
    return std::ranges::all_of(std::array{at[axis], from, to}, [&](double position) {
      at[axis] = position;
      return diffusion(at, axis) > 0;
    });
  }

  /// Whether a diffusivity changes by a tenth across a cell.
  bool is_interface(const Index& node, int axis) {
    const auto ficks = std::ranges::find(noise_, Role::diffusivity, &Term::role);
    if (ficks == noise_.end()) return false;
    Point at = grid_.position(node);
    std::array sizes = cell_of(grid_.axis(axis), node[axis]);
    for (double& size : sizes) {
      at[axis] = size;
      size = size_of(*ficks, at);
    }
    return std::ranges::min(sizes) < 0.9 * std::ranges::max(sizes);
  }

  /// The shape of the density within a cell: Ito's D m is continuous where D jumps, and Fick's m.
  JumpAverages::Weight profile() {
    const auto is_ficks = [](const Term& term) { return term.role == Role::diffusivity; };
    const auto varies = [](const Term& term) {
      return std::ranges::count(term.coefficient->inputs(), Input::Kind::coordinate, &Input::kind);
    };
    if (std::ranges::any_of(noise_, is_ficks) || std::ranges::none_of(noise_, varies)) return {};
    return [this](const Point& at, int axis) { return 1 / diffusion(at, axis); };
  }

 private:
  double diffusion(const Point& at, int axis) {
    double sum = 0;
    for (const Term& term : noise_) {
      if (term.role != Role::volatility) sum += size_of(term, at);
      if (term.role == Role::volatility && term.axis == axis)
        sum += linear_form(term.role, size_of(term, at)) / 2;
    }
    return sum;
  }

  /// All other inputs are 1, so that the answer is the same throughout a run.
  double size_of(const Term& term, Point at) {
    static constexpr double one = 1;
    // One value serves a whole axis that it does not depend on, whichever part a rank has of that.
    for (int a = 0; a < grid_.dimension(); ++a) {
      const int typical = grid_.axis(a).cells * 5 / 8;
      if (!axes_[a]) at[a] = grid_.axis(a).coordinate(typical);
    }
    inputs_.clear();
    for (const Input& input : term.coefficient->inputs())
      inputs_.push_back(input.kind == Input::Kind::coordinate ? &at[input.index] : &one);
    double value = 0;
    try {
      term.coefficient->evaluate(inputs_.data(), &value, 1);
    } catch (const std::exception&) {
      return 0;
    }
    return std::isnan(value) ? 0 : std::abs(value);
  }

  const Grid& grid_;
  std::array<bool, 3> axes_;
  std::vector<Term> noise_;
  std::vector<const double*> inputs_;
};

}  // namespace

void Sampler::average_jumps() {
  if (!stands_for_cells(term_.role, motion_)) return;
  Spreading spreading(*term_.population, *grid_, varies_);
  if (!spreading.is_anywhere()) return;
  const bool is_linear = is_stored_linear(term_.role);
  std::vector<std::vector<double>> numbers(inputs().size());
  const auto function = [&](const JumpAverages::Points& points, std::span<double> values) {
    for (std::size_t i = 0; i < inputs_.size(); ++i) {
      const bool is_position = inputs()[i].kind == Input::Kind::coordinate;
      if (!is_position) numbers[i].resize(std::max(numbers[i].size(), values.size()), numbers_[i]);
      inputs_[i] = (is_position ? points[inputs()[i].index] : numbers[i]).data();
    }
    try {
      term_.coefficient->evaluate(inputs_.data(), values.data(), static_cast<int>(values.size()));
    } catch (const std::exception&) {
      std::ranges::fill(values, NAN);
    }
    if (is_linear || term_.role == Role::diffusion) return;
    for (double& value : values) value = linear_form(term_.role, value);
  };
  const auto take = [&](const Index& node, int axis, double average) {
    double& value = table_[stored_.offset(node)];
    const bool open = obstacles_ == nullptr || obstacles_->fractions()[node] == 1;
    if (!open || !(term_.range == Range::any || in_range(average)) || !spreading.covers(node, axis))
      return;
    // The rate of the face there weighs the drifts of its two sides.
    if (term_.role == Role::drift && spreading.is_interface(node, axis)) return;
    value = stored_form(term_.role, average, value);
    has_jumped_ = true;
  };
  std::vector<double> linear(is_linear ? 0 : table_.size());
  for (std::size_t k = 0; k < linear.size(); ++k) linear[k] = linear_form(term_.role, table_[k]);
  JumpAverages(*grid_, varies_, function, spreading.profile())
      .find(stored_, is_linear ? table_ : linear, take);
}

}  // namespace fpk
