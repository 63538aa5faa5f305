#include "grid/geometry.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <limits>

#include "parallel/error.hpp"

namespace fpk {
namespace {

/// Leaves room to index a halo as wide as the axis on each side.
constexpr int max_cells = std::numeric_limits<int>::max() / 4;

/// What is wrong with the nodes of an axis, or nothing.
std::string fault_of_grid(const Axis& axis) {
  if (axis.grid.is_logarithmic() && axis.lower <= 0 && axis.upper >= 0) {
    return fmt::format(
        "is logarithmic, so lower ({}) and upper ({}) must have one sign, and neither be 0; move "
        "the side, or give a formula such as exp(5 * s)",
        axis.lower, axis.upper);
  }
  for (int node = 0; !axis.grid.is_uniform() && node < axis.cells; ++node) {
    const double start = axis.coordinate(node);
    if (axis.coordinate(node + 1) - start > 1e-13 * std::abs(start)) continue;
    return fmt::format(
        "must be finite and rise from s = 0 to 1, by more than rounding from node to node, but {} "
        "does not near s = {:.3g}; mend its formula",
        axis.grid.text(), 1.0 * node / axis.cells);
  }
  return "";
}

}  // namespace

Box Box::cube(int dimension, double lower, double upper, double spacing) {
  Box box{std::vector<Axis>(std::max(dimension, 0), Axis{lower, upper})};
  box.set_spacing(spacing);
  return box;
}

void Box::set_spacing(double spacing) {
  if (!(spacing > 0)) throw InputError(fmt::format("spacing must be positive, not {}", spacing));
  for (Axis& axis : axes) {
    const double cells = std::ceil((axis.upper - axis.lower) / spacing * (1 - 1e-12));
    axis.cells = cells > 0 ? static_cast<int>(std::min(cells, max_cells + 1.0)) : 0;
  }
}

bool Box::is_uniform() const {
  return std::ranges::all_of(axes, [](const Axis& axis) { return axis.grid.is_uniform(); });
}

void Box::set_boundary(Boundary boundary) {
  for (Axis& axis : axes) axis.sides = {boundary, boundary};
}

int fold(const Axis& axis, int index) {
  if (index >= 0 && index < axis.cells) return index;
  const int period = axis.periodic() ? axis.cells : 2 * axis.cells;
  index %= period;
  if (index < 0) index += period;
  return index <= axis.cells ? index : period - index;
}

double fold_position(const Axis& axis, double position) {
  const double length = axis.cells;
  if (position >= 0 && position < length) return position;
  const auto wrap = [position](double period) {
    const double rest = std::fmod(position, period);
    return rest >= 0 ? rest : (rest + period < period ? rest + period : 0);
  };
  if (axis.periodic()) return wrap(length);
  const bool lower = mirrors(axis.sides[0]);
  const bool upper = mirrors(axis.sides[1]);
  if (lower && upper) position = wrap(2 * length);
  if (lower && position < 0) position = -position;
  if (upper && position > length) position = 2 * length - position;
  return std::clamp(position, 0.0, length);
}

void validate(const Box& box, const Place& owner) {
  const auto refuse = [&](const std::string& why) {
    throw InputError(owner.text() + ": " + why, owner);
  };
  if (box.dimension() < 1 || box.dimension() > max_axes) {
    refuse(fmt::format("the dimension must be from 1 to 6, not {}", box.dimension()));
  }
  for (int a = 0; a < box.dimension(); ++a) {
    const Axis& axis = box.axes[a];
    if (!(axis.lower < axis.upper) || !std::isfinite(axis.upper - axis.lower)) {
      refuse(fmt::format("along {}, lower ({}) must be finite and less than upper ({})",
                         box.names[a], axis.lower, axis.upper));
    }
    if (axis.cells < 2) {
      refuse(fmt::format("axis {} needs at least 2 cells; use a spacing of at most {:g}",
                         box.names[a], (axis.upper - axis.lower) / 2));
    }
    if (axis.cells > max_cells) {
      refuse(
          fmt::format("the grid is too large: axis {} has more than {} cells; use a larger "
                      "spacing or fewer cells",
                      box.names[a], max_cells));
    }
    if (axis.periodic() != (axis.sides[1] == Boundary::periodic)) {
      refuse(fmt::format("only one side of axis {0} is periodic; set boundary.{0} = periodic",
                         box.names[a]));
    }
    if (const std::string fault = fault_of_grid(axis); !fault.empty())
      refuse(fmt::format("the grid along {} {}", box.names[a], fault));
  }
}

double node_count(const Box& box) {
  double count = 1;
  for (const Axis& axis : box.axes) count *= axis.nodes();
  return count;
}

double longest_side(const Box& box) {
  double length = 0;
  for (const Axis& axis : box.axes) length = std::max(length, axis.upper - axis.lower);
  return length;
}

int most_cells(const Box& box) { return std::ranges::max(box.axes, {}, &Axis::cells).cells; }

double smallest_spacing(const Axis& axis) {
  double gap = 1;
  for (int node = 0; !axis.grid.is_uniform() && node < axis.cells; ++node)
    gap = std::min(gap, gap_after(axis, node));
  return gap * axis.spacing();
}

double smallest_spacing(const Box& box) {
  double spacing = std::numeric_limits<double>::infinity();
  for (const Axis& axis : box.axes) spacing = std::min(spacing, smallest_spacing(axis));
  return spacing;
}

std::string describe(const Point& point, const Box& box) {
  std::string text;
  for (int a = 0; a < box.dimension(); ++a) {
    text += fmt::format("{}{} = {:.6g}", a > 0 ? ", " : "", box.names[a], point[a]);
  }
  return text;
}

std::string describe(const Box& box) {
  std::vector<std::string> ranges;
  std::vector<int> cells;
  std::vector<std::string> sides;
  for (const Axis& axis : box.axes) {
    ranges.push_back(fmt::format("[{}, {}]", axis.lower, axis.upper));
    if (!axis.grid.is_uniform()) ranges.back() += fmt::format(" by {}", axis.grid.text());
    cells.push_back(axis.cells);
    sides.emplace_back(boundary_names[static_cast<int>(axis.sides[0])]);
    if (axis.sides[1] != axis.sides[0]) {
      sides.back() += fmt::format("/{}", boundary_names[static_cast<int>(axis.sides[1])]);
    }
  }
  if (std::equal(sides.begin() + 1, sides.end(), sides.begin())) sides.resize(1);
  return fmt::format("{}, {} cells, {}", fmt::join(ranges, " x "), fmt::join(cells, " x "),
                     fmt::join(sides, " x "));
}

}  // namespace fpk
