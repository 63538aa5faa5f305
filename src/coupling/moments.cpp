#include "coupling/moments.hpp"

#include <cmath>
#include <limits>
#include <vector>

#include "grid/rows.hpp"

namespace fpk {

namespace {

/// Whether all cells of a row count alike, but for those on a wall.
bool has_plain_rows(const Field& density) {
  return density.fractions() == nullptr && density.grid().axis(0).grid.is_uniform();
}

/// `mass` is that of the row, and `dot` its product with the weights, unless that is NaN.
double row_moment(const double* weights, bool varies, const Field& density, const Row& row,
                  double mass, double dot) {
  const double* nodes = density.at(row.first);
  const int last = row.count - 1;
  if (!varies && std::isfinite(weights[0])) return weights[0] * mass;
  if (varies && has_plain_rows(density)) {
    if (std::isnan(dot)) dot = rows::dot(weights, nodes, row.count);
    if (std::isfinite(dot))
      return density.grid().integrate(row, dot, weights[0] * nodes[0], weights[last] * nodes[last]);
  }
  // Where there is no mass, the weight need not be finite.
  double total = 0;
  for (int i = 0; i < row.count; ++i) {
    if (nodes[i] != 0)
      total += weights[varies ? i : 0] * nodes[i] * density.volume(shifted(row.first, 0, i));
  }
  return total;
}

}  // namespace

double add_integrals(std::span<const Integral> integrals, const Field& density,
                     const Block& block) {
  // The first weight that varies along the rows shares its pass with the mass.
  const auto leader = std::ranges::find_if(integrals, [&](const Integral& each) {
    return each.weight->varies(0) && has_plain_rows(density);
  });
  double total = 0;
  for_each_row(block, [&](const Row& row) {
    double mass = 0;
    if (leader == integrals.end()) {
      mass = density.row_integral(row);
    } else {
      const double* nodes = density.at(row.first);
      const double* weights = leader->weight->row(row);
      const auto [sum, dot] =
          rows::sum_and_dot(nodes, weights, row.count, nodes + density.stride(1));
      mass = density.grid().integrate(row, sum, nodes[0], nodes[row.count - 1]);
      *leader->sum += row_moment(weights, true, density, row, mass, dot);
    }
    total += mass;
    for (auto each = integrals.begin(); each != integrals.end(); ++each) {
      if (each == leader) continue;
      const bool varies = each->weight->varies(0);
      *each->sum += row_moment(each->weight->row({row.first, varies ? row.count : 1}), varies,
                               density, row, mass, NAN);
    }
  });
  return total;
}

double local_moment(const RowSource& weight, const Field& density) {
  double total = 0;
  add_integrals(std::array{Integral{&weight, &total}}, density, density.owned_support());
  return total;
}

Weighing Weighing::of(const RowSource& weight, const Field& density, bool normalise) {
  std::array<double, 4> sums{};
  auto& [mass, net, gross, squares] = sums;
  for_each_row(density.owned_support(), [&](const Row& row) {
    const double* weights = weight.row(row);
    const double* nodes = density.at(row.first);
    for (int i = 0; i < row.count; ++i) {
      if (nodes[i] == 0) continue;
      const double held = nodes[i] * density.volume(shifted(row.first, 0, i));
      sums = {sums[0] + held, sums[1] + weights[i] * held, sums[2] + std::abs(weights[i] * held),
              sums[3] + weights[i] * weights[i] * std::abs(held)};
    }
  });
  reduce(sums, {});
  if (!(mass > 0)) return {};
  const double per = normalise ? mass : 1;
  return {net / per, gross / per, squares > 0 ? gross / squares * gross / mass : 0, mass};
}

Block steady_support(const Field& density) {
  const Block& owned = density.grid().owned();
  Block block = density.owned_support();
  if (block.empty()) return block;
  block.begin[0] -= (block.begin[0] - owned.begin[0]) % rows::stretch;
  block.end[0] += (rows::stretch - block.extent(0) % rows::stretch) % rows::stretch;
  return block.intersection(owned);
}

Tally::Tally(const Field& density) : dimension_(density.grid().dimension()) {
  assert(density.support_holds());
  const Grid& grid = density.grid();
  const Block block = density.owned_support();
  for (int a = 0; a < grid.dimension(); ++a)
    middle_[a] = grid.axis(a).coordinate(grid.axis(a).cells / 2.0);
  std::vector<double> x(block.extent(0));
  std::vector<double> squares(x.size());
  std::vector<double> averages(has_plain_rows(density) ? 0 : x.size() + row_slack);
  for (int i = 0; i < std::ssize(x); ++i) {
    x[i] = grid.axis(0).coordinate(block.begin[0] + i) - middle_[0];
    squares[i] = x[i] * x[i];
  }
  const bool has_zeros = density.support() != grid.whole();
  maxima_ = {0, has_zeros ? 0 : -std::numeric_limits<double>::infinity()};
  for_each_row(block, [&](const Row& row) {
    const double* values = density.at(row.first);
    maxima_[0] = std::max(maxima_[0], rows::max_abs(values, row.count));
    if (const double* open = density.weights(row)) {
      for (int i = 0; i < row.count; ++i) {
        averages[i] = values[i] * open[i];
        if (open[i] > 0) maxima_[1] = std::max(maxima_[1], -values[i]);
      }
      values = averages.data();
    } else {
      maxima_[1] = std::max(maxima_[1], -rows::min(values, row.count));
    }
    const int last = row.count - 1;
    const auto moment = [&](const std::vector<double>& weight) {
      return grid.integrate(row, rows::dot(weight.data(), values, row.count), weight[0] * values[0],
                            weight[last] * values[last]);
    };
    const double mass = grid.integrate(row, rows::sum(values, row.count), values[0], values[last]);
    sums_[0] += mass;
    sums_[1] += moment(x);
    sums_.back() += moment(squares);
    for (int a = 1; a < grid.dimension(); ++a) {
      const double position = grid.axis(a).coordinate(row.first[a]) - middle_[a];
      sums_[1 + a] += mass * position;
      sums_.back() += mass * position * position;
    }
  });
  reduction_.post(sums_, maxima_);
}

Statistics Tally::statistics() const {
  reduction_.wait();
  Statistics result{.mass = sums_[0], .minimum = 0.0 - maxima_[1], .maximum = maxima_[0]};
  if (result.mass == 0) {
    std::fill_n(result.mean.begin(), dimension_, NAN);
    result.variance = NAN;
    return result;
  }
  result.variance = sums_.back() / result.mass;
  for (int a = 0; a < dimension_; ++a) {
    const double mean = sums_[1 + a] / result.mass;
    result.mean[a] = middle_[a] + mean;
    result.variance -= mean * mean;
  }
  result.variance = std::max(result.variance, 0.0);
  return result;
}

}  // namespace fpk
