// How a Sampler deals with jumps.

#include <cmath>

#include "evaluation/sampler.hpp"
#include "grid/jump_averages.hpp"

namespace fpk {
namespace {

/// Whether its value at a node counts for all who are in the cell. A source has its own averages.
bool stands_for_cells(Role role) {
  return role == Role::moment || role == Role::death_rate || role == Role::switch_rate ||
         role == Role::running_cost || role == Role::terminal_cost;
}

/// Where noise spreads a population evenly over each cell. Anywhere else its mass may sit on a
/// node.
class Spreading {
 public:
  explicit Spreading(const Population& population) : noise_(terms_of(population)) {
    std::erase_if(noise_, [](const Term& term) {
      return !(is_diffusion(term.role) || term.role == Role::volatility) ||
             !acts(*term.coefficient);
    });
  }

  bool is_anywhere() const { return !noise_.empty(); }

  bool covers(const Grid& grid, const Index& node, int axis) {
    Point at = grid.position(node);
    const auto [from, to] = cell_of(grid.axis(axis), node[axis]);
    return std::ranges::all_of(std::array{at[axis], from, to}, [&](double position) {
      at[axis] = position;
      return std::ranges::any_of(noise_, [&](const Term& term) {
        return (term.role != Role::volatility || term.axis == axis) && acts_at(term, at);
      });
    });
  }

 private:
  /// All other inputs are 1, so that the answer is the same throughout a run.
  bool acts_at(const Term& term, const Point& at) {
    static constexpr double one = 1;
    inputs_.clear();
    for (const Input& input : term.coefficient->inputs())
      inputs_.push_back(input.kind == Input::Kind::coordinate ? &at[input.index] : &one);
    double value = 0;
    try {
      term.coefficient->evaluate(inputs_.data(), &value, 1);
    } catch (const std::exception&) {
      return false;
    }
    return std::abs(value) > 0;
  }

  std::vector<Term> noise_;
  std::vector<const double*> inputs_;
};

}  // namespace

void Sampler::average_jumps() {
  if (!stands_for_cells(term_.role)) return;
  Spreading spreading(*term_.population);
  if (!spreading.is_anywhere()) return;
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
  };
  const auto take = [&](Index node, int axis, double average) {
    double& value = table_[stored_.offset(node)];
    const bool open = obstacles_ == nullptr || obstacles_->fractions()[node] == 1;
    // One value serves a whole axis that it does not depend on, whichever part a rank has of that.
    for (int a = 0; a < grid_->dimension(); ++a)
      node[a] = varies_[a] ? node[a] : grid_->axis(a).cells * 5 / 8;
    if (open && (term_.range == Range::any || in_range(average)) &&
        spreading.covers(*grid_, node, axis))
      value = average;
  };
  JumpAverages(*grid_, varies_, function).find(stored_, table_, take);
}

}  // namespace fpk
