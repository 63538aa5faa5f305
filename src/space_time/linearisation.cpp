#include "space_time/linearisation.hpp"

#include <cmath>

#include "evaluation/nudged.hpp"
#include "model/analysis.hpp"
#include "model/controls.hpp"

namespace fpk {
namespace {

/// A nudge is this part of an input, or of a much smaller part of its typical size.
constexpr double nudge = 1e-6;
constexpr double least_nudged = 1e-5;
/// Named controls have fewer digits.
constexpr double least_steered = 1e-2;

bool is_odd_ring(const Axis& axis) { return axis.periodic() && axis.cells % 2 == 1; }

/// Neighbours along an axis differ in it. An odd ring takes three colours for that.
int colour_of(const Grid& grid, const Index& node, int colours) {
  int sum = 0;
  for (int a = 0; a < grid.dimension(); ++a)
    sum += is_odd_ring(grid.axis(a)) && node[a] + 1 == grid.axis(a).cells ? 2 : node[a] % 2;
  return sum % colours;
}

/// Of a node and its neighbours along the axes, just one has each of these, but at the seam of a
/// ring.
int star_colour_of(const Grid& grid, const Index& node) {
  return (node[0] + 2 * node[1] + 3 * node[2]) % (2 * grid.dimension() + 1);
}

}  // namespace

Linearisation::Linearisation(SpaceTimeGenerators& generators, const SpaceTimeLayout& layout,
                             int population, const SpaceTimeColumns& columns,
                             std::vector<double> sizes, Unknowns unknowns, Integrals integrals)
    : generators_(generators),
      layout_(layout),
      population_(population),
      columns_(columns),
      sizes_(std::move(sizes)),
      unknowns_(unknowns),
      integrals_(std::move(integrals)),
      lattice_(generators.lattice(population)),
      transitions_(generators.transitions(population)),
      steers_(transitions_.control_terms() != nullptr),
      is_tied_(steers_ || std::isnormal(transitions_.population().max_speed) ||
               is_constrained(transitions_.population())),
      nudged_(*layout.parts()[population].grid),
      nudges_(lattice_.places()),
      by_time_(lattice_.owned().size()) {
  for (int p = 0; p < layout.populations(); ++p) {
    densities_.push_back(columns.field(p));
    values_.push_back(layout.value_of(p) >= 0 && unknowns != Unknowns::densities
                          ? columns.field(layout.value_of(p))
                          : -1);
  }
  if (values_[population] >= 0) followed_ = columns.followed(population);
  if (unknowns == Unknowns::values) return;
  const Box& box = transitions_.population().box;
  const int colours =
      is_tied_ ? 2 * box.dimension() + 1 : (std::ranges::any_of(box.axes, is_odd_ring) ? 3 : 2);
  for (int c = 0; c < std::ssize(columns.all()); ++c) {
    const std::optional<Input>& input = columns.all()[c].input;
    Reading reading{c, true, 0};
    for (const Term& term : generators.terms()) {
      const bool counts =
          term.population == &transitions_.population() &&
          (is_cost(term.role) ? !generators.believes() : term.drives() || term.steered());
      if (!counts || !input || !reads(*term.coefficient, *input)) continue;
      reading.by_costs_alone =
          reading.by_costs_alone && !term.steered() &&
          (term.role == Role::running_cost || term.role == Role::terminal_cost);
      reading.colours = std::max(reading.colours,
                                 term.moves && !term.steered() && is_field(*input) ? colours : 1);
    }
    if (reading.colours > 0 &&
        (input.value().kind != Input::Kind::price || unknowns == Unknowns::all))
      readings_.push_back(reading);
  }
}

void Linearisation::add_time_terms(int level, const TimeTerms& time) {
  for (const bool is_value : {false, true}) {
    if (is_value ? values_[population_] < 0 : mass_step_ == 0) continue;
    const int part = is_value ? layout_.value_of(population_) : population_;
    const int row = (is_value ? values_ : densities_)[population_];
    time.derivatives(generators_.path(), part, level, by_time_);
    for (std::size_t i = 0; i < lattice_.owned().size(); ++i) {
      if (!generators_.is_active(population_, i)) continue;

      for (int k = 0; k < 3; ++k)
        assembly_->add_temporal(row, lattice_.owned()[i], is_value ? k : -k,
                                by_time_[i][k] * layout_.weights(part)[i]);
    }
  }
}

/// A negative place stands for that of each row.
void Linearisation::add_flux(std::size_t node, const Transition& transition, int column, int place,
                             double derivative) {
  if (mass_step_ == 0) return;
  const int own = lattice_.owned()[node];
  assembly_->add(densities_[population_], own, column, place < 0 ? own : place,
                 mass_step_ * derivative);
  if (transition.population == Transition::out ||
      (transition.population != population_ && !generators_.is_active(transition.population, node)))
    return;
  assembly_->add(densities_[transition.population], transition.target, column,
                 place < 0 ? transition.target : place, -mass_step_ * derivative);
}

/// Calls `visit(column, place, factor)` with the values that the difference along a transition is
/// made of.
template <class Visitor>
void Linearisation::for_each_end(std::size_t node, const Transition& transition,
                                 Visitor&& visit) const {
  if (followed_ < 0) return;
  visit(followed_, lattice_.owned()[node], transition.value_factor);
  if (transition.population == population_) {
    visit(followed_, transition.target, -transition.value_factor);
  } else if (transition.population != Transition::out && values_[transition.population] >= 0) {
    visit(values_[transition.population], transition.target, -1.0);
  }
}

void Linearisation::add_flux_by_difference(std::size_t node, const Transition& transition,
                                           const Transition& along, double derivative) {
  if (derivative == 0) return;
  for_each_end(node, along, [&](int column, int place, double factor) {
    add_flux(node, transition, column, place, factor * derivative);
  });
}

/// Named controls follow every difference of their node.
void Linearisation::add_named_controls(std::size_t i) {
  const Flows& flows = generators_.flows(population_);
  const Flows::Steered& steered = flows.steered;
  const int moments = static_cast<int>(transitions_.control_terms()->integrands().size());
  const double weight = layout_.weights(population_)[i];
  for (int m = 0; m < moments; ++m)
    integrals_(m, densities_[population_], lattice_.owned()[i], level_,
               weight * steered.integrands[i * moments + m]);
  const double mass = weight * generators_.state(population_).density[i];
  for (int j = transitions_.first(i); j < transitions_.first(i + 1); ++j) {
    const Transition& along = transitions_.all()[j];
    for (int k = transitions_.first(i); k < transitions_.first(i + 1); ++k) {
      const bool opposite = along.side >= 0 && transitions_.all()[k].side == (along.side ^ 1);
      add_flux_by_difference(
          i, transitions_.all()[k], along,
          dot(steered.flux_levers[k], steered.levers[j]) + (opposite ? flows.flux_slopes[k] : 0));
    }
    for (int m = 0; m < moments; ++m) {
      const double derivative =
          mass * dot(steered.integrand_levers[i * moments + m], steered.levers[j]);
      for_each_end(i, along, [&](int column, int place, double factor) {
        integrals_(m, column, place, level_, factor * derivative);
      });
    }
  }
}

/// The place of a node if that is nudged, or else of a partner that is.
int Linearisation::nudged_near(std::size_t i) const {
  int place = lattice_.owned()[i];
  for (int k = transitions_.first(i); nudges_[place] == 0 && k < transitions_.first(i + 1); ++k)
    place = transitions_.all()[k].partner;
  return place;
}

void Linearisation::add_transitions(std::size_t i) {
  const Flows& flows = generators_.flows(population_);
  const int place = lattice_.owned()[i];
  const int row = values_[population_];
  const double weight = layout_.weights(population_)[i];

  double leaving = transitions_.population().discount;
  for (int k = transitions_.first(i); k < transitions_.first(i + 1); ++k) {
    const Transition& transition = transitions_.all()[k];
    add_flux(i, transition, densities_[population_], place,
             transition.flux_factor * weight * flows.of_mass().choices[k].rate);
    add_flux_by_difference(i, transition, transition, flows.flux_slopes[k]);
    const double rate = transition.value_factor * flows.best.choices[k].rate;
    leaving += rate;
    if (row >= 0 && transition.population != Transition::out && values_[transition.population] >= 0)
      assembly_->add(row, place, values_[transition.population], transition.target,
                     -weight * value_step_ * rate);
  }
  if (row >= 0) assembly_->add(row, place, row, place, weight * value_step_ * leaving);
  if (flows.of_mass().prices[i] > transitions_.prices()[i]) add_speed_limit(i);
  if (steers_ && unknowns_ != Unknowns::values) add_named_controls(i);
}

/// At the limit, the price follows every difference of the node.
void Linearisation::add_speed_limit(std::size_t i) {
  const Flows& flows = generators_.flows(population_);
  const std::vector<Flows::Choice>& choices = flows.of_mass().choices;
  double curvature = 0;
  for (int k = transitions_.first(i); k < transitions_.first(i + 1); ++k)
    curvature += choices[k].slope * choices[k].difference * choices[k].difference;
  for (int k = transitions_.first(i); curvature > 0 && k < transitions_.first(i + 1); ++k) {
    for (int j = transitions_.first(i); j < transitions_.first(i + 1); ++j)
      add_flux_by_difference(i, transitions_.all()[k], transitions_.all()[j],
                             -flows.flux_slopes[k] * choices[k].difference * choices[j].slope *
                                 choices[j].difference / curvature);
  }
}

void Linearisation::add_differences(int column, bool is_number) {
  const Flows& plain = generators_.flows(population_);
  if (flows_.fluxes.size() != plain.fluxes.size()) return;  // The nudge has opened a way out.
  const int row = values_[population_];
  for (std::size_t i = 0; i < lattice_.owned().size(); ++i) {
    if (!generators_.is_active(population_, i)) continue;
    const int place = lattice_.owned()[i];
    const double weight = row < 0 ? 0 : value_step_ * layout_.weights(population_)[i];
    const int near = is_tied_ ? nudged_near(i) : place;
    for (int k = transitions_.first(i); k < transitions_.first(i + 1); ++k) {
      const Transition& transition = transitions_.all()[k];
      const int cause = nudges_[near] != 0 ? near : transition.partner;
      if (nudges_[cause] == 0) continue;
      add_flux(i, transition, column, is_number ? -1 : cause,
               (flows_.fluxes[k] - plain.fluxes[k]) / nudges_[cause]);
      assembly_->add(
          row, place, column, cause,
          weight * (flows_.best.choices[k].gain - plain.best.choices[k].gain) / nudges_[cause]);
    }
    if (nudges_[near] == 0) continue;
    if (!plain.source.empty() && mass_step_ > 0)
      assembly_->add(densities_[population_], place, column, near,
                     mass_step_ * (plain.source[i] - flows_.source[i]) / nudges_[near]);
    assembly_->add(row, place, column, near,
                   weight * (flows_.best.refunds[i] - plain.best.refunds[i]) / nudges_[near]);
    const std::size_t moments = steers_ ? transitions_.control_terms()->integrands().size() : 0;
    for (std::size_t m = 0; m < moments; ++m) {
      const double mass =
          layout_.weights(population_)[i] * generators_.state(population_).density[i];
      integrals_(static_cast<int>(m), column, near, level_,
                 mass *
                     (flows_.steered.integrands[i * moments + m] -
                      plain.steered.integrands[i * moments + m]) /
                     nudges_[near]);
    }
  }
}

void Linearisation::add_reading(const Reading& reading, int colour) {
  const Input input = columns_.all()[reading.column].input.value();
  const Grid& grid = nudged_.grid();
  const auto nudge_of = [&](double value) {
    return nudge *
           (std::abs(value) + (is_field(input) ? (steers_ ? least_steered : least_nudged) : 1) *
                                  sizes_[reading.column]);
  };
  const double by = is_field(input) ? 0 : nudge_of(generators_.coupling_values().number(input));
  if (is_field(input)) {
    const Field& plain = generators_.coupling_values().field(input, grid);

    const std::span<const double> density = reading.column < columns_.fields()
                                                ? generators_.state(input.index).density
                                                : std::span<const double>();
    for_each_node(grid.owned(), [&](const Index& node) {
      const double slope = density.empty() ? 1
                                           : generators_.reading().slope(
                                                 input.index, density[grid.owned().offset(node)]);
      const bool moved =
          slope > 0 &&
          (reading.colours == 1 || (is_tied_ ? star_colour_of(grid, node)
                                             : colour_of(grid, node, reading.colours)) == colour);
      nudged_[node] = plain[node] + (moved ? nudge_of(plain[node]) : 0);
      nudges_[lattice_.place(node)] = moved ? nudge_of(plain[node]) / slope : 0;
    });
    if (reading.colours > 1) lattice_.fetch(nudges_);
  } else {
    std::ranges::fill(nudges_, by);
  }
  Nudged coupling_values(generators_.coupling_values(), input, by, &nudged_);
  CouplingValues& for_costs =
      generators_.believes() ? generators_.cost_coupling_values() : coupling_values;
  const Flows& plain = generators_.flows(population_);
  if (reading.by_costs_alone) {
    transitions_.update_costs(for_costs, generators_.ending(population_));
  } else {
    transitions_.update(coupling_values, for_costs, generators_.ending(population_));
    generators_.try_flows(population_, flows_);
    add_differences(reading.column, !is_field(input));
  }
  for (std::size_t i = 0; values_[population_] >= 0 && i < plain.costs.size(); ++i) {
    const int place = lattice_.owned()[i];
    const int cause = is_tied_ ? nudged_near(i) : place;
    if (nudges_[cause] == 0 || !generators_.is_active(population_, i)) continue;
    assembly_->add(values_[population_], place, reading.column, cause,
                   value_step_ * layout_.weights(population_)[i] *
                       (plain.costs[i] - transitions_.costs()[i]) / nudges_[cause]);
  }
}

void Linearisation::add(int level, const TimeTerms& time, Assembly& assembly) {
  assembly_ = &assembly;
  level_ = level;
  mass_step_ = (level > 0 || layout_.levels() == 1) && unknowns_ != Unknowns::values
                   ? time.step(false, level)
                   : 0;
  value_step_ = time.step(true, level);
  add_time_terms(level, time);
  for (std::size_t i = 0; i < lattice_.owned().size(); ++i) {
    if (generators_.is_active(population_, i)) add_transitions(i);
  }
  for (const Reading& reading : readings_) {
    if (mass_step_ == 0 && reading.column < columns_.fields()) continue;
    for (int colour = 0; colour < reading.colours; ++colour) add_reading(reading, colour);
  }
}

}  // namespace fpk
