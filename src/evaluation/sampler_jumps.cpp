// How a Sampler deals with jumps.

#include <cmath>

#include "evaluation/sampler.hpp"
#include "evaluation/spreading.hpp"
#include "model/switching.hpp"

namespace fpk {
namespace {

/// Whether its value at a node counts for all who are in the cell. A source, a potential and a
/// diffusivity have their own averages. Those of a column's entries would change their correlation.
bool stands_for_cells(const Term& term, MotionOf motion) {
  const Role role = term.role;
  if (role == Role::volatility && is_correlated(*term.population)) return false;
  if (role == Role::drift || role == Role::diffusion || role == Role::volatility) {
    // A search at every step would add half to the time of a smooth problem.
    return motion == MotionOf::cells &&
           (reads_position_alone(*term.coefficient) || Switching::marks(*term.coefficient));
  }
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

}  // namespace

void Sampler::average_jumps() {
  if (!stands_for_cells(term_, motion_)) return;
  Spreading spreading(term_, numbers_, *grid_, varies_);
  if (!spreading.is_anywhere()) return;
  // With a wrong weight, the average of a noise is worse than its value at the node.
  if (term_.moves && term_.role != Role::drift && !spreading.is_known()) return;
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
  const auto take = [&](const JumpAverages::Cut& cut) {
    const auto& [node, axis, average, size] = cut;
    double& value = table_[stored_.offset(node)];
    const bool open = obstacles_ == nullptr || obstacles_->fractions()[node] == 1;
    if (!open || !(term_.range == Range::any || in_range(average)) || !spreading.covers(node, axis))
      return;
    // The rate of the face there weighs the drifts of its two sides.
    if (term_.moves && spreading.is_interface(node, axis)) return;
    value = stored_form(term_.role, average, value);
    cuts_.push_back(cut);
  };
  std::vector<double> linear(is_linear ? 0 : table_.size());
  for (std::size_t k = 0; k < linear.size(); ++k) linear[k] = linear_form(term_.role, table_[k]);
  JumpAverages(*grid_, varies_, function, spreading.profile())
      .find(stored_, is_linear ? table_ : linear, take);
}

}  // namespace fpk
