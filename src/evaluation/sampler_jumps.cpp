// How a Sampler deals with jumps.

#include <cmath>

#include "evaluation/sampler.hpp"
#include "evaluation/spreading.hpp"
#include "expression/algebra.hpp"
#include "expression/bisection.hpp"
#include "expression/expression.hpp"

namespace fpk {
namespace {

/// Whether its value at a node counts for all who are in the cell. A potential, and a source
/// in up to three axes, have their own averages. Those of a column's entries would change their
/// correlation.
bool stands_for_cells(const Term& term, MotionOf motion) {
  const Role role = term.role;
  if (role == Role::source) return term.population->box.dimension() > spatial_axes;
  if (role == Role::volatility && is_correlated(*term.population)) return false;
  if (role == Role::drift || is_diffusion(role) || role == Role::volatility) {
    // A search at every step would add half to the time of a smooth problem.
    return motion == MotionOf::cells &&
           (reads_position_alone(*term.coefficient) || Expression::jumps(*term.coefficient));
  }
  return role == Role::moment || role == Role::death_rate || role == Role::switch_rate ||
         role == Role::running_cost || role == Role::terminal_cost || role == Role::control_cost;
}

bool is_stored_linear(Role role) {
  return !is_diffusion(role) && role != Role::volatility && role != Role::control_cost;
}

/// The function of a stored value in which the equations are linear, and so the one to average.
double linear_form(Role role, double stored) {
  if (is_diffusion(role)) return stored * stored / 2;
  if (role == Role::volatility) return stored * stored;
  return role == Role::control_cost ? 1 / stored : stored;
}

/// Its inverse. A volatility keeps the sign of `old`.
double stored_form(Role role, double linear, double old) {
  if (is_diffusion(role)) return std::sqrt(2 * linear);
  if (role == Role::volatility) return std::copysign(std::sqrt(linear), old);
  return role == Role::control_cost ? 1 / linear : linear;
}

JumpAverages::Weight weight_of(const Term& term, Spreading& spreading) {
  JumpAverages::Weight along = spreading.profile();
  JumpAverages::Weight across = spreading.resistance();
  if (term.role != Role::drift || !across) return along;
  return [along, across, own = term.axis](const Point& at, int axis) {
    return axis == own ? across(at, axis) : (along ? along(at, axis) : 1);
  };
}

}  // namespace

bool Sampler::seeks_jumps() const {
  return !reads_fields_ && !uniform() && std::ranges::count(varies_, true) <= spatial_axes &&
         stands_for_cells(term_, motion_);
}

JumpAverages::Function Sampler::between_nodes() const {
  return [this, numbers = std::vector<std::vector<double>>(inputs().size())](
             const JumpAverages::Points& points, std::span<double> values) mutable {
    for (std::size_t i = 0; i < inputs_.size(); ++i) {
      const bool is_position = inputs()[i].kind == Input::Kind::coordinate;
      if (!is_position) numbers[i].assign(values.size(), numbers_[i]);
      inputs_[i] = (is_position ? points[inputs()[i].index] : numbers[i]).data();
    }
    try_evaluating(*term_.coefficient, inputs_.data(), values.data(),
                   static_cast<int>(values.size()));
  };
}

/// No node stands for a rate that lines the edge of a domain.
void Sampler::average_beside_edges() {
  constexpr std::array<int, 3> depths{24, 16, 12};
  const Coefficient& rate = *term_.coefficient;
  const Coefficient& domain = term_.population->domain;
  if ((term_.role != Role::death_rate && term_.role != Role::switch_rate) || !domain || uniform() ||
      !reads_position_alone(rate))
    return;
  const Coefficient within = combined("?", {domain, rate, 0.0});
  IntervalProgram of_rate(rate);
  IntervalProgram of_within(within);
  if (!of_within) return;
  const Field& open = obstacles_->fractions();
  for_each_node(stored_, [&](const Index& node) {
    const auto cell_for = [&](const Coefficient& function) {
      std::vector<Interval> cell;
      for (const Input& input : function.inputs()) {
        const auto [lower, upper] = cell_of(grid_->axis(input.index), node[input.index]);
        cell.push_back({lower, upper});
      }
      return cell;
    };
    bool is_beside = open[node] < 1;
    for (int k = 0; k < 2 * grid_->dimension(); ++k)
      is_beside = is_beside || open[shifted(node, k / 2, k % 2 * 2 - 1)] < 1;
    if (open[node] == 0 || !is_beside) return;
    const Interval bound = of_rate(cell_for(rate));
    if (bound.upper <= 2 * bound.lower) return;
    const int seed = static_cast<int>(grid_->whole().offset(node) % (1 << 16)) << 8;
    const double mean =
        mean_over(within, of_within, cell_for(within), depths.at(within.inputs().size() - 1), seed);
    if (in_range(mean)) table_[stored_.offset(node)] = std::min(mean / open[node], bound.upper);
  });
}

void Sampler::average_jumps() {
  Spreading spreading(term_, numbers_, *grid_, varies_);
  if (!spreading.is_anywhere()) return;
  // With a wrong weight, the average of Ito's noise is worse than its value at the node.
  const bool is_itos = term_.role == Role::diffusion || term_.role == Role::volatility;
  if (is_itos && !spreading.is_known()) return;
  const bool is_linear = is_stored_linear(term_.role);
  const JumpAverages::Function plain = between_nodes();
  const auto function = [&](const JumpAverages::Points& points, std::span<double> values) {
    plain(points, values);
    if (is_linear || is_diffusion(term_.role)) return;
    for (double& value : values) value = linear_form(term_.role, value);
  };
  const auto take = [&](const JumpAverages::Cut& cut) {
    const auto& [node, axis, average, size, slanted] = cut;
    double& value = table_[stored_.offset(node)];
    const bool open = obstacles_ == nullptr || obstacles_->fractions()[node] == 1;
    if (!open || !(term_.range == Range::any || in_range(average)) || !spreading.covers(node, axis))
      return;
    // Where both kinds of noise jump, the density has no one shape.
    if (is_itos && spreading.is_interface(node, axis)) return;
    value = stored_form(term_.role, average, value);
    cuts_.push_back(cut);
  };
  std::vector<double> linear(is_linear ? 0 : table_.size());
  for (std::size_t k = 0; k < linear.size(); ++k) linear[k] = linear_form(term_.role, table_[k]);
  JumpAverages(*grid_, varies_, function, weight_of(term_, spreading))
      .find(stored_, is_linear ? table_ : linear, take);
}

}  // namespace fpk
