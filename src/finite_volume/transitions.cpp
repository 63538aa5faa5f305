#include "finite_volume/transitions.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "linear/linear_solver.hpp"
#include "model/analysis.hpp"
#include "model/controls.hpp"
#include "model/openness.hpp"
#include "parallel/error.hpp"

namespace fpk {

Transitions::Transitions(const Problem& problem, int population, Grids& grids,
                         const Lattice& lattice)
    : population_(problem.populations[population]),
      number_(population),
      grid_(grids.of(population_.box)),
      lattice_(lattice),
      problem_(problem),
      grids_(grids),
      switching_group_(switching_group_of(problem, population)),
      dynamics_(population_, grid_, grids.obstacles(population), MotionOf::cells),
      reactions_(problem, population, grid_, grids.obstacles(population)),
      generator_(problem, population, switching_group_, dynamics_, reactions_, grids),
      prices_(grid_.owned().size(), 1) {
  if (!population_.plays()) return;
  if (steers()) generator_.make_steerable();
  if (!population_.controls.empty())
    control_terms_.emplace(problem, population, grid_, generator_.obstacles());
  for (const Term& term : terms_of(population_)) {
    if (term.role == Role::running_cost && !term.steered())
      running_.emplace(term, grid_, generator_.obstacles());
    if (term.role == Role::terminal_cost) terminal_.emplace(term, grid_, generator_.obstacles());
    if (term.role == Role::control_cost) price_.emplace(term, grid_, generator_.obstacles());
  }
  exit_costs_.emplace_back(
      Term{place_of(population_, "exit-cost"), &population_.exit_cost, &population_});
  for (const Exit& exit : problem.exits)
    exit_costs_.emplace_back(term_of(exit, population_, Role::exit_cost));
}

double Transitions::bytes(const Problem& problem, const Population& population, const Grid& grid) {
  const int directions = grid.dimension() * (is_correlated(population) ? grid.dimension() + 1 : 2);
  return Generator::bytes(problem, population, grid, 1) - LinearSolver::bytes(grid, directions, 1) +
         Dynamics(population, grid).bytes() + Reactions::bytes(population, grid) +
         grid.field_bytes() *
             (4 + directions * static_cast<double>(sizeof(Transition) + sizeof(JumpLaw)) /
                      sizeof(double));
}

void Transitions::bound(int axis, double one, double other) {
  fastest_.resize(loss::sides, HUGE_VAL);
  fastest_[loss::side(axis, 0)] = -std::min(one, other) * grid_.axis(axis).spacing();
  fastest_[loss::side(axis, 1)] = std::max(one, other) * grid_.axis(axis).spacing();
}

void Transitions::list_jumps(const Index& node) {
  const Jumps& jumps = generator_.now().jumps;
  const std::ptrdiff_t at = grid_.owned().offset(node);
  for (int d = 0; d < std::ssize(jumps.directions); ++d) {
    const bool along_axis = d < 2 * grid_.dimension();
    Index target = node;
    bool folded = false;
    for (int a = 0; a < grid_.dimension(); ++a) {
      target[a] += jumps.directions[d][a];
      if (grid_.axis(a).periodic() || grid_.whole().contains(a, target[a])) continue;
      target[a] = fold(grid_.axis(a), target[a]);
      folded = true;
    }
    if (along_axis && folded) continue;
    transitions_.push_back(
        {d < std::ssize(jumps.laws) ? jumps.laws[d][at] : JumpLaw::fixed(jumps.rates[d][at]),
         number_, lattice_.place(target), lattice_.place(along_axis ? target : node), -1,
         along_axis ? d : -1});
  }
}

void Transitions::list_chosen_rates(const Index& node) {
  const int place = lattice_.place(node);
  const auto open = [&](int p) {
    return grids_.obstacles(p) != nullptr ? grids_.obstacles(p)->fractions()[node] : 1;
  };
  int channel = channel::rates;
  for (const Term& term : control_terms_.value().rates()) {
    const bool dies = term.role == Role::death_rate;
    Transition& transition = transitions_.emplace_back(
        Transition{JumpLaw::fixed(0), dies ? Transition::out : index_of(problem_, term.name), place,
                   place, dies ? loss::death : -1});
    transition.channel = channel++;
    // Only those switch who are outside the obstacles of the other.
    if (!dies && open(transition.population) < open(number_))
      transition.law.width = open(transition.population) / open(number_);
  }
}

void Transitions::apply_corrections() {
  const bool corrects = corrections_ != nullptr && !corrections_->fluxes.empty();
  if (!std::exchange(is_corrected_, corrects) && !corrects) return;
  for (std::size_t i = 0; i + 1 < firsts_.size(); ++i) {
    for (int k = firsts_[i]; k < firsts_[i + 1]; ++k) {
      Transition& jump = transitions_[k];
      if (jump.side < 0 || jump.population == Transition::out) continue;
      const auto factor = [&](const std::vector<std::vector<double>>& factors) {
        return factors.empty() ? 1 : factors[jump.side][first_correction_ + i];
      };
      jump.flux_factor = factor(corrections_->fluxes);
      jump.value_factor = factor(corrections_->differences);
    }
  }
}

void Transitions::list() {
  const Rates& now = generator_.now();
  const std::vector<Jumps::Outlet>& outlets = now.jumps.outlets;
  std::vector<int> order(outlets.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](int k) { return outlets[k].node; });
  auto next = order.begin();
  outlets_.resize(outlets.size());
  transitions_.clear();
  firsts_.assign(1, 0);
  for_each_node(grid_.owned(), [&](const Index& node) {
    const std::ptrdiff_t at = grid_.owned().offset(node);
    const int place = lattice_.place(node);
    list_jumps(node);
    for (; next != order.end() && outlets[*next].node == at; ++next) {
      const Jumps::Outlet& outlet = outlets[*next];
      outlets_[*next] = static_cast<int>(transitions_.size());
      transitions_.push_back({steers() ? outlet.law : JumpLaw::fixed(outlet.rate), Transition::out,
                              place, place + lattice_.stride(outlet.neighbour), outlet.way,
                              outlet.side});
    }
    if (!now.death.empty())
      transitions_.push_back(
          {JumpLaw::fixed(now.death[at]), Transition::out, place, place, loss::death});
    for (const auto& [layer, rates] : now.jumps.switches)
      transitions_.push_back({JumpLaw::fixed(rates[at]), switching_group_[layer], place, place});
    if (control_terms_) list_chosen_rates(node);
    firsts_.push_back(static_cast<int>(transitions_.size()));
  });
}

void Transitions::settle_ways_out() {
  const Rates& now = generator_.now();
  for (std::size_t k = 0; k < outlets_.size(); ++k) {
    Transition& transition = transitions_[outlets_[k]];
    transition.outside =
        transition.law.gain > 0 ? now.outside[k] * now.jumps.outlets[k].ratio : now.supplies[k];
    if (population_.plays())
      transition.cost = cost_of(transition.way).at(now.jumps.outlets[k].position);
  }
  held_.clear();
  for (const Rates::Held& cells : now.held) {
    for (std::ptrdiff_t node = cells.begin; node < cells.end; ++node)
      held_.push_back(
          {static_cast<int>(node), cells.way, cells.density,
           population_.plays() ? cost_of(cells.way).at(generator_.exits()->position(node)) : 0});
  }
}

void Transitions::store(std::optional<Sampler>& sampler, CouplingValues& coupling_values,
                        std::vector<double>& values) const {
  values.assign(grid_.owned().size(), 0);
  if (!sampler) return;
  sampler->update(coupling_values);
  for_each_row(grid_.owned(), [&](const Row& row) {
    std::copy_n(sampler->row(row), row.count, &values[grid_.owned().offset(row.first)]);
  });
}

/// Whatever narrows or slows a jump does the same to the effect of a control.
double Transitions::drift_of(const JumpLaw& law, int axis) const {
  return law.drift / law.gain * std::pow(grid_.cells_per_length(axis), 2) / law.length;
}

double Transitions::drift_out(const Index& node, int axis, int side) const {
  const Axis& line = grid_.axis(axis);
  if (line.sides[side] != Boundary::constrain || node[axis] != side * line.cells) return NAN;
  const std::ptrdiff_t at = grid_.owned().offset(node);
  double drift = 0;
  for (int k = first(at); k < first(at + 1); ++k) {
    const Transition& transition = transitions_[k];
    if (transition.side == loss::side(axis, side)) return NAN;
    if (transition.side == loss::side(axis, 1 - side) && transition.law.gain > 0)
      drift = -drift_of(transition.law, axis);
  }
  return drift;
}

double Transitions::diffusion(const Index& node, int axis) const {
  double variance = 0;
  for (const Motion::Vector& column : dynamics_.motion().volatility) {
    if (column[axis] != nullptr)
      variance += std::pow(*column[axis]->row({node, 1}) * grid_.cells_per_length(axis), 2);
  }
  return variance / 2;
}

/// The built-in control must undo a drift that points out, which a wall alone would do for free.
void Transitions::pay_for_staying_in() {
  tolls_.clear();
  for (int direction = 0; direction < 2 * grid_.dimension(); ++direction) {
    const int a = direction / 2;
    for_each_node(grid_.wall(a, direction % 2), [&](const Index& node) {
      const double speed = drift_out(node, a, direction % 2) * grid_.axis(a).spacing();
      if (!(speed > 0)) return;
      const std::ptrdiff_t at = grid_.owned().offset(node);
      const double toll = prices_[at] * speed * speed / 2;
      costs_[at] += toll;
      if (diffusion(node, a) > no_noise * speed * grid_.cells_per_length(a))
        tolls_[static_cast<int>(at)] += toll;
      if (speed > population_.max_speed)
        defer(InputError(
            place_of(population_, "max-speed"),
            fmt::format("is too low to keep off the wall at {}, where boundary = constrain forbids "
                        "the drift of {:.3g} out; raise it, or use no-flux there",
                        describe(grid_.position(node), grid_.box()), speed)));
    });
    // Its shorter jump would make it cheaper to stay at the node beside.
    const int beside = direction % 2 == 0 ? 1 : grid_.axis(a).cells - 1;
    if (grid_.axis(a).sides[direction % 2] != Boundary::constrain || !steers()) continue;
    for_each_node(grid_.owned().slab(a, beside, beside + 1), [&](const Index& node) {
      const std::ptrdiff_t at = grid_.owned().offset(node);
      const JumpLaw& law = generator_.now().jumps.laws[direction][at];
      if (law.drift > 0)
        costs_[at] += (1 - law.length / grid_.gap(a, beside + direction % 2 - 1)) * prices_[at] *
                      std::pow(drift_of(law, a) * grid_.axis(a).spacing(), 2) / 2;
    });
  }
}

void Transitions::update_costs(CouplingValues& coupling_values, double ending) {
  store(running_, coupling_values, costs_);
  if (!control_terms_ && is_constrained(population_)) pay_for_staying_in();
  if (ending == 0) return;
  store(terminal_, coupling_values, terminal_costs_);
  for (std::size_t i = 0; i < costs_.size(); ++i) costs_[i] += ending * terminal_costs_[i];
}

void Transitions::update(CouplingValues& for_motion, CouplingValues& for_costs, double ending) {
  dynamics_.update(for_motion, grid_.whole());
  dynamics_.fill_halo();
  generator_.update(for_motion, 1);
  if (std::exchange(listed_, generator_.revision()) != generator_.revision()) list();
  apply_corrections();
  for (PointSampler& cost : exit_costs_) cost.update(for_costs);
  settle_ways_out();
  if (price_) store(price_, for_costs, prices_);
  if (population_.plays()) update_costs(for_costs, ending);
  if (control_terms_) control_terms_->update(for_motion, for_costs);
}

}  // namespace fpk
