#include "coupling/mollifier.hpp"

#include <cmath>
#include <numbers>

#include "coupling/stencil_kernels.hpp"
#include "grid/line_filter.hpp"
#include "grid/rows.hpp"
#include "parallel/log.hpp"

namespace fpk {
namespace {

/// In 3D, the strips of all planes in reach stay in the cache if they have this many values.
constexpr int strips_size = 32768;
/// The rows of a field do not start on cache lines. From this radius on, each is read so often that
/// a copy which does is worth making.
constexpr int least_staged_radius = 12;
constexpr int cache_line = 8;

int round_up(int count, int multiple) { return (count + multiple - 1) / multiple * multiple; }

/// A cut changes the factor on each wave by up to the mass that it drops. Where that outweighs the
/// true factor, a pressure attracts. So the cut moves out from four deviations until it drops only
/// a thousandth of the least factor, or up to six, where it drops 2e-9.
int reach_of(double deviation) {
  const auto cells = [&](double deviations) {
    return static_cast<int>(std::ceil(deviations * deviation * (1 - 1e-12)));
  };
  const double least_factor = std::exp(-0.5 * std::pow(std::numbers::pi * deviation, 2));
  int reach = cells(4);
  while (reach < cells(6) &&
         std::exp(-0.5 * std::pow((reach + 1) / deviation, 2)) > 1e-3 * least_factor)
    ++reach;
  return reach;
}

std::vector<double> gaussian_weights(const Axis& axis, double deviation) {
  // Past ten boxes, the Gaussian is flat to rounding once it is folded.
  const double cells = std::min(deviation / axis.spacing(), 10.0 * axis.cells);
  const int reach = reach_of(cells);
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

/// One pass over a block, in which each row goes through all axes while it is in the cache.
/// `finish(row, values, next)` has x left to do, and is told of a row that is soon to come.
class Mollifier::Sweep {
 public:
  Sweep(Mollifier& owner, const Field& source, const Block& block)
      : owner_(owner), source_(source), block_(block), read_(block.grown(owner.radius_)) {
    const Grid& grid = owner.grid_;
    const int origin = grid.owned().begin[0];
    const int lead = round_up(2 * owner.radius_[0] + 1, cache_line);
    for (int a = 0; a < grid.dimension(); ++a) {
      if (!grid.axis(a).periodic()) read_ = read_.slab(a, 0, grid.axis(a).nodes());
    }
    const Block& support = source.support();
    const Block filled =
        grid.axis(0).periodic() ? read_ : read_.slab(0, support.begin[0], support.end[0]);
    assert(!filled.empty());
    first_ = filled.begin[0] - ((filled.begin[0] - origin) & (cache_line - 1));
    count_ = filled.end[0] - first_;
    pitch_ = round_up(count_, cache_line) | cache_line;
    batch_ = {rows::aligned(owner.rows_, stencil::batch * (pitch_ + 2 * lead)) + lead,
              pitch_ + 2 * lead};
    for (int j = 0; j < stencil::batch; ++j) {
      double* values = batch_.first + j * batch_.stride;
      std::fill(values - lead, values, 0);
      std::fill(values + count_, values + pitch_ + lead, 0);
    }
    owner.inputs_.resize(stencil::batch + 2 * std::ranges::max(owner.radius_));
  }

  template <class Finish>
  void run(const Finish& finish) {
    const int dimension = owner_.grid_.dimension();
    if (dimension == 3) return by_strips(finish);
    if (dimension == 2 && owner_.radius_[1] >= least_staged_radius) return by_staged_rows(finish);
    for (Index node = block_.begin; node[1] < block_.end[1]; node[1] += stencil::batch) {
      if (dimension == 1) {
        std::copy_n(source_.at({first_, 0, 0}), count_, batch_.first);
      } else {
        along_y(batch_, node, shifted(node, 1, stencil::batch));
      }
      finish_batch(node, 1, shifted(node, 1, 1), finish);
    }
  }

 private:
  /// Lists the rows that a batch from `first` on reads along an axis, as `row_at` finds them. Past
  /// a wall it takes the mirror image, and rows that no node of the block needs are any others.
  template <class Locate>
  const double* const* inputs(int axis, int first, const Locate& row_at) {
    const int radius = owner_.radius_[axis];
    const int last = read_.end[axis] - 1;
    for (int k = 0; k < stencil::batch + 2 * radius; ++k) {
      const int index = first - radius + k;
      const int image = index < read_.begin[axis] ? -index : std::min(index, 2 * last - index);
      owner_.inputs_[k] = row_at(std::max(image, read_.begin[axis]));
    }
    return owner_.inputs_.data();
  }

  void along_y(stencil::Rows<double> out, const Index& node, const Index& next) {
    const double* plane = source_.at({first_, node[1], node[2]});
    const std::ptrdiff_t stride = source_.stride(1);
    stencil::across_rows(out,
                         inputs(1, node[1], [&](int j) { return plane + (j - node[1]) * stride; }),
                         owner_.weights_[1], count_,
                         {source_.at({first_, next[1] + owner_.radius_[1], next[2]}), stride});
  }

  /// The rows of the batch follow each other along `axis`.
  template <class Finish>
  void finish_batch(const Index& node, int axis, const Index& next, const Finish& finish) {
    const int rows = std::min(stencil::batch, block_.end[axis] - node[axis]);
    const int last = read_.end[0] - 1;
    for (int j = 0; j < rows; ++j) {
      double* values = batch_.first + j * batch_.stride;
      for (int x = block_.begin[0] - owner_.radius_[0]; x < read_.begin[0]; ++x)
        values[x - first_] = values[-x - first_];
      for (int x = last + 1; x < block_.end[0] + owner_.radius_[0]; ++x)
        values[x - first_] = values[2 * last - x - first_];
    }
    for (int j = 0; j < rows; ++j) {
      finish(Row{shifted(node, axis, j), block_.extent(0)},
             batch_.first + j * batch_.stride + (node[0] - first_), shifted(next, axis, j));
    }
  }

  /// The rows in reach are copied into a ring, from which y reads them.
  template <class Finish>
  void by_staged_rows(const Finish& finish) {
    const int radius = owner_.radius_[1];
    const int depth = std::min(2 * (stencil::batch + radius), read_.extent(1));
    double* ring = rows::aligned(owner_.strips_, std::ptrdiff_t{depth} * pitch_);
    const auto copy_of = [&](int j) { return ring + (j - read_.begin[1]) % depth * pitch_; };
    int row = read_.begin[1];
    for (Index node = block_.begin; node[1] < block_.end[1]; node[1] += stencil::batch) {
      for (; row < std::min(node[1] + stencil::batch + radius, read_.end[1]); ++row) {
        double* copy = copy_of(row);
        std::fill(std::copy_n(source_.at({first_, row, 0}), count_, copy), copy + pitch_, 0);
      }
      stencil::across_rows(batch_, inputs(1, node[1], copy_of), owner_.weights_[1], count_,
                           {source_.at({first_, row, 0}), source_.stride(1)});
      finish_batch(node, 1, shifted(node, 1, 1), finish);
    }
  }

  /// The planes of a strip are mollified along y into a ring, from which z reads them.
  template <class Finish>
  void by_strips(const Finish& finish) {
    const Index& radius = owner_.radius_;
    const int depth = std::min(stencil::batch + 2 * radius[2], read_.extent(2));
    const int height = round_up(
        std::min(block_.extent(1), std::max(2 * radius[1], 1 + strips_size / (depth * pitch_))),
        stencil::batch);
    const std::ptrdiff_t strip = std::ptrdiff_t{pitch_} * height + cache_line;
    double* ring = rows::aligned(owner_.strips_, depth * strip);
    const auto strip_of = [&](int k) { return ring + (k - read_.begin[2]) % depth * strip; };
    for (int from = block_.begin[1]; from < block_.end[1]; from += height) {
      const int to = std::min(from + height, block_.end[1]);
      int plane = read_.begin[2];
      for (int k = block_.begin[2]; k < block_.end[2]; k += stencil::batch) {
        for (; plane < std::min(k + stencil::batch + radius[2], read_.end[2]); ++plane) {
          for (int j = from; j < to; j += stencil::batch) {
            along_y({strip_of(plane) + std::ptrdiff_t{j - from} * pitch_, pitch_}, {0, j, plane},
                    {0, j, plane + 1});
          }
        }
        const double* const* planes = inputs(2, k, strip_of);
        for (Index node{block_.begin[0], from, k}; node[1] < to; ++node[1]) {
          stencil::across_rows(batch_, planes, owner_.weights_[2], count_, {batch_.first, 0});
          for (const double*& row : std::span(owner_.inputs_).first(stencil::batch + 2 * radius[2]))
            row += pitch_;
          const Index next =
              node[1] + 1 < to ? shifted(node, 1, 1) : Index{node[0], from, k + stencil::batch};
          finish_batch(node, 2, next, finish);
        }
      }
    }
  }

  Mollifier& owner_;
  const Field& source_;
  Block block_;
  Block read_;  ///< The nodes and ghosts in reach.
  /// Rows are read as far as they hold mass, and kept this far apart. The first owned node of each
  /// then starts a cache line.
  int first_ = 0;
  int count_ = 0;
  int pitch_ = 0;
  stencil::Rows<double> batch_{};  ///< With zeros or mirror images at both ends.
};

void Mollifier::apply(const Field& source, Field& target) {
  assert(source.support_holds() && target.support_holds());
  const PhaseScope scope(Phase::coupling);
  if (grid_.dimension() > spatial_axes) {
    target.assign(source);
    target.set_support(grid_.whole());
    for (int a = 0; a < grid_.dimension(); ++a) line_filter::convolve(target, a, weights_[a]);
    return;
  }
  const Block block = support(source).intersection(grid_.owned());
  target.clear_around(target.owned_support(), block);
  target.set_support(support(source));
  if (block.empty()) return;
  Sweep(*this, source, block).run([&](const Row& row, const double* values, const Index& next) {
    stencil::along_row(target.at(row.first), values, weights_[0], row.count, target.at(next));
  });
}

void Mollifier::apply(const Field& source, const RowMap& map, const Block& block, Field& target) {
  if (block.empty()) return;
  double* smooth = rows::aligned(row_, grid_.owned().extent(0) + 2 + row_slack);
  Sweep(*this, source, block).run([&](const Row& row, const double* values, const Index& next) {
    stencil::along_row(smooth, values, weights_[0], row.count, target.at(next));
    map(row, smooth, target.at(row.first));
  });
}

}  // namespace fpk
