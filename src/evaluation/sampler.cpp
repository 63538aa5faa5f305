#include "evaluation/sampler.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "grid/rows.hpp"
#include "parallel/log.hpp"

namespace fpk {

namespace {

/// Whether the coupling values give it as a field.
bool is_stored(const Input& input) { return is_field(input) || input.kind == Input::Kind::control; }

}  // namespace

const double* Sampler::Broadcast::of(double value, int count) {
  if (values[0] != value || count > filled) rows::fill(values.data(), value, filled = count);
  return values.data();
}

Sampler::Sampler(Term term, const Grid& grid, const Obstacles* obstacles, MotionOf motion)
    : term_(std::move(term)),
      grid_(&grid),
      obstacles_(obstacles),
      motion_(motion),
      stored_(grid.owned()) {
  for (std::size_t i = 0; i < inputs().size(); ++i) {
    if (inputs()[i].kind == Input::Kind::coordinate) varies_[inputs()[i].index] = true;
    if (!is_stored(inputs()[i])) continue;
    only_field_ = reads_fields_ ? std::nullopt : std::optional(i);
    reads_fields_ = true;
  }
  const bool everywhere = reads_fields_ || (obstacles != nullptr && !uniform());
  for (int a = 0; a < grid.dimension(); ++a) {
    varies_[a] = varies_[a] || everywhere;
    if (!varies_[a]) stored_.end[a] = stored_.begin[a] + 1;
  }
}

std::size_t Sampler::longest_row() const {
  int longest = grid_->owned().extent(0) + 2;
  for (int a = 1; a < grid_->dimension(); ++a)
    longest = std::max(longest, grid_->owned().extent(a));
  return longest + row_slack;
}

/// A ghost has that of its node.
double Sampler::coordinate(int axis, int index) const {
  return grid_->axis(axis).coordinate(fold(grid_->axis(axis), index));
}

double Sampler::bytes() const {
  const std::size_t rows = 1 + std::ranges::count_if(inputs(), std::not_fn(is_stored));
  return sizeof(double) *
         static_cast<double>(rows * longest_row() + (reads_fields_ ? 0 : stored_.size()));
}

void Sampler::allocate() {
  numbers_.resize(inputs().size());
  fields_.resize(inputs().size());
  inputs_.resize(inputs().size());
  broadcasts_.resize(inputs().size());
  result_.values.resize(longest_row());
  for (std::size_t i = 0; i < inputs().size(); ++i) {
    if (inputs()[i] == input::x) {
      x_.resize(grid_->owned().extent(0) + 2);
    } else if (!is_stored(inputs()[i])) {
      broadcasts_[i].values.resize(longest_row());
    }
  }
  for (int i = 0; i < std::ssize(x_); ++i) x_[i] = coordinate(0, grid_->owned().begin[0] - 1 + i);
  if (!reads_fields_) table_.resize(stored_.size() + row_slack);
}

/// Returns whether any has changed.
bool Sampler::take_numbers(CouplingValues& coupling_values) {
  if (result_.values.empty()) allocate();
  time_ = coupling_values.number(input::t);
  bool changed = false;
  for (std::size_t i = 0; i < numbers_.size(); ++i) {
    const Input& input = inputs()[i];
    if (is_stored(input) || input.kind == Input::Kind::coordinate) continue;
    const double number = coupling_values.number(input);
    changed = changed || number != numbers_[i];
    numbers_[i] = number;
  }
  return changed;
}

bool Sampler::open_stream(CouplingValues& coupling_values, const Block& region, bool ghosts) {
  if (!only_field_) return false;
  take_numbers(coupling_values);
  fields_[*only_field_] = nullptr;
  readable_ = false;
  ++revision_;
  return coupling_values.open_stream(streamed(), *grid_, region, ghosts);
}

void Sampler::stream_to(Field& field, const Block& block, CouplingValues& coupling_values) const {
  const auto map = [this](const Row& row, const double* values, double* out) {
    point_at(row, values);
    evaluate(row, out);
  };
  coupling_values.stream(streamed(), map, block, field);
}

void Sampler::update(CouplingValues& coupling_values) {
  const bool changed = take_numbers(coupling_values) || revision_ == 0 || reads_fields_;
  // Evaluating again reports the same fault. It is one rank's alone, so the revision must stay.
  const bool faulty = std::exchange(rejected_, false);
  readable_ = true;
  for (std::size_t i = 0; i < fields_.size(); ++i) {
    const Input& input = inputs()[i];
    if (is_stored(input)) fields_[i] = &coupling_values.field(input, *grid_);
  }
  if (changed) ++revision_;
  if (reads_fields_ || !(changed || faulty)) return;
  const PhaseScope scope(Phase::coupling);
  tabulate();
  if (term_.role != Role::output && !is_diffusion(term_.role)) mend_poles();
  cuts_.clear();
  if (seeks_jumps() && !rejected_) average_jumps();
  if (obstacles_ != nullptr && !rejected_) average_beside_edges();
}

void Sampler::tabulate() {
  const int single_axis = row_axis();
  const int length = stored_.extent(single_axis);
  if (single_axis == 0 || length == 1 || stored_.size() != static_cast<std::size_t>(length)) {
    return for_each_row(stored_, [&](const Row& row) {
      point_at(row);
      evaluate(row, &table_[stored_.offset(row.first)]);
    });
  }
  // A function of one later coordinate is one row, with that coordinate running along it.
  point_at({stored_.begin, length});
  for (int j = 0; j < length; ++j) {
    result_.values[j] = grid_->axis(single_axis).coordinate(stored_.begin[single_axis] + j);
  }
  for (std::size_t i = 0; i < inputs_.size(); ++i) {
    if (inputs()[i] == input::coordinate(single_axis)) inputs_[i] = result_.values.data();
  }
  evaluate({stored_.begin, length}, table_.data());
  result_.filled = 0;
}

const double* Sampler::row(const Row& row) const {
  assert(readable_);
  if (reads_fields_) {
    point_at(row);
    evaluate(row, result_.values.data());
    return result_.values.data();
  }
  Index node = row.first;
  for (int a = 0; a < grid_->dimension(); ++a) {
    if (!varies_[a]) node[a] = stored_.begin[a];
  }
  const double* values = &table_[stored_.offset(node)];
  return varies_[0] || row.count == 1 ? values : result_.of(*values, row.count);
}

void Sampler::write(const Row& row, double* out) const {
  assert(readable_);
  if (!reads_fields_) return RowSource::write(row, out);
  point_at(row);
  evaluate(row, out);
}

void Sampler::point_at(const Row& row, const double* streamed) const {
  for (std::size_t i = 0; i < inputs_.size(); ++i) {
    const Input& input = inputs()[i];
    if (fields_[i] != nullptr) {
      inputs_[i] = fields_[i]->at(row.first);
    } else if (i == only_field_) {
      inputs_[i] = streamed;
    } else if (input == input::x) {
      inputs_[i] = &x_[row.first[0] + 1 - grid_->owned().begin[0]];
    } else if (input.kind == Input::Kind::coordinate) {
      inputs_[i] = broadcasts_[i].of(coordinate(input.index, row.first[input.index]), row.count);
    } else {
      inputs_[i] = broadcasts_[i].of(numbers_[i], row.count);
    }
  }
}

void Sampler::evaluate(const Row& row, double* out) const {
  bool finite = true;
  try {
    term_.coefficient->evaluate(inputs_.data(), out, row.count);
    if (obstacles_ != nullptr && !uniform()) mend_outside(row, out);
    if (term_.role != Role::output && !rows::all_finite(out, row.count))
      finite = mend_walls(row, out);
  } catch (const std::bad_alloc&) {
    throw;
  } catch (const std::exception& error) {
    return reject(row, out, 0, fmt::format("failed ({}) in the row that starts", error.what()),
                  Error::Cause::function);
  }
  if (term_.range == Range::any) return;
  const auto first_where = [&](auto wrong) {
    return static_cast<int>(std::find_if(out, out + row.count, wrong) - out);
  };
  if (!finite) {
    const int at = first_where([](double value) { return !std::isfinite(value); });
    return reject(row, out, at, std::isnan(out[at]) ? "is not a number (NaN)" : "is infinite");
  }
  if (term_.range == Range::finite) return;
  const auto too_small = [&](double value) {
    return term_.range == Range::positive ? value <= 0 : value < 0;
  };
  if (too_small(rows::min(out, row.count))) {
    const int at = first_where(too_small);
    return reject(
        row, out, at,
        fmt::format("must {}, but is {:g}",
                    term_.range == Range::positive ? "be positive" : "not be negative", out[at]));
  }
  for (int i = 0; is_diffusion(term_.role) && i < row.count; ++i) out[i] = std::sqrt(2 * out[i]);
}

bool Sampler::in_range(double value) const {
  return std::isfinite(value) && (term_.range <= Range::finite || value > 0 ||
                                  (value == 0 && term_.range != Range::positive));
}

/// A node outside the domain takes its value from the cell's anchor. A potential does so only where
/// it fails, since its differences must be between nodes. If the cell is closed, the value before
/// it does as well as any that fails.
void Sampler::mend_outside(const Row& row, double* out) const {
  const double* open = obstacles_->fractions().at(row.first);
  for (int i = 0; i < row.count; ++i) {
    if (open[i] == 1 || ((open[i] == 0 || term_.role == Role::potential) && in_range(out[i])))
      continue;
    const Index node = shifted(row.first, 0, i);
    if (open[i] == 0) {
      const double* valid = std::find_if(out + std::max(i - 1, 0), out + row.count,
                                         [&](double value) { return in_range(value); });
      out[i] = valid != out + row.count ? *valid : (term_.range == Range::positive ? 1 : 0);
    } else if (const Point anchor = obstacles_->anchor(node); anchor != place_of(node)) {
      out[i] = value_at(obstacles_->shape().position(anchor), i);
    }
  }
}

/// With the other inputs of a node of the present row.
double Sampler::value_at(const Point& position, int i) const {
  std::vector<const double*> inputs;
  for (const Input& input : this->inputs())
    inputs.push_back(input.kind == Input::Kind::coordinate ? &position[input.index]
                                                           : inputs_[inputs.size()] + i);
  double value = 0;
  term_.coefficient->evaluate(inputs.data(), &value, 1);
  return value;
}

/// Where it is not finite on a wall, the node takes the value in the middle of its half cell.
/// Returns whether all values are then finite.
bool Sampler::mend_walls(const Row& row, double* out) const {
  for (int i = 0; i < row.count; ++i) {
    if (std::isfinite(out[i])) continue;
    const Index node = shifted(row.first, row_axis(), i);
    Point centre{};
    for (int a = 0; a < grid_->dimension(); ++a) {
      const int index = fold(grid_->axis(a), node[a]);
      const std::array cell = cell_of(grid_->axis(a), index);
      centre[a] = grid_->on_wall(a, index) ? std::midpoint(cell[0], cell[1]) : coordinate(a, index);
    }
    const double inside = value_at(centre, i);
    if (!std::isfinite(inside)) return false;
    out[i] = inside;
  }
  return true;
}

/// Rounding may leave a pole on a wall finite, as that of tan(x) is.
void Sampler::mend_poles() {
  constexpr double towering = 1e9;
  for (int k = 0; k < 2 * grid_->dimension(); ++k) {
    const int a = k / 2;
    if (stored_.extent(a) < 2) continue;
    const int wall = k % 2 * grid_->axis(a).cells;
    for_each_node(
        grid_->on_wall(a, wall) ? stored_.slab(a, wall, wall + 1) : Block{},
        [&](const Index& node) {
          double& value = table_[stored_.offset(node)];
          // One neighbour may lie on a root.
          double beside = 0;
          for (int away = 1; away < std::min(3, stored_.extent(a)); ++away)
            beside = std::max(
                beside,
                std::abs(table_[stored_.offset(shifted(node, a, k % 2 == 0 ? away : -away))]));
          if (beside == 0 || std::abs(value) <= towering * beside) return;
          point_at({node, 1});
          if (double inside = NAN; mend_walls({node, 1}, &inside) && in_range(inside))
            value = inside;
        });
  }
}

void Sampler::reject(const Row& row, double* out, int at, const std::string& why,
                     Error::Cause cause) const {
  rejected_ = true;
  const Index node = shifted(row.first, row_axis(), at);
  Point where{};
  for (int a = 0; a < grid_->dimension(); ++a) where[a] = coordinate(a, node[a]);
  defer(
      caused_by(cause, Error(term_.place, fmt::format("{} at {}, t = {:g}; mend its formula there",
                                                      why, describe(where, grid_->box()), time_))));
  std::fill_n(out, row.count, term_.range == Range::positive ? 1.0 : 0.0);
}

const double* Sampler::sensitivity(const Row& row, std::size_t which) const {
  constexpr double nudge = 1e-3;
  const double* plain = this->row(row);
  const double* input = inputs_[which];
  for (std::vector<double>& buffer : nudged_) buffer.resize(result_.values.size());
  double* moved = nudged_[0].data();
  double* out = nudged_[1].data();
  // The input moves towards zero, where a formula is as likely to hold as at the input itself.
  rows::combine(moved, 1 - nudge, input, 0, input, row.count);
  inputs_[which] = moved;
  evaluate(row, out);
  rows::divide_fall(out, plain, nudge, input, row.count);
  return out;
}

}  // namespace fpk
