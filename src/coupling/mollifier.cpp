#include "coupling/mollifier.hpp"

#include <cmath>

#include "coupling/stencil_kernels.hpp"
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
}

double Mollifier::damping(int axis, double angle) const {
  double total = weights_[axis][0];
  for (int k = 1; k <= radius_[axis]; ++k) total += 2 * weights_[axis][k] * std::cos(k * angle);
  return total;
}

/// Each row goes through all axes while it is in the cache. `finish(row, values)` has x left to do.
template <class Finish>
void Mollifier::for_each_smoothed_row(const Field& source, const Block& block,
                                      const Finish& finish) {
  if (block.empty()) return;
  const int count = block.extent(0);
  if (grid_.dimension() == 1) return finish(Row{block.begin, count}, source.at(block.begin));
  const int wide = count + 2 * radius_[0];
  const std::ptrdiff_t pitch = Layout({{}, {wide, 1, 1}}, {}).stride[1];
  const auto along_y = [&](const double* centre, std::ptrdiff_t stride, Index first, int end) {
    double* out = rows::aligned(rows_, stencil::batch * pitch);
    for (; first[1] < end; centre += stencil::batch * stride) {
      const int rows = std::min(stencil::batch, end - first[1]);
      stencil::across_rows(out, pitch, centre, stride, weights_[1], wide, rows);
      for (int j = 0; j < rows; ++j, ++first[1])
        finish(Row{first, count}, out + j * pitch + radius_[0]);
    }
  };
  if (grid_.dimension() == 2) {
    return along_y(source.at(block.begin) - radius_[0], source.stride(1), block.begin,
                   block.end[1]);
  }
  const int height = std::max(8 * radius_[1], strip_size / wide + 1);
  const std::ptrdiff_t strip = pitch * (height + 2 * radius_[1]);
  double* strips = rows::aligned(strips_, stencil::batch * strip);
  for (int from = block.begin[1]; from < block.end[1]; from += height) {
    const int to = std::min(from + height, block.end[1]);
    double* centre = strips + radius_[1] * pitch;
    for (int k = block.begin[2]; k < block.end[2]; k += stencil::batch) {
      const int planes = std::min(stencil::batch, block.end[2] - k);
      for (int j = from - radius_[1]; j < to + radius_[1]; ++j) {
        stencil::across_rows(centre + (j - from) * pitch, strip,
                             source.at({block.begin[0] - radius_[0], j, k}), source.stride(2),
                             weights_[2], wide, planes);
      }
      for (int plane = 0; plane < planes; ++plane) {
        along_y(centre + plane * strip, pitch, {block.begin[0], from, k + plane}, to);
      }
    }
  }
}

/// The input of this pass is in the cache, so it prefetches for the passes after it.
void Mollifier::along_x(const Field& source, const Row& row, const double* values, double* out,
                        const Field& target) const {
  const int last = grid_.dimension() - 1;
  stencil::along_row(out, values, weights_[0], row.count,
                     {source.at(shifted(row.first, last, stencil::batch + radius_[last])),
                      target.at(shifted(row.first, std::min(last, 1), 1))});
}

void Mollifier::apply(const Field& source, Field& target) {
  assert(source.support_holds() && target.support_holds());
  const PhaseScope scope(Phase::coupling);
  const Block block = support(source).intersection(grid_.owned());
  target.clear_around(target.owned_support(), block);
  target.set_support(support(source));
  for_each_smoothed_row(source, block, [&](const Row& row, const double* values) {
    along_x(source, row, values, target.at(row.first), target);
  });
}

void Mollifier::apply(const Field& source, const RowMap& map, const Block& region, Field& target) {
  double* smooth = rows::aligned(row_, grid_.owned().extent(0) + row_slack);
  for_each_smoothed_row(source, region.intersection(grid_.owned()),
                        [&](const Row& row, const double* values) {
                          along_x(source, row, values, smooth, target);
                          map(row, smooth, target.at(row.first));
                        });
}

}  // namespace fpk
