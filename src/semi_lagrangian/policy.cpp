#include "semi_lagrangian/policy.hpp"

#include <cmath>

#include "grid/rows.hpp"
#include "parallel/log.hpp"

namespace fpk {

Policy::Policy(const Grid& grid, double max_speed)
    : grid_(grid), max_speed_(max_speed), buffer_(grid.owned().extent(0)) {}

double Policy::mobility(double squared_gradient, double price) const {
  const double limit = max_speed_ * price;
  return squared_gradient > limit * limit ? max_speed_ / std::sqrt(squared_gradient) : 1 / price;
}

const double* Policy::squared_gradient(const Row& row) {
  double* out = buffer_.data();
  const double* height = height_->at(row.first);
  for (int a = 0; a < grid_.dimension(); ++a) {
    const double spacing = grid_.axis(a).spacing();
    rows::add_difference_product(out, a == 0 ? nullptr : out, 0.25 / (spacing * spacing), height,
                                 height_->stride(a), height, height_->stride(a), row.count);
  }
  return out;
}

void Policy::release_from_walls(Field& height, const Field* price, const Escape& escape) const {
  for (int a = 0; a < grid_.dimension(); ++a) {
    for (int side = 0; side < 2; ++side) {
      const std::ptrdiff_t outward = side == 0 ? -height.stride(a) : height.stride(a);
      for_each_node(grid_.wall(a, side), [&](const Index& node) {
        double* here = height.at(node);
        const double by_noise =
            escape(node, a) * grid_.axis(a).spacing() * (price != nullptr ? (*price)[node] : 1);
        here[outward] += 2 * std::max(0.0, *here - here[-outward] - by_noise);
      });
    }
  }
}

void Policy::follow(Field& height, const Field* price, const Escape& escape) {
  const PhaseScope scope(Phase::control);
  height.fill_halo(grid_.on_all_axes(1));
  if (escape) release_from_walls(height, price, escape);
  height_ = &height;
  if (price == nullptr && !std::isfinite(max_speed_)) return;
  if (!mobility_) mobility_rows_.emplace(mobility_.emplace(grid_));
  for_each_row(grid_.owned(), [&](const Row& row) {
    const double* squares = squared_gradient(row);
    const double* prices = price != nullptr ? price->at(row.first) : nullptr;
    double* out = mobility_->at(row.first);
    for (int i = 0; i < row.count; ++i) {
      out[i] = mobility(squares[i], prices != nullptr ? prices[i] : 1);
    }
  });
}

void Policy::control(int axis, Field& out) const {
  const Motion motion{.slopes = {slope()}};
  for_each_row(grid_.owned(),
               [&](const Row& row) { motion.velocity(axis, row, out.at(row.first)); });
}

void Policy::energy(const Field& density, Field& out) {
  const PhaseScope scope(Phase::control);
  for_each_row(grid_.owned(), [&](const Row& row) {
    const double* squares = squared_gradient(row);
    const double* mass = density.at(row.first);
    double* energy = out.at(row.first);
    for (int i = 0; i < row.count; ++i) energy[i] = 0.5 * mass[i] * squares[i];
    if (!mobility_) return;
    const double* mobility = mobility_->at(row.first);
    for (int i = 0; i < row.count; ++i) energy[i] *= mobility[i] * mobility[i];
  });
}

}  // namespace fpk
