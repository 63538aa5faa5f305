#include "control/control_terms.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "model/analysis.hpp"
#include "model/controls.hpp"
#include "parallel/error.hpp"

namespace fpk {

ControlTerms::ControlTerms(const Problem& problem, int population, const Grid& grid,
                           const Obstacles* obstacles)
    : population_(problem.populations[population]), grid_(grid) {
  for_each_node(grid.owned(), [&](const Index& node) {
    const double open = obstacles != nullptr ? obstacles->fractions()[node] : 1;
    if (open > 0) open_.push_back(static_cast<int>(positions_.size()));
    positions_.push_back(open > 0 && open < 1 ? obstacles->shape().position(obstacles->anchor(node))
                                              : grid.position(node));
  });
  for (const Term& term : all_terms(problem)) {
    if (term.population != &population_ || !term.steered()) continue;
    if (term.role == Role::bound) {
      add(term, -1);
    } else if (term.role == Role::running_cost) {
      add(term, channel::cost);
    } else if (term.role == Role::drift || term.role == Role::volatility) {
      add(term, (term.role == Role::drift ? channel::drift : channel::noise) + term.axis);
    } else if (term.role == Role::diffusion) {
      for (int a = 0; a < grid.dimension(); ++a) add(term, channel::noise + a);
    } else {
      // Moments come last among the terms.
      add(term, channels());
      (term.role == Role::moment ? integrands_ : rates_).push_back(term);
    }
  }
}

void ControlTerms::add(const Term& term, int channel) {
  Reader& reader =
      (channel < 0 ? bound_readers_ : readers_).emplace_back(Reader{term, channel, {}});
  if (channel >= 0 && std::ranges::count(used_, channel) == 0) used_.push_back(channel);
  for (const Input& input : term.coefficient->inputs()) {
    const bool for_costs = is_cost(term.role) && is_signal(input);
    const auto known = std::ranges::find_if(sources_, [&](const Source& source) {
      return source.input == input && source.for_costs == for_costs;
    });
    reader.sources.push_back(
        input.kind == Input::Kind::control ? -1 : static_cast<int>(known - sources_.begin()));
    if (known != sources_.end() || input.kind == Input::Kind::control) continue;
    Source& source = sources_.emplace_back(Source{input, for_costs, {}});
    if (input.kind != Input::Kind::coordinate) continue;
    for (const Point& position : positions_) source.values.push_back(position[input.index]);
  }
}

const Place& ControlTerms::place_of(int channel) const {
  return std::ranges::find(readers_, channel, &Reader::channel)->term.place;
}

void ControlTerms::update(CouplingValues& for_motion, CouplingValues& for_costs) {
  time_ = for_motion.number(input::t);
  for (Source& source : sources_) {
    CouplingValues& coupling_values = source.for_costs ? for_costs : for_motion;
    if (is_field(source.input)) {
      source.values.resize(positions_.size());
      coupling_values.field(source.input, grid_).store(source.values);
    } else if (source.input.kind != Input::Kind::coordinate) {
      source.values.assign(1, coupling_values.number(source.input));
    }
  }
  if (bounds_.empty() || std::ranges::any_of(bound_readers_, [](const Reader& reader) {
        return !reads_position_alone(*reader.term.coefficient);
      }))
    update_bounds();
}

void ControlTerms::update_bounds() {
  bounds_.assign(positions_.size(),
                 {{{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL}, {HUGE_VAL, HUGE_VAL, HUGE_VAL}}});
  for (const Reader& reader : bound_readers_) {
    const int j = reader.term.column;
    read(reader, open_, {});
    for (std::size_t k = 0; k < open_.size(); ++k) {
      auto& [lower, upper] = bounds_[open_[k]];
      (reader.term.axis == 0 ? lower : upper)[j] = result_[k];
      if (lower[j] <= upper[j] && lower[j] < HUGE_VAL && upper[j] > -HUGE_VAL) continue;
      defer(InputError(
          reader.term.place,
          std::isnan(result_[k])
              ? fmt::format("is not a number (NaN) {}; mend its formula there", describe(open_[k]))
              : fmt::format("crosses the other bound {}: no {} lies from {:g} up to {:g}; keep "
                            "lower at or below upper",
                            describe(open_[k]), population_.controls[j].name, lower[j], upper[j])));
      lower[j] = upper[j] = 0;
    }
  }
}

void ControlTerms::read(const Reader& reader, std::span<const int> nodes,
                        std::span<const Controls> controls) const {
  const std::size_t count = nodes.size();
  rows_.resize(std::max(rows_.size(), count * reader.sources.size()));
  result_.resize(std::max(result_.size(), count));
  inputs_.clear();
  for (const int source : reader.sources) {
    double* row = rows_.data() + count * inputs_.size();
    if (source < 0) {
      const int j = number_of(reader.term.coefficient->inputs()[inputs_.size()]);
      for (std::size_t k = 0; k < count; ++k) row[k] = controls[k][j];
    } else if (const std::vector<double>& values = sources_[source].values; values.size() == 1) {
      std::fill_n(row, count, values[0]);
    } else {
      for (std::size_t k = 0; k < count; ++k) row[k] = values[nodes[k]];
    }
    inputs_.push_back(row);
  }
  try_evaluating(*reader.term.coefficient, inputs_.data(), result_.data(), static_cast<int>(count));
}

void ControlTerms::evaluate(std::span<const int> nodes, std::span<const Controls> controls,
                            double* out) const {
  const std::size_t count = nodes.size();
  for (const int c : used_) std::fill_n(out + c * count, count, 0.0);
  const Coefficient* last = nullptr;
  for (const Reader& reader : readers_) {
    const Term& term = reader.term;
    if (std::exchange(last, term.coefficient) != term.coefficient) read(reader, nodes, controls);
    double* sum = out + reader.channel * count;
    const double per_cell =
        term.moves ? grid_.cells_per_length((reader.channel - channel::drift) % 3) : 1;
    const double factor = reader.channel >= channel::noise ? per_cell * per_cell : per_cell;
    if (term.role == Role::volatility) {
      for (std::size_t k = 0; k < count; ++k) sum[k] += factor / 2 * result_[k] * result_[k];
    } else {
      for (std::size_t k = 0; k < count; ++k) sum[k] += factor * result_[k];
    }
  }
}

std::string ControlTerms::describe(int node) const {
  return fmt::format("at {}, t = {:g}", fpk::describe(positions_[node], grid_.box()), time_);
}

}  // namespace fpk
