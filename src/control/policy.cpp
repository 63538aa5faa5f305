#include "control/policy.hpp"

#include <cmath>

#include "grid/rows.hpp"
#include "parallel/log.hpp"

namespace fpk {

Policy::Policy(const Grid& grid, double max_speed) : grid_(grid), max_speed_(max_speed) {
  for (std::vector<double>& buffer : buffers_) buffer.resize(grid.owned().extent(0));
}

double Policy::mobility(double squared_gradient, double price) const {
  const double limit = max_speed_ * price;
  return squared_gradient > limit * limit ? max_speed_ / std::sqrt(squared_gradient) : 1 / price;
}

const double* Policy::gradient_product(const Field& one, const Field& other, const Row& row,
                                       int slot) {
  double* out = buffers_[slot].data();
  for (int a = 0; a < grid_.dimension(); ++a) {
    const double spacing = grid_.axis(a).spacing();
    rows::add_difference_product(out, a == 0 ? nullptr : out, 0.25 / (spacing * spacing),
                                 one.at(row.first), one.stride(a), other.at(row.first),
                                 other.stride(a), row.count);
  }
  return out;
}

void Policy::follow(Field& height, const Field* price) {
  const PhaseScope scope(Phase::control);
  height.fill_halo(grid_.on_all_axes(1));
  height_ = &height;
  price_ = price;
  if (price == nullptr && !std::isfinite(max_speed_)) return;
  if (!mobility_) mobility_rows_.emplace(mobility_.emplace(grid_));
  for_each_row(grid_.owned(), [&](const Row& row) {
    const double* squares = gradient_product(height, height, row, 0);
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
    const double* squares = gradient_product(*height_, *height_, row, 0);
    const double* mass = density.at(row.first);
    double* energy = out.at(row.first);
    for (int i = 0; i < row.count; ++i) energy[i] = 0.5 * mass[i] * squares[i];
    if (!mobility_) return;
    const double* mobility = mobility_->at(row.first);
    for (int i = 0; i < row.count; ++i) energy[i] *= mobility[i] * mobility[i];
  });
}

double Policy::regret(Field& value, const Field& density) {
  const PhaseScope scope(Phase::control);
  value.fill_halo(grid_.on_all_axes(1));
  double total = 0;
  for_each_row(density.owned_support(), [&](const Row& row) {
    const double* used = gradient_product(*height_, *height_, row, 0);
    const double* mixed = gradient_product(*height_, value, row, 1);
    const double* best = gradient_product(value, value, row, 2);
    const double* mass = density.at(row.first);
    double* rate = buffers_[0].data();
    if (mobility_) {
      for (int i = 0; i < row.count; ++i) {
        const double price = price_ != nullptr ? price_->at(row.first)[i] : 1;
        const double actual = mobility_->at(row.first)[i];
        const double ideal = mobility(best[i], price);
        rate[i] = mass[i] * (actual * (price * actual * used[i] / 2 - mixed[i]) -
                             ideal * best[i] * (price * ideal / 2 - 1));
      }
    } else {
      for (int i = 0; i < row.count; ++i) rate[i] = mass[i] * ((used[i] + best[i]) / 2 - mixed[i]);
    }
    total += grid_.integrate(row, rows::sum(rate, row.count), rate[0], rate[row.count - 1]);
  });
  return total;
}

}  // namespace fpk
