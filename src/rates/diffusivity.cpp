#include "rates/diffusivity.hpp"

#include <cmath>

namespace fpk {
namespace {

/// Between two nodes.
constexpr int samples = 256;
/// Of the stretch between two of them. The mean then follows a jump smoothly as that moves.
constexpr int halvings = 28;
/// K is followed between two nodes if its root changes by this part, even where it does not jump.
constexpr double steep = 0.05;

/// The mean of K at the centres of two cells.
double mean_of(const std::array<double, 2>& sides, const std::array<face::Node, 2>& ends,
               bool arithmetic) {
  const face::Node lower{sides[0], 0, ends[0].on_wall};
  const face::Node upper{sides[1], 0, ends[1].on_wall};
  const double one = face::at_centre(lower, upper).diffusion;
  const double other = face::at_centre(upper, lower).diffusion;
  return arithmetic || one + other == 0 ? (one + other) / 2 : 2 * one * (other / (one + other));
}

/// As a part of the way to the next node. The first and the last are the nodes.
double place_of_sample(int k) { return std::clamp((k - 0.5) / samples, 0.0, 1.0); }

}  // namespace

FaceDiffusivities::FaceDiffusivities(const Grid& grid, const Obstacles* obstacles)
    : grid_(grid), obstacles_(obstacles), roots_(grid, grid.on_all_axes(1)) {
  for (int a = 0; a < grid.dimension(); ++a) in_cells_[a] = std::pow(grid.cells_per_length(a), 2);
}

void FaceDiffusivities::sample(const Diffusivity& given) {
  given_ = &given;
  given.root->copy_to(roots_, grid_.whole());
  roots_.fill_halo(grid_.on_all_axes(1));
  if (!given.function) return;
  Field& marks = cut_axes_ ? *cut_axes_ : cut_axes_.emplace(grid_, grid_.on_all_axes(1));
  marks.fill(grid_.owned(), 0);
  for (const JumpAverages::Cut& cut : *given.cuts)
    marks.fill(given.root->cells_like(cut.node, grid_), cut.axis + 1);
  marks.fill_halo(grid_.on_all_axes(1));
}

bool FaceDiffusivities::is_open(const Face& face) const {
  if (obstacles_ == nullptr) return true;
  const Field& open = obstacles_->fractions();
  return open[face.node] + open[shifted(face.node, face.axis, 1)] == 2;
}

/// K at `count` parts of the way to the next node. It lasts until the next call.
template <class Part>
std::span<const double> FaceDiffusivities::along(const Face& face, int count, Part part) {
  const Point start = grid_.position(face.node);
  for (int a = 0; a < grid_.dimension(); ++a) points_[a].assign(count, start[a]);
  const Axis& axis = grid_.axis(face.axis);
  const int index = fold(axis, face.node[face.axis]);
  for (int k = 0; k < count; ++k)
    points_[face.axis][k] = axis.coordinate(part(k) < 1 ? index + part(k) : fold(axis, index + 1));
  values_.resize(count);
  given_->function(points_, values_);
  return values_;
}

std::array<double, 2> FaceDiffusivities::at_nodes(const Face& face) {
  const auto found = along(face, 2, [](int end) { return static_cast<double>(end); });
  return {found[0], found[1]};
}

/// Where K jumps between sample `k` and the next, whose values are `sides`, if it does.
std::optional<double> FaceDiffusivities::find_jump(const Face& face, int k,
                                                   std::array<double, 2> sides) {
  const double step = std::abs(sides[1] - sides[0]);
  std::array ends{place_of_sample(k), place_of_sample(k + 1)};
  for (int halving = 0; halving < halvings; ++halving) {
    const double middle = (ends[0] + ends[1]) / 2;
    const double value = along(face, 1, [middle](int /*k*/) { return middle; })[0];
    const int end = std::abs(value - sides[0]) > std::abs(value - sides[1]) ? 1 : 0;
    ends[end] = middle;
    sides[end] = value;
    if (!(std::abs(sides[1] - sides[0]) > 0.4 * step)) return {};
  }
  return (ends[0] + ends[1]) / 2;
}

FaceDiffusivities::Resistance FaceDiffusivities::integrate(const Face& face) {
  const auto inverse = [&](double value) { return 1 / (face.diffusion + (value > 0 ? value : 0)); };
  Resistance sums;
  const auto count = [&](double place, double length, double value) {
    sums.halves[place < 0.5 ? 0 : 1] += length * inverse(value);
    sums.square += length * inverse(value) * inverse(value);
  };
  const std::span<const double> line = along(face, samples + 2, place_of_sample);
  int widest = 0;
  for (int k = 1; k <= samples; ++k) {
    count(place_of_sample(k), 1.0 / samples, line[k]);
    if (std::abs(line[k + 1] - line[k]) > std::abs(line[widest + 1] - line[widest])) widest = k;
  }
  const std::array sides{line[widest], line[widest + 1]};
  if (!std::isnormal(inverse(sides[0]) - inverse(sides[1]))) return sums;
  if (const std::optional<double> place = find_jump(face, widest, sides)) {
    const double moved = *place - static_cast<double>(widest) / samples;
    count(*place, moved, sides[0]);
    count(*place, -moved, sides[1]);
  }
  return sums;
}

/// The drift of a node counts by the resistance on its half of the way. A control counts
/// by the square, since it is itself in proportion to the resistance, as the slope of a value is.
void FaceDiffusivities::join_layers(const Face& face, bool jumps, std::array<face::Node, 2>& ends) {
  const auto [halves, square] = integrate(face);
  const double whole = halves[0] + halves[1];
  double share = halves[0] / whole;
  if (!std::isfinite(whole)) {
    const std::array sides = at_nodes(face);
    share = sides[0] == sides[1] ? 0.5 : (sides[0] < sides[1] ? 1 : 0);
  }
  const double added = (share - 0.5) * (ends[0].drift - ends[1].drift);
  const double mobility = square / whole / whole;
  for (face::Node& end : ends) {
    end.diffusion += in_cells_[face.axis] * std::max(0.0, 1 / whole - face.diffusion);
    end.drift += added;
    // Where K vanishes smoothly, it has no bound.
    if (jumps && std::isnormal(mobility)) end.mobility = mobility;
  }
}

void FaceDiffusivities::add(const Index& node, int axis, std::array<face::Node, 2>& ends) {
  const auto both = [&](const Field& field) {
    const double* first = field.at(node);
    return std::array{*first, first[field.stride(axis)]};
  };
  const double in_cells = in_cells_[axis];
  const std::array roots = both(roots_);
  std::array sides{roots[0] * roots[0] / 2, roots[1] * roots[1] / 2};
  const std::array cuts = cut_axes_ ? both(*cut_axes_) : std::array{0.0, 0.0};
  const bool jumps = cuts[0] == axis + 1 || cuts[1] == axis + 1;
  if (jumps ||
      (cut_axes_ && std::abs(roots[1] - roots[0]) > steep * std::max(roots[0], roots[1]))) {
    const Face face{node, axis, (ends[0].diffusion + ends[1].diffusion) / (2 * in_cells)};
    if (!ends[0].on_wall && !ends[1].on_wall && is_open(face))
      return join_layers(face, jumps, ends);
    // The arithmetic mean of a cell would let too much across.
    for (int end = 0; end < 2; ++end) {
      if (cuts[end] == axis + 1) sides[end] = at_nodes(face)[end];
    }
  }
  const double mean = mean_of(sides, ends, given_->follows_density);
  for (face::Node& end : ends) end.diffusion += in_cells * mean;
}

}  // namespace fpk
