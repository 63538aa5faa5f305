#include "semi_lagrangian/flow.hpp"

#include <fmt/format.h>

#include <cmath>
#include <cstring>
#include <limits>

#include "grid/rows.hpp"
#include "parallel/error.hpp"
#include "parallel/reduction.hpp"
#include "semi_lagrangian/noise_law.hpp"
#include "semi_lagrangian/shift_kernels.hpp"

namespace fpk {
namespace {

/// The most that neighbouring paths may approach in one tracing step, in cells. Below 0.69 the
/// Runge-Kutta rules keep them in order.
constexpr double largest_strain = 0.6;
constexpr double most_parts = 1e7;

bool varies_along(const Motion::Vector& vector, const Motion::Vector& directions, bool own_axis) {
  for (int a = 0; a < max_axes; ++a) {
    for (int b = 0; b < max_axes; ++b) {
      const bool counts = vector[a] != nullptr && directions[b] != nullptr && (own_axis || a != b);
      if (counts && vector[a]->varies(b)) return true;
    }
  }
  return false;
}

bool varies_across(const RowSource* source, int axis) {
  for (int a = 0; source != nullptr && a < max_axes; ++a) {
    if (a != axis && source->varies(a)) return true;
  }
  return false;
}

bool has_uneven_mobility(const Motion::Slope& slope) {
  return slope.mobility != nullptr && !slope.mobility->uniform();
}

bool has_ghosts(const Grid& grid, int axis) {
  return grid.ranks_along(axis) > 1 || grid.axis(axis).periodic();
}

Block first_layer(const Block& block, int axis) {
  return block.slab(axis, block.begin[axis], block.begin[axis] + 1);
}

/// The nodes whose faces have the motion on both sides.
Block faces_within(const Grid& grid, const Motion& motion) {
  Block faces = motion.region.value_or(grid.whole());
  for (int a = 0; a < grid.dimension(); ++a) {
    if (faces.end[a] < grid.whole().end[a] || (grid.axis(a).periodic() && faces.begin[a] > 0))
      --faces.end[a];
  }
  return faces;
}

}  // namespace

int Flow::reach(double duration) const {
  return static_cast<int>(std::ceil(speed * std::abs(duration)));
}

int Flow::tracing_steps(double duration) const {
  return 1 + static_cast<int>(steepness * std::abs(duration) / largest_strain);
}

void Flow::fill_halo(int width) {
  Field& field = samples.value();
  field.fill_halo(shifted({}, axis, width));
  const Axis& line = field.grid().axis(axis);
  if (centring == 0 || line.periodic()) return;
  // The faces just past the walls continue the line through the two inside.
  const Block window = field.grid().owned().grown(shifted({}, axis, width));
  for (const int face : {-1, line.cells}) {
    const std::ptrdiff_t inward = face < 0 ? field.stride(axis) : -field.stride(axis);
    if (!window.contains(axis, face < 0 ? face + 2 : face - 2)) continue;
    for_each_row(window.slab(axis, face, face + 1), [&](const Row& row) {
      double* values = field.at(row.first);
      for (int i = 0; i < row.count; ++i) {
        values[i] = 2 * values[i + inward] - values[i + 2 * inward];
      }
    });
  }
}

void Flow::note(const Row& row) {
  const std::array<double, 2> largest = shift::speed_and_steepness({samples.value(), axis, row});
  speed = std::max(speed, largest[0]);
  steepness = std::max(steepness, largest[1]);
}

void Flow::measure(const Block& window, bool inner_noted) {
  if (!inner_noted) {
    speed = std::abs(constant);
    steepness = 0;
  }
  if (!samples) return;
  fill_halo(2);
  const Grid& grid = samples->grid();
  const Block owned = grid.owned().intersection(window);
  const int first = owned.begin[axis];
  const int last = owned.end[axis] - 1;
  const bool cut = window.begin[axis] > 0 ||
                   (grid.axis(axis).periodic() && window.end[axis] < grid.whole().end[axis]);
  const auto note_row = [&](const Row& row) {
    if (!cut || row.first[axis] > window.begin[axis]) return note(row);
    speed =
        std::max(speed, rows::max_abs(samples->at(row.first), row.count));  // None is before it.
  };
  for_each_row(inner_noted ? owned.slab(axis, first, first + 1) : owned, note_row);
  if (inner_noted) for_each_row(owned.slab(axis, last, last + 1), note_row);
  for_each_node(grid.wall(axis, 0).intersection(window), [&](const Index& node) {
    speed = std::max(speed, std::abs((*samples)[shifted(node, axis, -1)]));
  });
}

shift::SpaceTimeVector Flow::prepare_paths(const Grid& grid, double duration, double start) {
  constexpr double infinity = std::numeric_limits<double>::infinity();
  if (samples) fill_halo(reach(duration) + 3);
  return {.start = start,
          .centring = centring,
          .walls = {stops[0] ? 0 : -infinity, stops[1] ? grid.axis(axis).cells : infinity},
          .steps = tracing_steps(duration),
          .fourth_order = centring == 0,
          .step = duration / tracing_steps(duration)};
}

void Flow::trace(const shift::SpaceTimeVector& path, const Row& row, double* ends) const {
  if (samples) return shift::trace(path, {*samples, axis, row}, ends);
  for (int i = 0; i < row.count; ++i) {
    const int node = row.first[axis] + (axis == 0 ? i : 0);
    const double lowest = path.walls[0] - node;
    const double highest = path.walls[1] - node;
    ends[i] =
        std::clamp(std::clamp(path.start, lowest, highest) + constant * path.step, lowest, highest);
  }
}

void Flow::trace(double duration, double start, const Block& block, Field& ends) {
  const shift::SpaceTimeVector path = prepare_paths(ends.grid(), duration, start);
  for_each_row(block, [&](const Row& row) { trace(path, row, ends.at(row.first)); });
}

bool SplitMotion::update(const Motion& motion) {
  shape_.assign(1, !motion.slopes.empty());
  revisions_.clear();
  const auto note = [&](const Motion::Vector& vector) {
    for (const RowSource* entry : vector) {
      shape_.push_back(entry != nullptr);
      for (int a = 0; entry != nullptr && a < max_axes; ++a) shape_.push_back(entry->varies(a));
      if (entry != nullptr) revisions_.push_back(entry->revision());
    }
  };
  bool steady = true;
  for (const Motion::Slope& slope : motion.slopes) {
    steady = steady && slope.revision != 0;
    revisions_.push_back(slope.revision);
  }
  const Block last_window = std::exchange(window_, faces_within(grid_, motion));
  steady = steady && window_ == grid_.whole() && last_window == window_;
  note(motion.drift);
  for (const Motion::Vector& column : motion.volatility) note(column);
  if (shape_ != last_shape_) {
    for (Flow* flow : lay_out(motion))
      flow->samples.emplace(grid_, shifted({}, flow->axis, usual_margin));
    if (!drift_.empty()) nodal_.emplace(grid_, grid_.on_all_axes(1));
    buffer_.resize(std::size_t{2} * (grid_.owned().extent(0) + 1));
  } else if (steady && revisions_ == last_revisions_) {
    return false;
  }
  last_shape_ = shape_;
  last_revisions_ = revisions_;
  sample_noise(motion);
  sample_drifts(motion);
  measure();
  return true;
}

SplitMotion::Census SplitMotion::census(const Grid& grid, const Motion& motion) {
  SplitMotion flows(grid);
  const std::vector<Flow*> varying = flows.lay_out(motion);
  Census census;
  AxisSet noisy{};
  AxisSet uneven{};
  for (const Stage& stage : flows.stages_) {
    const std::vector<Flow>& column = flows.noise_[stage.column].flows;
    census.most_legs = std::max(census.most_legs, static_cast<int>(column.size()) - 1);
    for (const Flow& flow : column) {
      const bool absorbing = absorbs(grid.axis(flow.axis));
      noisy[flow.axis] = true;
      uneven[flow.axis] = uneven[flow.axis] || !flow.alike;
      census.shifts += 4;
      census.uneven += flow.alike ? 0 : 4;
      census.absorbing = census.absorbing || absorbing;
      if (column.size() == 1 && !absorbing && std::ranges::count(varying, &flow) == 0)
        census.stencils += 4;
    }
  }
  for (const Flow& flow : flows.drift_) {
    const bool tapered =
        noisy[flow.axis] && std::ranges::any_of(grid.axis(flow.axis).sides, mirrors);
    const int shifts = tapered ? 2 : 1;
    census.tapered += shifts - 1;
    census.shifts += shifts;
    census.uneven += flow.alike && !(tapered && uneven[flow.axis]) ? 0 : shifts;
  }
  for (const Flow* flow : varying)
    census.bytes += grid.field_bytes(shifted({}, flow->axis, usual_margin));
  if (!flows.drift_.empty()) census.bytes += grid.field_bytes(grid.on_all_axes(1));
  census.bytes += 2 * grid.row_bytes();
  return census;
}

std::vector<Flow*> SplitMotion::lay_out(const Motion& motion) {
  drift_.clear();
  noise_.clear();
  stages_.clear();
  AxisSet corrected{};
  bool commute = true;
  for (const Motion::Vector& vector : motion.volatility) {
    Column& column = noise_.emplace_back();
    column.commutes = !varies_along(vector, vector, false);
    for (const Motion::Vector& other : motion.volatility) {
      commute = commute && (&other == &vector || !varies_along(vector, other, true));
    }
    for (int a = 0; a < grid_.dimension(); ++a) {
      if (vector[a] == nullptr) continue;
      Flow& flow = column.flows.emplace_back();
      flow.axis = a;
      flow.alike = !varies_across(vector[a], a);
      for (int side = 0; side < 2; ++side) {
        flow.stops[side] = grid_.axis(a).sides[side] == Boundary::project;
      }
      corrected[a] = corrected[a] || (!vector[a]->uniform() && varies_along(vector, vector, true));
    }
  }
  for (std::size_t p = 0; p < noise_.size(); ++p) {
    if (!noise_[p].flows.empty()) stages_.push_back({p, commute ? 1 : 0.5});
  }
  if (!commute) {
    const std::vector<Stage> back(stages_.rbegin() + 1, stages_.rend());
    stages_.back().part = 1;
    stages_.insert(stages_.end(), back.begin(), back.end());
  }
  for (int a = 0; a < grid_.dimension(); ++a) {
    if (motion.drift[a] == nullptr && motion.slopes.empty() && !corrected[a]) continue;
    Flow& flow = drift_.emplace_back();
    flow.axis = a;
    flow.centring = 0.5;
    flow.alike = motion.slopes.empty() && !corrected[a] && !varies_across(motion.drift[a], a);
    flow.stops.fill(!grid_.axis(a).periodic());
  }
  std::vector<Flow*> varying;
  varying.reserve(drift_.size());
  for (Flow& flow : drift_) varying.push_back(&flow);
  for (std::size_t p = 0; p < noise_.size(); ++p) {
    for (Flow& flow : noise_[p].flows) {
      if (!motion.volatility[p][flow.axis]->uniform()) varying.push_back(&flow);
    }
  }
  return varying;
}

void SplitMotion::sample_noise(const Motion& motion) {
  for (std::size_t p = 0; p < noise_.size(); ++p) {
    for (Flow& flow : noise_[p].flows) {
      const RowSource& entry = *motion.volatility[p][flow.axis];
      const double per_cell = grid_.cells_per_length(flow.axis);
      if (!flow.samples) {
        flow.constant = entry.first(grid_) * per_cell;
        continue;
      }
      entry.copy_to(*flow.samples, grid_.whole());
      flow.samples->scale(grid_.owned(), per_cell);
      flow.samples->fill_halo(grid_.on_all_axes(1));
      flow.samples->extrapolate_past_walls();
    }
  }
}

/// Sets the nodal drift along `axis` to `drift` less half the sum over columns of
/// (sigma . grad) sigma. Returns false, and does nothing, if that sum has no terms.
bool SplitMotion::correct_drift(const RowSource* drift, int axis) {
  bool started = false;
  for (const Column& column : noise_) {
    for (const Flow& moved : column.flows) {
      if (moved.axis != axis || !moved.samples) continue;
      if (!started && drift != nullptr) drift->copy_to(nodal_.value(), grid_.whole());
      for (const Flow& along : column.flows) {
        const std::ptrdiff_t stride = moved.samples->stride(along.axis);
        const double scale =
            -0.25 * grid_.axis(axis).spacing() * (along.samples ? 1 : along.constant);
        for_each_row(grid_.owned(), [&](const Row& row) {
          double* out = nodal_->at(row.first);
          const double* values = moved.samples->at(row.first);
          rows::add_difference(out, started || drift != nullptr ? out : nullptr, scale,
                               along.samples ? along.samples->at(row.first) : nullptr,
                               values + stride, values - stride, row.count);
        });
        started = true;
      }
    }
  }
  return started;
}

/// Puts a source's values just past the block along an axis into the ghosts of `nodal_`.
void SplitMotion::fetch_beyond(const RowSource* source, int axis) {
  if (source == nullptr || !has_ghosts(grid_, axis)) return;
  Field& nodal = nodal_.value();
  Block read = window_;
  ++read.end[axis];
  for_each_row(first_layer(grid_.owned(), axis).intersection(read), [&](const Row& row) {
    std::memmove(nodal.at(row.first), source->row(row), sizeof(double) * row.count);
  });
  nodal.fill_halo(shifted({}, axis, 1));
}

/// After that, visits the rows of an owned block in the order of the axis, each with the source's
/// values on the two sides of the faces after it, which are null for a null source. A face past a
/// wall gets no true value.
template <class Visitor>
void SplitMotion::for_each_face_row(const RowSource* source, int axis, const Block& block,
                                    Visitor&& visit) {
  const Field& nodal = nodal_.value();
  const Block& owned = grid_.owned();
  if (source == nullptr)
    return for_each_row(block, [&](const Row& row) { visit(row, nullptr, nullptr); });
  double* kept = buffer_.data();
  const auto along_row = [&](const Row& row) {
    const int beyond = block.end[0] < owned.end[0] ? 1 : 0;
    const double* here = source->row({row.first, row.count + beyond});
    if (has_ghosts(grid_, 0) && beyond == 0) {
      *std::copy_n(here, row.count, kept) = nodal[shifted(row.first, 0, row.count)];
      here = kept;
    }
    visit(row, here, here + 1);
  };
  const auto across_rows = [&](Row row) {
    std::copy_n(source->row(row), row.count, kept);
    for (int& j = row.first[axis]; j < block.end[axis]; ++j) {
      const Row after{shifted(row.first, axis, 1), row.count};
      const double* next =
          !source->varies(axis)
              ? kept
              : (j + 1 < owned.end[axis] ? source->row(after) : nodal.at(after.first));
      visit(row, kept, next);
      if (next != kept) std::copy_n(next, row.count, kept);
    }
  };
  axis == 0 ? for_each_row(block, along_row) : for_each_row(first_layer(block, axis), across_rows);
}

void SplitMotion::sample_drifts(const Motion& motion) {
  std::array<Sum, max_axes> sums;
  for (Flow& flow : drift_) sums[flow.axis] = start_drift(motion, flow);
  motion.for_each_band(grid_.owned().intersection(window_), [&](const Block& band, int) {
    for (Flow& flow : drift_) finish_drift(motion, flow, sums[flow.axis], band);
  });
}

/// A slope whose mobility varies takes a pass of its own, and so does a corrected drift.
SplitMotion::Sum SplitMotion::start_drift(const Motion& motion, Flow& flow) {
  const int a = flow.axis;
  const double per_cell = grid_.cells_per_length(a);
  Field& faces = flow.samples.value();
  Sum sum{motion.drift[a]};
  const auto add = [&](const RowSource* source, const auto& add_row) {
    fetch_beyond(source, a);
    for_each_face_row(source, a, grid_.owned().intersection(window_),
                      [&](const Row& row, const double* here, const double* next) {
                        double* out = faces.at(row.first);
                        add_row(row, here, next, sum.started ? out : nullptr, out);
                      });
    sum.started = true;
  };
  for (const Motion::Slope& slope : motion.slopes) {
    if (!has_uneven_mobility(slope)) continue;
    add(slope.mobility, [&](const Row& row, const double* here, const double* next,
                            const double* base, double* out) {
      double* mobility = &buffer_[buffer_.size() / 2];
      rows::combine(mobility, 0.5, here, 0.5, next, row.count);
      const double* height = slope.height->at(row.first);
      rows::add_difference(out, base, -per_cell * per_cell, mobility,
                           height + slope.height->stride(a), height, row.count);
    });
  }
  if (correct_drift(sum.drift, a)) {
    const FieldRows corrected(nodal_.value());
    add(&corrected, [&](const Row& row, const double* here, const double* next, const double* base,
                        double* out) {
      shift::add_terms({base, here, next, per_cell / 2}, out, row.count);
    });
    sum.drift = nullptr;
  }
  fetch_beyond(sum.drift, a);
  flow.speed = flow.steepness = 0;
  return sum;
}

/// A row of faces gets all its other terms and is measured while it is in the cache.
void SplitMotion::finish_drift(const Motion& motion, Flow& flow, const Sum& sum,
                               const Block& band) {
  const int a = flow.axis;
  const double per_cell = grid_.cells_per_length(a);
  Field& faces = flow.samples.value();
  const Block block = grid_.owned().intersection(window_);
  const Block inner = block.slab(a, block.begin[a] + 1, block.end[a] - 1);
  for_each_face_row(
      sum.drift, a, band, [&](const Row& row, const double* here, const double* next) {
        double* out = faces.at(row.first);
        shift::FaceTerms terms{sum.started ? out : nullptr, here, next, per_cell / 2};
        for (const Motion::Slope& slope : motion.slopes) {
          if (has_uneven_mobility(slope)) continue;
          const shift::Lines height(*slope.height, a, row);
          terms.height = &height;
          terms.rise_scale =
              -per_cell * per_cell * (slope.mobility != nullptr ? slope.mobility->first(grid_) : 1);
          shift::add_terms(std::exchange(terms, {out}), out, row.count);
        }
        if (terms.here != nullptr) shift::add_terms(terms, out, row.count);
        const Row part{shifted(row.first, 0, a == 0 ? 1 : 0), inner.extent(0)};
        if (inner.contains(part.first)) flow.note(part);
      });
}

void SplitMotion::measure() {
  const auto for_each_flow = [&](const auto& visit) {
    for (Flow& flow : drift_) visit(flow);
    for (Column& column : noise_) std::for_each(column.flows.begin(), column.flows.end(), visit);
  };
  static std::vector<double> maxima;
  maxima.clear();
  for_each_flow([&](Flow& flow) {
    flow.measure(flow.centring != 0 ? window_ : grid_.whole(), flow.centring != 0);
    maxima.insert(maxima.end(), {flow.speed, flow.steepness});
  });
  reduce({}, maxima);
  auto next = maxima.begin();
  for_each_flow([&](Flow& flow) {
    flow.speed = *next++;
    flow.steepness = *next++;
  });
}

int SplitMotion::parts(double step) const {
  double parts = 1;
  for (const Flow& flow : drift_) {
    parts = std::max(parts, flow.speed * step / grid_.axis(flow.axis).cells);
  }
  for (const Column& column : noise_) {
    for (const Flow& flow : column.flows) {
      parts = std::max(
          parts,
          step * std::pow(2 * noise_law::lengths[1] * flow.speed / grid_.axis(flow.axis).cells, 2));
    }
  }
  if (!(parts < most_parts)) {
    throw Error(
        fmt::format("one step of {:g} would cross the box millions of times; check the "
                    "drift and the volatility, or use a shorter step",
                    step));
  }
  return static_cast<int>(std::ceil(parts));
}

}  // namespace fpk
