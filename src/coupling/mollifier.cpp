#include "coupling/mollifier.hpp"

#include <cmath>

#include "grid/rows.hpp"
#include "parallel/log.hpp"

namespace fpk {
namespace {

/// In 3D, a strip of this many values from each plane in reach stays in the cache.
constexpr int strip_size = 4096;

std::vector<double> gaussian_weights(const Axis& axis, double deviation) {
  // Past ten boxes, the Gaussian is flat to rounding once it is folded.
  const double cells = std::min(deviation / axis.spacing(), 10.0 * axis.cells);
  const int reach = static_cast<int>(std::ceil(4 * cells * (1 - 1e-12)));
  // The field repeats every two boxes, so taps past one box fold back onto nearer ones.
  const Axis folding{0, 1, axis.cells};
  std::vector<double> weights(std::min(reach, axis.cells) + 1);
  double total = 0;
  for (int k = -reach; k <= reach; ++k) {
    const double weight = k == 0 ? 1 : std::exp(-0.5 * (k / cells) * (k / cells));
    const int tap = fold(folding, k);
    weights[tap] += tap == 0 ? weight : weight / 2;
    total += weight;
  }
  for (double& weight : weights) weight /= total;
  return weights;
}

}  // namespace

Mollifier::Mollifier(const Grid& grid, double deviation) : grid_(grid) {
  for (int a = 0; a < grid.dimension(); ++a) {
    weights_[a] = gaussian_weights(grid.axis(a), deviation);
    radius_[a] = static_cast<int>(weights_[a].size()) - 1;
  }
  row_.resize(grid.owned().extent(0) + 2 * radius_[0]);
}

double Mollifier::damping(int axis, double angle) const {
  double total = weights_[axis][0];
  for (int k = 1; k <= radius_[axis]; ++k) total += 2 * weights_[axis][k] * std::cos(k * angle);
  return total;
}

void Mollifier::apply(const Field& source, Field& target) {
  const PhaseScope scope(Phase::coupling);
  const Block support = grid_.spread(source.support(), radius_);
  const Block block = support.intersection(grid_.owned());
  target.clear_around(target.owned_support(), block);
  target.set_support(support);
  if (block.empty()) return;

  // Each row goes through all axes while it is in the cache.
  const int count = block.extent(0);
  const int wide = count + 2 * radius_[0];
  const auto along_y_and_x = [&](const double* centre, std::ptrdiff_t stride, const Index& first) {
    if (grid_.dimension() > 1) {
      rows::symmetric_stencil(row_.data(), centre, stride, weights_[1], wide);
      centre = row_.data();
    }
    rows::symmetric_stencil(target.at(first), centre + radius_[0], 1, weights_[0], count);
  };
  if (grid_.dimension() < 3) {
    return for_each_row(block, [&](const Row& row) {
      along_y_and_x(source.at(row.first) - radius_[0], source.stride(1), row.first);
    });
  }
  const int height = std::max(8 * radius_[1], strip_size / wide + 1);
  plane_.resize(std::max(plane_.size(), std::size_t{1} * wide * (height + 2 * radius_[1])));
  for (int from = block.begin[1]; from < block.end[1]; from += height) {
    const int to = std::min(from + height, block.end[1]);
    const auto in_plane = [&](int j) {
      return &plane_[std::size_t{1} * wide * (j - from + radius_[1])];
    };
    for (int k = block.begin[2]; k < block.end[2]; ++k) {
      for (int j = from - radius_[1]; j < to + radius_[1]; ++j) {
        rows::symmetric_stencil(in_plane(j), source.at({block.begin[0] - radius_[0], j, k}),
                                source.stride(2), weights_[2], wide);
      }
      for (int j = from; j < to; ++j) along_y_and_x(in_plane(j), wide, {block.begin[0], j, k});
    }
  }
}

}  // namespace fpk
