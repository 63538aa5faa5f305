#include "coupling/convolver.hpp"

#include <cmath>

#include "grid/halo.hpp"
#include "grid/resample.hpp"
#include "grid/rows.hpp"
#include "parallel/error.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// By dimension, the taps that cost as much as the padded transforms.
constexpr std::array<double, 3> most_taps{200, 400, 1000};

/// Weights below this part of the largest do not widen the stencil: they are lost to rounding.
constexpr double negligible = 1e-16;

/// The offset, in cells, of the first node of the grid of offsets. A walled axis has one offset
/// too many at each end, because the outermost nodes have half cells.
int first_offset(const Axis& axis) { return axis.periodic() ? -(axis.cells / 2) : -axis.cells - 1; }

Box offsets_of(const Box& box) {
  Box offsets = box;
  for (Axis& axis : offsets.axes) {
    const double spacing = axis.spacing();
    const int first = first_offset(axis);
    if (!axis.periodic()) axis.cells = -2 * first;
    axis.lower = first * spacing;
    axis.upper = (first + axis.cells) * spacing;
  }
  return offsets;
}

void sample_kernel(const Grid& grid, const LineFunction& kernel, Field& weights) {
  const auto nearest_image = [&](int a, double offset) {
    if (!grid.axis(a).periodic()) return offset;
    return std::remainder(offset, grid.axis(a).upper - grid.axis(a).lower);
  };
  std::vector<double> images;
  node_values(
      [&](const double* x, Point rest, double* out, int count) {
        images.resize(count);
        for (int i = 0; i < count; ++i) images[i] = nearest_image(0, x[i]);
        for (int a = 1; a < grid.dimension(); ++a) rest[a] = nearest_image(a, rest[a]);
        kernel(images.data(), rest, out, count);
      },
      true, weights);
}

}  // namespace

Convolver::Convolver(const Grid& grid, const LineFunction& kernel, const Place& owner,
                     Method method, NodeValues values)
    : grid_(grid), masses_(grid) {
  const PhaseScope scope(Phase::coupling);
  const int dimension = grid.dimension();
  const Grid offsets(offsets_of(grid.box()), nullptr, values);
  Index centre{};
  Block used = offsets.whole();
  for (int a = 0; a < dimension; ++a) {
    centre[a] = -first_offset(grid.axis(a));
    if (!grid.axis(a).periodic()) used = used.slab(a, 1, used.end[a] - 1);
  }
  used = used.intersection(offsets.owned());
  Field weights(offsets, offsets.on_all_axes(1));
  sample_kernel(grid, kernel, weights);
  weights.fill_halo(offsets.on_all_axes(1));

  double total_curvature = 0;
  std::array<double, 3> largest{};  // Of the size, of minus the kernel, and of its curvature.
  for_each_node(used, [&](const Index& node) {
    const double* value = weights.at(node);
    if (!std::isfinite(*value)) {
      return defer(InputError(owner, "is not finite around the offset " +
                                         describe(offsets.position(node), grid.box())));
    }
    double laplacian = 0;
    for (int a = 0; a < dimension; ++a) {
      laplacian += (value[weights.stride(a)] - 2 * *value + value[-weights.stride(a)]) /
                   std::pow(grid.axis(a).spacing(), 2);
    }
    if (!std::isfinite(laplacian)) laplacian = 0;
    total_curvature += std::abs(laplacian) * grid.cell_volume();
    largest = {std::max(largest[0], std::abs(*value)), std::max(largest[1], -*value),
               std::max(largest[2], std::abs(laplacian))};
  });
  reduce({&total_curvature, 1}, largest);
  never_negative_ = largest[1] <= 0;
  curvature_ = {total_curvature, largest[2]};

  Point radius{};
  for_each_node(used, [&](const Index& node) {
    if (std::abs(weights[node]) <= negligible * largest[0]) return;
    for (int a = 0; a < max_axes; ++a)
      radius[a] = std::max<double>(radius[a], std::abs(node[a] - centre[a]));
  });
  reduce({}, radius);
  double taps = 1;
  for (const double along : radius) taps *= 2 * along + 1;
  Field bare(offsets);
  bare.assign(weights);
  bare.scale(offsets.owned(), grid.cell_volume());
  if (method == Method::fft ||
      (method == Method::cheaper && taps > by_dimension(most_taps, dimension))) {
    fft_.emplace(grid, bare, centre);
    return;
  }
  for (int a = 0; a < max_axes; ++a) radius_[a] = static_cast<int>(radius[a]);
  const Block window = Block::of(centre).grown(radius_).intersection(offsets.whole());
  std::vector<double> gathered(window.size());
  window_exchange(offsets, window).fetch(bare.data(), gathered.data());
  masses_.reserve(radius_);
  for_each_node(window, [&](const Index& node) {
    const double weight = gathered[window.offset(node)];
    const std::ptrdiff_t offset = masses_.layout().offset(centre) - masses_.layout().offset(node);
    if (weight != 0) taps_.push_back({masses_.data(), offset, weight});
  });
}

std::array<double, 2> Convolver::bytes(const Grid& grid, const LineFunction& kernel) {
  // The kernel's reach along the axes tells a stencil from a transform.
  constexpr int probes = 512;
  double taps = 1;
  double padding = 1;
  Index radius{};
  for (int a = 0; a < grid.dimension(); ++a) {
    const Axis& axis = grid.axis(a);
    const int last = axis.periodic() ? axis.cells / 2 : axis.cells;
    double largest = 0;
    for (int k = 1; k <= last; k += 1 + k / probes) {
      for (const int side : {-1, 1}) {
        Point offset{};
        offset[a] = side * (k - 0.5) * axis.spacing();
        double value = 0;
        kernel(offset.data(), offset, &value, 1);
        largest = std::max(largest, std::abs(value));
        if (std::abs(value) > negligible * largest) radius[a] = k;
      }
    }
    taps *= 2 * radius[a] + 1;
    padding *= axis.periodic() ? 1 : 2;
  }
  const double field = grid.field_bytes();
  if (taps <= by_dimension(most_taps, grid.dimension()))
    return {grid.field_bytes(radius), 2 * padding * field};
  // A transform and a spectrum stay, complex in 1D. Two copies of the kernel and its links go.
  const double transform = (grid.dimension() == 1 ? 4 : padding) * field;
  return {field + 2 * transform,
          padding * field * (2 + 1.0 * sizeof(Exchange::Link) / sizeof(double)) - transform};
}

void Convolver::apply(const Field& density, Field& result) {
  const PhaseScope scope(Phase::coupling);
  masses_.assign(density);
  masses_.scale_walls(0.5);
  result.set_support(grid_.whole());
  if (!fft_) return apply_stencil(result);
  fft_->apply(masses_, result);
  if (!never_negative_) return;
  // The transforms leave rounding errors of either sign where the true result is zero.
  for_each_row(grid_.owned(), [&](const Row& row) {
    double* values = result.at(row.first);
    for (int i = 0; i < row.count; ++i) values[i] = std::max(values[i], 0.0);
  });
}

void Convolver::apply_stencil(Field& result) {
  // Ghosts past the walls are never filled, so they stay zero.
  fetch_halos(std::array{Halo{&masses_, radius_}});
  for_each_row(grid_.owned(), [&](const Row& row) {
    rows::weighted_sum(result.at(row.first), taps_, masses_.layout().offset(row.first), -HUGE_VAL,
                       row.count);
  });
}

}  // namespace fpk
