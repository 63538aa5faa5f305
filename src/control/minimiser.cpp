#include "control/minimiser.hpp"

#include <cmath>

#include "control/line_kernels.hpp"
#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

/// Room for the slopes that cubics, noise and earlier axes add to those that were measured.
constexpr double slope_allowance = 1.5;

bool drifts(const Motion& motion, int axis) {
  return motion.drift[axis] != nullptr || !motion.slopes.empty();
}

}  // namespace

std::array<double, 2> wall_positions(const Axis& axis, bool with_mirrors) {
  const auto stops = [&](int side) {
    return !axis.periodic() && (with_mirrors || axis.sides[side] != Boundary::reflect);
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
  enum { slopes = 0, speeds = 3, noises = 6, size = 9, cheapness = 10, count };
  std::array<double, count> largest{};
  const auto note = [&](int entry, double found) {
    largest[entry] = std::max(largest[entry], found);
  };
  const auto note_rows = [&](const RowSource& source, const auto& visit) {
    Block block = grid_.owned();
    for (int a = 0; a < 3; ++a) {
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
/// so each axis may use its share of that direction.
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
    const double norm = std::sqrt(fall[0] * fall[0] + fall[1] * fall[1] + fall[2] * fall[2]);
    for (int a = 0; a < dimension; ++a) {
      speeds_[a][node] = max_speed * (norm > 0 ? fall[a] / norm : 1 / std::sqrt(dimension));
    }
  });
}

void Minimiser::apply(Field& value, const Motion& motion, const Costs& costs, double step,
                      const Reach& reach, bool cubic) {
  const int last = grid_.dimension() - 1;
  const bool limited = std::isfinite(costs.max_speed);
  const bool priced = cubic && costs.control != nullptr && !costs.control->uniform();
  if (limited) share_out_speed(value, costs.max_speed);
  if (priced) {
    if (!prices_) prices_.emplace(grid_);
    costs.control->copy_to(*prices_, grid_.whole());
  } else {
    prices_.reset();
  }
  // The axes commute only if the price is the same everywhere. If not, Strang's order keeps the
  // cubic step of second order.
  const bool symmetric = priced || (cubic && limited);
  for (int a = 0; a <= last; ++a) {
    apply_along(a, value, motion, costs, symmetric && a < last ? step / 2 : step, reach, cubic);
  }
  for (int a = last - 1; symmetric && a >= 0; --a) {
    apply_along(a, value, motion, costs, step / 2, reach, cubic);
  }
}

void Minimiser::apply_along(int axis, Field& value, const Motion& motion, const Costs& costs,
                            double step, const Reach& reach, bool cubic) {
  const Axis& line = grid_.axis(axis);
  line::Search search{.drift_scale = step / line.spacing(),
                      .price_scale = line.spacing() * line.spacing() / step,
                      .walls = wall_positions(line, true),
                      .reach = 1 + static_cast<int>(reach.control[axis]),
                      .cubic = cubic};
  const double carried = std::min<double>(std::ceil(reach.drift[axis]), line.cells);
  const bool wraps = line.periodic() && reach.drift[axis] > carried;
  const Index halo = shifted({}, axis, search.reach + static_cast<int>(carried) + 3);
  value.fill_halo(halo);
  if (prices_) {
    prices_->fill_halo(halo);
    search.price_stride = prices_->stride(axis);
  }
  double* drift = buffers_[0].data();
  double* limit = buffers_[1].data();
  for_each_row(grid_.owned(), [&](const Row& row) {
    if (drifts(motion, axis)) search.drift = motion.velocity(axis, row, drift);
    for (int i = 0; wraps && i < row.count; ++i) {
      drift[i] = std::remainder(search.drift[i], line.cells / search.drift_scale);
    }
    if (wraps) search.drift = drift;
    if (costs.control != nullptr) {
      search.price = prices_ ? prices_->at(row.first) : costs.control->row(row);
    }
    if (std::isfinite(costs.max_speed)) {
      const double* speed = speeds_[axis].at(row.first);
      rows::combine(limit, search.drift_scale, speed, 0, speed, row.count);
      search.limit = limit;
    }
    line::minimise(search, {value, axis, row}, spare_.at(row.first));
  });
  std::swap(value, spare_);
}

}  // namespace fpk
