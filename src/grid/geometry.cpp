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
  if (box.dimension() < 1 || box.dimension() > 3) {
    refuse(fmt::format("the dimension must be 1, 2 or 3, not {}", box.dimension()));
  }
  for (int a = 0; a < box.dimension(); ++a) {
    const Axis& axis = box.axes[a];
    if (!(axis.lower < axis.upper) || !std::isfinite(axis.upper - axis.lower)) {
      refuse(fmt::format("along {}, lower ({}) must be finite and less than upper ({})",
                         axis_names[a], axis.lower, axis.upper));
    }
    if (axis.cells < 2) {
      refuse(fmt::format("axis {} needs at least 2 cells; use a spacing of at most {:g}",
                         axis_names[a], (axis.upper - axis.lower) / 2));
    }
    if (axis.cells > max_cells) {
      refuse(
          fmt::format("the grid is too large: axis {} has more than {} cells; use a larger "
                      "spacing or fewer cells",
                      axis_names[a], max_cells));
    }
    if (axis.periodic() != (axis.sides[1] == Boundary::periodic)) {
      refuse(fmt::format("only one side of axis {0} is periodic; set boundary.{0} = periodic",
                         axis_names[a]));
    }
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

double smallest_spacing(const Box& box) {
  double spacing = std::numeric_limits<double>::infinity();
  for (const Axis& axis : box.axes) spacing = std::min(spacing, axis.spacing());
  return spacing;
}

std::string describe(const Point& point, int dimension) {
  std::string text;
  for (int a = 0; a < dimension; ++a) {
    text += fmt::format("{}{} = {:.6g}", a > 0 ? ", " : "", axis_names[a], point[a]);
  }
  return text;
}

std::string describe(const Box& box) {
  std::vector<std::string> ranges;
  std::vector<int> cells;
  std::vector<std::string> sides;
  for (const Axis& axis : box.axes) {
    ranges.push_back(fmt::format("[{}, {}]", axis.lower, axis.upper));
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
