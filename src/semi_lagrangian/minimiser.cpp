#include "semi_lagrangian/minimiser.hpp"

#include <cmath>
#include <numbers>
#include <numeric>

#include "grid/rows.hpp"
#include "parallel/reduction.hpp"
#include "semi_lagrangian/line_kernels.hpp"

namespace fpk {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

/// Room for the slopes that cubics, noise and earlier axes add to those that were measured.
constexpr double slope_allowance = 1.5;

bool drifts(const Motion& motion, int axis) {
  return motion.drift[axis] != nullptr || !motion.slopes.empty();
}

/// Into how many arcs to cut a quarter circle. Between the ends of an arc of angle d, a part
/// d^2 / 8 of the speed is lost, so this keeps the loss below 1.25 / cells.
int arc_count(const Grid& grid) {
  int cells = 0;
  for (const Axis& axis : grid.box().axes) cells = std::max(cells, axis.cells);
  return static_cast<int>(std::ceil(std::sqrt(cells) / 2));
}

}  // namespace

std::array<double, 2> wall_positions(const Axis& axis, bool with_mirrors) {
  const auto stops = [&](int side) {
    return !axis.periodic() && (with_mirrors || !mirrors(axis.sides[side]));
  };
  return {stops(0) ? 0 : -infinity, stops(1) ? axis.cells : infinity};
}

void add_running_cost(Field& value, double keep, double weight, const RowSource* running) {
  if (running == nullptr && keep == 1) return;
  for_each_row(value.grid().owned(), [&](const Row& row) {
    double* values = value.at(row.first);
    rows::combine(values, keep, values, running != nullptr ? weight : 0,
                  running != nullptr ? running->row(row) : values, row.count);
  });
}

Minimiser::Minimiser(const Grid& grid) : grid_(grid), spare_(grid) {
  for (std::vector<double>& buffer : buffers_) buffer.resize(grid.owned().extent(0) + row_slack);
}

Minimiser::Reach Minimiser::measure(Field& value, const Motion& motion, const Costs& costs,
                                    double step) {
  enum {
    slopes = 0,
    speeds = max_axes,
    noises = 2 * max_axes,
    size = 3 * max_axes,
    cheapness,
    count
  };
  std::array<double, count> largest{};
  const auto note = [&](int entry, double found) {
    largest[entry] = std::max(largest[entry], found);
  };
  const auto note_rows = [&](const RowSource& source, const auto& visit) {
    Block block = grid_.owned();
    for (int a = 0; a < max_axes; ++a) {
      if (!source.varies(a)) block.end[a] = block.begin[a] + 1;
    }
    for_each_row(block, [&](const Row& row) { visit(source.row(row), row.count); });
  };
  value.fill_halo(grid_.on_all_axes(1));
  for_each_row(grid_.owned(), [&](const Row& row) {
    const double* values = value.at(row.first);
    note(size, rows::max_abs(values, row.count));
    for (int a = 0; a < grid_.dimension(); ++a) {
      note(slopes + a, rows::max_abs_difference(values + value.stride(a), values, row.count));
      if (!drifts(motion, a)) continue;
      note(speeds + a, rows::max_abs(motion.velocity(a, row, buffers_[0].data()), row.count));
    }
  });
  for (const Motion::Vector& column : motion.volatility) {
    for (int a = 0; a < grid_.dimension(); ++a) {
      if (column[a] == nullptr) continue;
      note_rows(*column[a],
                [&](const double* row, int n) { note(noises + a, rows::max_abs(row, n)); });
    }
  }
  if (costs.control == nullptr) {
    note(cheapness, 1);
  } else {
    note_rows(*costs.control,
              [&](const double* row, int n) { note(cheapness, 1 / rows::min(row, n)); });
  }
  reduce({}, largest);

  Reach reach;
  for (int a = 0; a < grid_.dimension(); ++a) {
    const double spacing = grid_.axis(a).spacing();
    // No control is worth more than the slope that it descends, or than the whole range of values.
    const double by_slope = step * largest[cheapness] * largest[slopes + a] / spacing;
    const double by_range = std::sqrt(4 * step * largest[cheapness] * largest[size]);
    const double length =
        std::min(slope_allowance * std::min(by_slope, by_range), step * costs.max_speed);
    reach.control[a] = std::min<double>(length / spacing, grid_.axis(a).cells);
    reach.drift[a] = step * largest[speeds + a] / spacing;
    reach.noise[a] = largest[noises + a] / spacing;
  }
  return reach;
}

/// A bound on |alpha| ties the axes together. The best control points down the upwind gradient,
/// so each axis may use its share of that direction. The shares depend on the value, so this is
/// not monotone.
void Minimiser::share_out_speed(Field& value, double max_speed) {
  const int dimension = grid_.dimension();
  while (std::ssize(speeds_) < dimension) speeds_.emplace_back(grid_);
  value.fill_halo(grid_.on_all_axes(1));
  for_each_node(grid_.owned(), [&](const Index& node) {
    const double* here = value.at(node);
    Point fall{};
    for (int a = 0; a < dimension; ++a) {
      const double before = *here - here[-value.stride(a)];
      const double after = *here - here[value.stride(a)];
      fall[a] =
          (before * after < 0 ? std::abs(before - after) / 2 : std::max({before, after, 0.0})) /
          grid_.axis(a).spacing();
    }
    const double norm = std::sqrt(std::inner_product(fall.begin(), fall.end(), fall.begin(), 0.0));
    for (int a = 0; a < dimension; ++a) {
      speeds_[a][node] = max_speed * (norm > 0 ? fall[a] / norm : 1 / std::sqrt(dimension));
    }
  });
}

/// The ball |alpha| <= speed as a union of boxes with corners on its sphere. The minimum over a box
/// splits by axes, and the boxes do not depend on the value, so the least of them is monotone.
/// `speed` is what the earlier axes have left, and the least so far is in `spare_`.
void Minimiser::try_shares(int axis, Field& value, const Pass& pass, double speed) {
  fill_halo(axis, value, pass.reach);
  if (axis + 1 == grid_.dimension()) return search_along(axis, value, pass, speed, spare_, true);
  const int arcs = static_cast<int>(std::ceil(arc_count(grid_) * (speed / pass.costs.max_speed)));
  // A share beyond the reach of the search only takes speed from the later axes.
  const double ample = (2 + pass.reach.control[axis] + pass.reach.drift[axis]) *
                       grid_.axis(axis).spacing() / pass.step;
  const auto part = [&](int k) {
    return speed * std::sin(std::numbers::pi / 2 * k / std::max(arcs, 1));
  };
  for (int k = 0; k <= arcs; ++k) {
    search_along(axis, value, pass, part(k), stages_[axis], false);
    try_shares(axis + 1, stages_[axis], pass, part(arcs - k));
    if (part(k) >= ample) break;
  }
}

void Minimiser::apply(Field& value, const Motion& motion, const Costs& costs, double step,
                      const Reach& reach, bool cubic) {
  const int last = grid_.dimension() - 1;
  const bool limited = std::isfinite(costs.max_speed);
  const bool priced = cubic && costs.control != nullptr && !costs.control->uniform();
  if (priced) {
    if (!prices_) prices_.emplace(grid_);
    costs.control->copy_to(*prices_, grid_.whole());
  } else {
    prices_.reset();
  }
  if (limited && !cubic && last > 0) {
    while (std::ssize(stages_) < last) stages_.emplace_back(grid_);
    spare_.fill(grid_.owned(), infinity);
    try_shares(0, value, {motion, costs, step, reach, cubic}, costs.max_speed);
    std::swap(value, spare_);
    return;
  }
  if (limited && cubic) share_out_speed(value, costs.max_speed);
  const auto along = [&](int axis, double duration) {
    fill_halo(axis, value, reach);
    search_along(axis, value, {motion, costs, duration, reach, cubic}, costs.max_speed, spare_,
                 false);
    std::swap(value, spare_);
  };
  // The axes commute only if the price is the same everywhere. If not, Strang's order keeps the
  // cubic step of second order.
  const bool symmetric = priced || (cubic && limited);
  for (int a = 0; a <= last; ++a) along(a, symmetric && a < last ? step / 2 : step);
  for (int a = last - 1; symmetric && a >= 0; --a) along(a, step / 2);
}

void Minimiser::fill_halo(int axis, Field& value, const Reach& reach) {
  const double carried = std::min<double>(std::ceil(reach.drift[axis]), grid_.axis(axis).cells);
  const Index halo =
      shifted({}, axis, static_cast<int>(reach.control[axis]) + static_cast<int>(carried) + 4);
  value.fill_halo(halo);
  if (prices_) prices_->fill_halo(halo);
}

void Minimiser::search_along(int axis, const Field& value, const Pass& pass, double speed,
                             Field& target, bool keep_lower) {
  const Axis& line = grid_.axis(axis);
  line::Search search{.drift_scale = pass.step / line.spacing(),
                      .price_scale = line.spacing() * line.spacing() / pass.step,
                      .price_stride = prices_ ? prices_->stride(axis) : 0,
                      .walls = wall_positions(line, true),
                      .reach = 1 + static_cast<int>(pass.reach.control[axis]),
                      .cubic = pass.cubic};
  const bool wraps = line.periodic() && pass.reach.drift[axis] > line.cells;
  double* drift = buffers_[0].data();
  double* limit = buffers_[1].data();
  double* found = buffers_[2].data();
  if (std::isfinite(speed)) search.limit = limit;
  if (search.limit != nullptr && !pass.cubic) {
    const double length = speed * search.drift_scale;
    rows::fill(limit, length, grid_.owned().extent(0));
    search.reach = 1 + static_cast<int>(std::min(pass.reach.control[axis], length));
  }
  for_each_row(grid_.owned(), [&](const Row& row) {
    if (drifts(pass.motion, axis)) search.drift = pass.motion.velocity(axis, row, drift);
    for (int i = 0; wraps && i < row.count; ++i) {
      drift[i] = std::remainder(search.drift[i], line.cells / search.drift_scale);
    }
    if (wraps) search.drift = drift;
    if (pass.costs.control != nullptr) {
      search.price = prices_ ? prices_->at(row.first) : pass.costs.control->row(row);
    }
    if (search.limit != nullptr && pass.cubic) {
      const double* share = speeds_[axis].at(row.first);
      rows::combine(limit, search.drift_scale, share, 0, share, row.count);
    }
    double* out = target.at(row.first);
    line::minimise(search, {value, axis, row}, keep_lower ? found : out);
    // In this order, a NaN that was found is kept.
    for (int i = 0; keep_lower && i < row.count; ++i) out[i] = std::min(found[i], out[i]);
  });
}

}  // namespace fpk
