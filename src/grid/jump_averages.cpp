#include "grid/jump_averages.hpp"

#include <cmath>

namespace fpk {
namespace {

/// By the number of axes: the side of the tiles in which a block is searched, the lines
/// through a cell along each other axis, and how closely a jump is placed on each.
constexpr std::array<int, 3> tile_sides{1024, 64, 16};
constexpr std::array<int, 3> lines_abreast{1, 4, 2};
constexpr std::array<int, 3> halvings{36, 28, 20};
constexpr int halvings_to_tell = 5;
/// A change below this part of the values is rounding.
constexpr double rounding = 1e-12;
/// A weight is integrated in pieces along which it bends by less than this part, or that have been
/// halved so many times.
constexpr double straight = 0.01;
constexpr int halvings_of_weight = 18;

Block corners_of(Block cells, const AxisSet& axes) {
  for (int a = 0; a < max_axes; ++a) cells.end[a] += axes[a] ? 1 : 0;
  return cells;
}

double middle(const std::array<double, 2>& ends) { return (ends[0] + ends[1]) / 2; }

/// The half of a periodic axis's first cell that lies below the box is the top of the box.
double inside(const Axis& axis, double position) {
  return position < axis.lower ? position + (axis.upper - axis.lower) : position;
}

/// The mean of a function between `ends`, where it has the `values`.
template <class Function>
double mean_between(const Function& function, const std::array<double, 2>& ends,
                    const std::array<double, 2>& values, int halvings_left) {
  const double centre = middle(ends);
  const double value = function(centre);
  if (halvings_left == 0 || !(std::abs(middle(values) - value) > straight * value)) return value;
  return (mean_between(function, {ends[0], centre}, {values[0], value}, halvings_left - 1) +
          mean_between(function, {centre, ends[1]}, {value, values[1]}, halvings_left - 1)) /
         2;
}

void add_corners(const double* corners, const double* nodes, double* __restrict excess,
                 double* __restrict widest, int count) {
  for (int i = 0; i < count; ++i) {
    const double change = corners[i] - nodes[i];
    excess[i] += change;
    widest[i] = widest[i] > std::abs(change) ? widest[i] : std::abs(change);
  }
}

}  // namespace

JumpAverages::JumpAverages(const Grid& grid, const AxisSet& axes, Function function, Weight weight)
    : grid_(grid),
      axes_(axes),
      level_(std::ranges::count(axes, true) - 1),
      function_(std::move(function)),
      weight_(std::move(weight)) {}

/// At the points that have been added, which it then forgets.
std::span<const double> JumpAverages::evaluate() {
  samples_.resize(points_[0].size());
  if (!samples_.empty()) function_(points_, samples_);
  for (std::vector<double>& each : points_) each.clear();
  return samples_;
}

void JumpAverages::sample_corners(const Block& tile) {
  const Block corners = corners_of(tile, axes_);
  std::array<std::vector<double>, max_axes> faces;
  for (int a = 0; a < max_axes; ++a) {
    if (!axes_[a]) {
      faces[a].assign(tile.extent(a), 0);
      continue;
    }
    const Axis& axis = grid_.axis(a);
    for (int i = tile.begin[a]; i < tile.end[a]; ++i) faces[a].push_back(cell_of(axis, i)[0]);
    faces[a].push_back(cell_of(axis, tile.end[a] - 1)[1]);
    faces[a][0] = inside(axis, faces[a][0]);
  }
  for_each_row(corners, [&](const Row& row) {
    points_[0].insert(points_[0].end(), faces[0].begin(), faces[0].end());
    for (int a = 1; a < grid_.dimension(); ++a)
      points_[a].resize(points_[0].size(), faces[a][row.first[a] - corners.begin[a]]);
  });
  evaluate();
}

/// The axis along which the corners of a cell differ most, or -1.
int JumpAverages::axis_across(const Index& node, const Block& tile) const {
  const Block corners = corners_of(tile, axes_);
  const Block own = corners_of(Block::of(node), axes_);
  int best = -1;
  double most = 0;
  for (int a = 0; a < max_axes; ++a) {
    if (!axes_[a] || grid_.on_wall(a, node[a])) continue;
    double change = 0;
    for_each_node(own.slab(a, node[a], node[a] + 1), [&](const Index& corner) {
      change += std::abs(samples_[corners.offset(shifted(corner, a, 1))] -
                         samples_[corners.offset(corner)]);
    });
    if (change <= most) continue;
    most = change;
    best = a;
  }
  return best;
}

void JumpAverages::add_lines(const Index& node, int axis) {
  const int abreast = lines_abreast.at(level_);
  Index counts = Block::of({}).end;
  for (int a = 0; a < max_axes; ++a) {
    if (axes_[a] && a != axis && !grid_.on_wall(a, node[a])) counts[a] = abreast;
  }
  for_each_node(Block{{}, counts}, [&](const Index& line) {
    Point through = grid_.position(node);
    for (int a = 0; a < max_axes; ++a) {
      if (counts[a] > 1)
        through[a] = inside(grid_.axis(a),
                            grid_.axis(a).coordinate(node[a] - 0.5 + (line[a] + 0.5) / counts[a]));
    }
    lines_.push_back({node, axis, through, cell_of(grid_.axis(axis), node[axis])});
  });
}

/// A jump that cuts off even one corner takes the mean of the corners away from the node.
void JumpAverages::find_suspects(const Block& tile, const Block& block,
                                 std::span<const double> values) {
  sample_corners(tile);
  const Block corners = corners_of(tile, axes_);
  std::vector<std::ptrdiff_t> steps;
  for_each_node(corners_of(Block::of({}), axes_), [&](const Index& corner) {
    steps.push_back(corners.offset(corner) - corners.offset({}));
  });
  const double noise = rounding * static_cast<double>(steps.size());
  std::vector<double> excess(tile.extent(0));
  std::vector<double> widest(excess.size());
  for_each_row(tile, [&](const Row& row) {
    const double* nodes = &values[block.offset(row.first)];
    std::ranges::fill(excess, 0);
    std::ranges::fill(widest, 0);
    for (const std::ptrdiff_t step : steps)
      add_corners(&samples_[corners.offset(row.first) + step], nodes, excess.data(), widest.data(),
                  row.count);
    for (int i = 0; i < row.count; ++i) {
      if (!(std::abs(excess[i]) > widest[i] / 2 + noise * std::abs(nodes[i]))) continue;
      const Index node = shifted(row.first, 0, i);
      if (const int axis = axis_across(node, tile); axis >= 0) add_lines(node, axis);
    }
  });
}

/// At one place along each line.
template <class Where>
std::span<const double> JumpAverages::sample(std::span<Line* const> lines, Where where) {
  for (int a = 0; a < grid_.dimension(); ++a) points_[a].resize(lines.size());
  for (std::size_t k = 0; k < lines.size(); ++k) {
    const Line& line = *lines[k];
    for (int a = 0; a < grid_.dimension(); ++a) points_[a][k] = line.through[a];
    points_[line.axis][k] = inside(grid_.axis(line.axis), where(line));
  }
  return evaluate();
}

/// Each stretch keeps the half that changes more.
void JumpAverages::halve(std::span<Line* const> lines) {
  const auto between = sample(lines, [](const Line& line) { return middle(line.stretch); });
  for (std::size_t k = 0; k < lines.size(); ++k) {
    Line& line = *lines[k];
    const int end =
        std::abs(between[k] - line.values[0]) > std::abs(between[k] - line.values[1]) ? 1 : 0;
    line.stretch[end] = middle(line.stretch);
    line.values[end] = between[k];
  }
}

void JumpAverages::locate_jumps() {
  std::vector<Line*> open;
  for (Line& line : lines_) open.push_back(&line);
  for (const int end : {0, 1}) {
    const auto values = sample(open, [&](const Line& line) { return line.ends[end]; });
    for (std::size_t k = 0; k < open.size(); ++k) open[k]->values[end] = values[k];
  }
  for (Line& line : lines_) line.change = std::abs(line.values[1] - line.values[0]);
  // A pole changes ever more. A sign jumps by just half on each side of its zero.
  const auto is_no_jump = [](const Line* line) {
    const double left = std::abs(line->values[1] - line->values[0]);
    return !(left > 0.49 * line->change && left < 4 * line->change);
  };
  for (int k = 0; k < halvings.at(level_) && !open.empty(); ++k) {
    if (k <= halvings_to_tell) std::erase_if(open, is_no_jump);
    halve(open);
  }
  for (Line* line : open) line->jumps = true;
}

std::array<double, 2> JumpAverages::Line::side(int end) const {
  return {ends[end], middle(jumps ? stretch : ends)};
}

/// How much one side of a line counts. The weight may have a jump of its own there.
double JumpAverages::share(const Line& line, int end) const {
  const std::array side = line.side(end);
  const double length = std::abs(side[1] - side[0]);
  if (!weight_) return length;
  const auto weight = [&](double position) {
    Point at = line.through;
    at[line.axis] = inside(grid_.axis(line.axis), position);
    return weight_(at, line.axis);
  };
  // It often jumps at an end, which then says nothing about this side.
  const double inset = std::ldexp(1.0, -halvings_of_weight);
  const std::array values{weight(std::lerp(side[0], side[1], inset)),
                          weight(std::lerp(side[1], side[0], inset))};
  return length * mean_between(weight, side, values, halvings_of_weight);
}

/// Each side of a jump counts with its value in the middle.
void JumpAverages::average(const Visitor& visit) {
  for (auto first = lines_.begin(); first != lines_.end();) {
    const auto last = std::find_if(first, lines_.end(),
                                   [&](const Line& line) { return line.node != first->node; });
    if (std::none_of(first, last, std::mem_fn(&Line::jumps)))
      std::for_each(first, last, [](Line& line) { line.axis = -1; });
    first = last;
  }
  std::erase_if(lines_, [](const Line& line) { return line.axis < 0; });
  std::vector<Line*> all;
  for (Line& line : lines_) all.push_back(&line);
  for (const int end : {0, 1}) {
    const auto values = sample(all, [&](const Line& line) { return middle(line.side(end)); });
    for (std::size_t k = 0; k < all.size(); ++k) all[k]->values[end] = values[k];
  }
  double sum = 0;
  double shares = 0;
  double sizes = 0;
  int count = 0;
  bool slanted = false;
  for (auto line = lines_.begin(); line != lines_.end(); ++line) {
    for (const int end : {0, 1}) {
      const double part = share(*line, end);
      sum += part * line->values[end];
      shares += part;
    }
    sizes += line->jumps ? line->change : 0;
    slanted = slanted || !line->jumps || (count > 0 && line->stretch != line[-1].stretch);
    ++count;
    if (line + 1 != lines_.end() && line[1].node == line->node) continue;
    if (std::isfinite(sum / shares))
      visit({line->node, line->axis, sum / shares, sizes / count, slanted});
    sum = shares = sizes = count = 0;
    slanted = false;
  }
}

void JumpAverages::find(const Block& block, std::span<const double> values, const Visitor& visit) {
  const int side = tile_sides.at(level_);
  Block tiles;
  for (int a = 0; a < max_axes; ++a) tiles.end[a] = (block.extent(a) + side - 1) / side;
  for_each_node(tiles, [&](const Index& place) {
    Block tile = block;
    for (int a = 0; a < max_axes; ++a)
      tile = tile.slab(a, block.begin[a] + place[a] * side, block.begin[a] + (place[a] + 1) * side);
    lines_.clear();
    find_suspects(tile, block, values);
    locate_jumps();
    average(visit);
  });
}

}  // namespace fpk
