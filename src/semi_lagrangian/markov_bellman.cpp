#include "semi_lagrangian/markov_bellman.hpp"

#include <cmath>

#include "parallel/log.hpp"
#include "semi_lagrangian/line_kernels.hpp"

namespace fpk {
namespace {

/// Where a jump from a node really ends, in cells from the node: never more than the box away.
double folded(const Axis& axis, int node, double jump) {
  if (node + jump >= 0 && node + jump <= axis.cells) return jump;
  return axis.periodic() ? std::remainder(jump, axis.cells)
                         : fold_position(axis, node + jump) - node;
}

/// The largest whole number up to `value`, without a library call.
int floor_of(double value) {
  const int whole = static_cast<int>(value);
  return whole > value ? whole - 1 : whole;
}

/// The multilinear interpolant over the first `axes` axes, `away` cells from a node.
template <int axes>
double interpolate(const Field& value, const double* node, const Point& away) {
  if constexpr (axes == 0) {
    return *node;
  } else {
    const int cell = floor_of(away[axes - 1]);
    const std::ptrdiff_t stride = value.stride(axes - 1);
    const double before = interpolate<axes - 1>(value, node + cell * stride, away);
    const double after = interpolate<axes - 1>(value, node + (cell + 1) * stride, away);
    return before + (away[axes - 1] - cell) * (after - before);
  }
}

constexpr std::array interpolants{interpolate<1>, interpolate<2>, interpolate<3>,
                                  interpolate<4>, interpolate<5>, interpolate<6>};

int halo_for(const Axis& axis, double reach) {
  return 2 + static_cast<int>(std::min<double>(reach, axis.cells));
}

}  // namespace

MarkovBellman::MarkovBellman(const Grid& grid)
    : grid_(grid), minimiser_(grid), spare_(grid), buffer_(grid.owned().extent(0) + row_slack) {}

void MarkovBellman::step_back(Field& value, const Motion& motion, const Costs& costs, double step) {
  const PhaseScope scope(Phase::control);
  add_running_cost(value, std::exp(-costs.discount * step), 0, nullptr);
  const Minimiser::Reach reach = minimiser_.measure(value, motion, costs, step);
  if (grid_.dimension() == 1 && !motion.volatility.empty()) {
    minimise_exactly(value, motion, costs, step, reach);
  } else {
    if (!motion.volatility.empty()) average_over_noise(value, motion, step, reach.noise);
    minimiser_.apply(value, motion, costs, step, reach, false);
  }
  add_running_cost(value, 1, step, costs.running);
}

void MarkovBellman::minimise_exactly(Field& value, const Motion& motion, const Costs& costs,
                                     double step, const Minimiser::Reach& reach) {
  const Axis& axis = grid_.axis(0);
  const double root = std::sqrt(static_cast<double>(motion.volatility.size()) * step);
  value.fill_halo(
      {halo_for(axis, reach.control[0] + reach.drift[0] + root * reach.noise[0]), 0, 0});
  const std::array<double, 2> walls = wall_positions(axis, true);
  const Row row{grid_.owned().begin, grid_.owned().extent(0)};
  const double* velocity = motion.velocity(0, row, buffer_.data());
  const double* prices = costs.control != nullptr ? costs.control->row(row) : nullptr;
  columns_.clear();
  for (const Motion::Vector& column : motion.volatility) {
    columns_.push_back(column[0] != nullptr ? column[0]->row(row) : nullptr);
  }
  for (int i = 0; i < row.count; ++i) {
    const int node = row.first[0] + i;
    jumps_.clear();
    for (const double* column : columns_) {
      const double jump = column != nullptr ? column[i] * root / axis.spacing() : 0;
      jumps_.push_back(std::abs(jump) < axis.cells ? jump : std::fmod(jump, 2.0 * axis.cells));
      jumps_.push_back(-jumps_.back());
    }
    const auto mean_at = [&](double z) {
      double total = 0;
      for (const double jump : jumps_) {
        total += interpolate<1>(value, value.at(row.first) + i, {folded(axis, node, z + jump)});
      }
      return total / static_cast<double>(jumps_.size());
    };
    const double price =
        (prices != nullptr ? prices[i] : 1) * axis.spacing() * axis.spacing() / step;
    double carried = velocity[i] * step / axis.spacing();
    if (axis.periodic()) carried = folded(axis, node, carried);
    double best = mean_at(std::clamp(carried, walls[0] - node, walls[1] - node));
    // The mean is linear between the places where some branch passes a node.
    const double end = std::min(carried + reach.control[0], walls[1] - node);
    double from = std::max(carried - reach.control[0], walls[0] - node);
    for (double at_from = from < end ? mean_at(from) : 0; from < end;) {
      double to = end;
      for (const double jump : jumps_) to = std::min(to, floor_of(from + jump + 1e-9) + 1 - jump);
      const double at_to = mean_at(to);
      const double slope = (at_to - at_from) / (to - from);
      const double z = std::clamp(carried - slope / price, from, to);
      best =
          std::min(best, price * (z - carried) * (z - carried) / 2 + at_from + slope * (z - from));
      from = to;
      at_from = at_to;
    }
    spare_.at(row.first)[i] = best;
  }
  std::swap(value, spare_);
}

/// Noise that is the same everywhere, among mirrors, averages by one stencil. Returns whether it
/// is.
bool MarkovBellman::find_taps(const Field& value, const Motion& motion, double root) {
  taps_.clear();
  for (const Motion::Vector& column : motion.volatility) {
    for (const double jump : {root, -root}) {
      const std::size_t first = taps_.size();
      taps_.push_back({value.data(), 0, 0.5 / static_cast<double>(motion.volatility.size())});
      for (int a = 0; a < grid_.dimension(); ++a) {
        if (column[a] == nullptr) continue;
        const Axis& axis = grid_.axis(a);
        const double away = column[a]->first(grid_) * jump / axis.spacing();
        const std::array<double, 2> walls = wall_positions(axis, false);
        if (!column[a]->uniform() || std::abs(away) > axis.cells || std::isfinite(walls[0]) ||
            std::isfinite(walls[1]))
          return false;
        const int cell = floor_of(away);
        for (std::size_t t = first, end = taps_.size(); t < end; ++t) {
          const rows::Tap tap = taps_[t];
          const double onward = tap.weight * (away - cell);
          taps_[t] = {tap.values, tap.offset + cell * value.stride(a), tap.weight - onward};
          taps_.push_back({tap.values, taps_[t].offset + value.stride(a), onward});
        }
      }
    }
  }
  return true;
}

void MarkovBellman::average_over_noise(Field& value, const Motion& motion, double step,
                                       const Point& noise) {
  const int dimension = grid_.dimension();
  const auto columns = static_cast<double>(motion.volatility.size());
  const double root = std::sqrt(columns * step);
  Index halo{};
  for (int a = 0; a < dimension; ++a) halo[a] = halo_for(grid_.axis(a), root * noise[a]);
  value.fill_halo(halo);
  const bool uniform = find_taps(value, motion, root);
  for_each_row(grid_.owned(), [&](const Row& row) {
    double* out = spare_.at(row.first);
    if (uniform)
      return rows::weighted_sum(out, taps_, value.layout().offset(row.first), -HUGE_VAL, row.count);
    std::fill_n(out, row.count, 0.0);
    for (const Motion::Vector& column : motion.volatility) {
      std::array<const double*, max_axes> entries{};
      int axis = 0;
      for (int a = 0; a < dimension; ++a) {
        if (column[a] != nullptr) entries[axis = a] = column[a]->row(row);
      }
      const bool along_one_axis =
          std::count(entries.begin(), entries.end(), nullptr) == max_axes - 1 &&
          root * noise[axis] <= grid_.axis(axis).cells;
      for (const double jump : {root, -root}) {
        if (along_one_axis) {
          line::look_up({entries[axis], jump / grid_.axis(axis).spacing(),
                         wall_positions(grid_.axis(axis), false), false, 0.5 / columns, out, 1},
                        {value, axis, row}, out);
          continue;
        }
        for (int i = 0; i < row.count; ++i) {
          Point away{};
          for (int a = 0; a < dimension; ++a) {
            if (entries[a] == nullptr) continue;
            away[a] = folded(grid_.axis(a), row.first[a] + (a == 0 ? i : 0),
                             entries[a][i] * jump / grid_.axis(a).spacing());
          }
          const double* node = value.at(row.first) + i;
          out[i] += 0.5 / columns * interpolants[dimension - 1](value, node, away);
        }
      }
    }
  });
  std::swap(value, spare_);
}

}  // namespace fpk
