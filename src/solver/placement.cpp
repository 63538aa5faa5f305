#include "solver/placement.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "model/openness.hpp"

namespace fpk {
namespace {

/// In 1D and above: the cells that a solution is given before any are added round narrow features.
/// More or fewer then keep the same proportions.
constexpr std::array<double, 2> reference_cells{160, 60};
/// This part of them is spread evenly, for what the bending does not show, such as a barrier that
/// few cross.
constexpr double even_share = 0.2;
/// Widths keep to so many steps in a doubling, so that rounding does not make grids differ between
/// numbers of ranks. Then they are smoothed so often.
constexpr double ladder = 4;
constexpr int smoothings = 3;
/// Equal cells stay, unless placing the nodes of their axis would divide its error by this.
constexpr double least_gain = 1.3;

/// A peak is about a cell wide from this size on. It is looked at more closely until its cell is
/// this part of the accuracy, beside the interquartile range, or cannot shrink by this factor.
constexpr double unresolved_peak = 0.1;
constexpr double peak_resolution = 0.1;
constexpr double least_zoom = 4;
/// The narrowest cells. Rounding allows this part of their position, or of the box. A point mass
/// gets no less than this part of the places that the mass has visited.
constexpr double rounding = 1e-10;
constexpr double deepest = 1e-30;
constexpr double closest_to_a_point = 1e-6;

/// A wall is in the way if this part of the accuracy is in its tail. It moves out by a factor that
/// grows from the first to the second, at most so often.
constexpr double tolerated_tail = 0.03;
constexpr std::array<double, 2> widenings{2, 16};
constexpr int most_widenings = 12;
/// With this part of the mass beside it, a wall has stopped more than a tail.
constexpr double piled_up = 0.1;

/// In 1D, up to 3D and above, the most nodes that equal cells may take to show a feature.
constexpr std::array<double, 3> most_revealing_nodes{1e5, 4e5, 2e7};

int level_of(const Box& box) { return box.dimension() == 1 ? 0 : 1; }

/// The populations with the same box as one, which go on sharing it.
std::vector<int> sharing_with(const std::vector<Box>& boxes, std::size_t p) {
  std::vector<int> found;
  for (int q = 0; q < std::ssize(boxes); ++q) {
    if (boxes[q] == boxes[p] && std::ranges::equal(
                                    boxes[q].axes, boxes[p].axes, {},
                                    [](const Axis& axis) { return axis.grid.is_automatic(); },
                                    [](const Axis& axis) { return axis.grid.is_automatic(); }))
      found.push_back(q);
  }
  return found;
}

std::vector<double> bending_of(const MeshMonitor& monitor, const std::vector<int>& sharing, int a) {
  std::vector<double> all(monitor.bins(sharing[0])[a].size());
  for (const int p : sharing)
    std::ranges::transform(all, monitor.of(p, a).bending, all.begin(), std::plus());
  return all;
}

bool has_points(const Population& population) {
  return population.plays() || may_be_singular(population);
}

/// A point mass is placed well enough beside the places that the mass has visited. But a wall may
/// hold a whole tail within its cell.
double length_beside_peak(const Population& population, const MeshMonitor& monitor, int a) {
  const int p = population.density.index;
  const MeshMonitor::Record& record = monitor.of(p, a);
  const bool on_wall = record.peak_bin == 0 || record.peak_bin + 1 == monitor.bins(p)[a].size();
  return std::max(record.quartiles,
                  has_points(population) && !on_wall ? monitor.extent(p, a)[1] : 0);
}

std::vector<Box> boxes_of(const Problem& problem) {
  std::vector<Box> boxes;
  for (const Population& population : problem.populations) boxes.push_back(population.box);
  return boxes;
}

int rounded_up(double cells) {
  constexpr int multiple = 20;
  return multiple * static_cast<int>(std::ceil(cells / multiple));
}

void take(const Spacing& spacing, bool may_add, Axis& axis) {
  axis.grid = spacing.grading();
  if (may_add) axis.cells = std::max(axis.cells, rounded_up(spacing.cells()));
}

/// Doubles the cells across a hidden feature, if it may. Returns one that is left.
std::optional<HiddenFeature> double_cells(const Problem& problem, const Population& population,
                                          Box& box) {
  for (Box finer = box;;) {
    Box half = finer;
    for (Axis& axis : half.axes) axis.cells = (axis.cells + 1) / 2;
    std::optional<HiddenFeature> hidden = hidden_feature(problem, population, finer);
    // The grid of the coarse run must show it too.
    const std::optional<HiddenFeature> found =
        hidden || finer == box ? hidden : hidden_feature(problem, population, half);
    if (!found || !population.refine_grid ||
        2 * node_count(finer) >
            most_revealing_nodes.at(box.dimension() > spatial_axes ? 2 : level_of(box))) {
      if (!hidden) box = finer;
      return hidden;
    }
    finer.axes[found->axis].cells *= 2;
  }
}

}  // namespace

bool is_placeable(const Population& population) {
  return std::ranges::any_of(population.box.axes, &Grading::is_automatic, &Axis::grid);
}

/// A mollifier, a convolution and oblique noise are at their best on equal cells.
Placement::Placement(Problem& problem, double accuracy, bool allows)
    : accuracy_(accuracy), features_(problem.populations.size()) {
  allows = allows && problem.convolutions.empty() &&
           std::ranges::none_of(problem.populations, [](const Population& each) {
             return each.smoothing > 0 || each.value_smoothing > 0 || is_correlated(each);
           });
  for (Population& population : problem.populations) {
    for (Axis& axis : population.box.axes) {
      if (axis.grid.is_automatic() || (!axis.grid.is_stated() && population.refine_grid))
        axis.grid = allows ? Grading::automatic() : Grading::uniform();
    }
  }
}

void Placement::add_features(const std::vector<int>& sharing, int a, Spacing& spacing) const {
  for (const int p : sharing) {
    for (const Feature& feature : features_[p]) {
      if (feature.axis == a) spacing.limit(feature.position, feature.spacing);
    }
  }
}

std::vector<std::string> Placement::reveal_features(const Problem& problem,
                                                    std::vector<Box>& boxes) {
  const std::vector<Box> given = boxes;
  for (std::size_t p = 0; p < boxes.size(); ++p) {
    if (is_placeable(problem.populations[p]))
      features_[p] = narrow_features(problem, problem.populations[p], given[p], accuracy_);
  }
  std::vector<std::string> warnings;
  for (std::size_t p = 0; p < boxes.size(); ++p) {
    const Population& population = problem.populations[p];
    Box& box = boxes[p];
    for (int a = 0; a < box.dimension(); ++a) {
      Axis& axis = box.axes[a];
      if (!axis.grid.is_automatic()) continue;
      const double even = (axis.upper - axis.lower) / reference_cells.at(level_of(box));
      Spacing spacing(axis, even, {});
      const double before = spacing.cells();
      add_features(sharing_with(given, p), a, spacing);
      if (spacing.cells() > before + 1) take(spacing, population.refine_grid, axis);
    }
    if (const std::optional<HiddenFeature> hidden = double_cells(problem, population, box)) {
      warnings.push_back(fmt::format(
          "{} has a feature near {} that lies between the nodes, so the result and its "
          "error estimate both miss it; use more cells along {}, or widen the feature",
          hidden->place.text(), describe(hidden->position, box), box.names[hidden->axis]));
    }
  }
  for (const std::vector<int>& switching_group : switching_groups(problem)) {
    Box& finest = boxes[switching_group[0]];
    for (const int p : switching_group) {
      for (int a = 0; a < finest.dimension(); ++a)
        finest.axes[a].cells = std::max(finest.axes[a].cells, boxes[p].axes[a].cells);
    }
    for (const int p : switching_group) boxes[p] = finest;
  }
  return warnings;
}

bool Placement::is_in_the_way(const MeshMonitor& monitor, int p, int a, int side) const {
  return monitor.of(p, a).tails[side] > tolerated_tail * accuracy_;
}

std::optional<std::vector<Box>> Placement::widened(const Problem& problem,
                                                   const MeshMonitor& monitor, int times) const {
  const std::vector<Box> solved = boxes_of(problem);
  std::vector<Box> boxes = solved;
  const double factor = std::min(std::ldexp(widenings[0], times), widenings[1]);
  for (int p = 0; p < std::ssize(boxes) && times < most_widenings; ++p) {
    for (int a = 0; a < boxes[p].dimension(); ++a) {
      const Axis& axis = solved[p].axes[a];
      const double length =
          (axis.upper - axis.lower) / (axis.endless[0] && axis.endless[1] ? 2 : 1);
      for (const int q : sharing_with(solved, p)) {
        if (is_in_the_way(monitor, q, a, 0))
          boxes[p].axes[a].lower = axis.lower - (factor - 1) * length;
        if (is_in_the_way(monitor, q, a, 1))
          boxes[p].axes[a].upper = axis.upper + (factor - 1) * length;
      }
      // Mass that travels needs its cells all along the way.
      Axis& wider = boxes[p].axes[a];
      if (wider != axis && axis.grid.is_uniform() && problem.populations[p].refine_grid &&
          is_held_back(problem, monitor))
        wider.cells = rounded_up(axis.cells * std::sqrt(wider.spacing() / axis.spacing()));
    }
  }
  return boxes != solved ? std::optional(boxes) : std::nullopt;
}

bool Placement::is_held_back(const Problem& problem, const MeshMonitor& monitor) {
  return std::ranges::any_of(problem.populations, [&](const Population& each) {
    for (int k = 0; k < 2 * each.box.dimension(); ++k) {
      if (each.box.axes[k / 2].endless[k % 2] && !monitor.is_steady() &&
          monitor.of(each.density.index, k / 2).pressing[k % 2] > piled_up)
        return true;
    }
    return false;
  });
}

std::string Placement::complaint(const Problem& problem, const MeshMonitor& monitor) const {
  for (const Population& population : problem.populations) {
    const Box& box = population.box;
    for (int k = 0; k < 2 * box.dimension(); ++k) {
      const int a = k / 2;
      if (!is_in_the_way(monitor, population.density.index, a, k % 2)) continue;
      return fmt::format(
          "{} reaches {} = {:g}, where its side without end is cut off. Its mass may escape for "
          "ever, or a moment may be infinite; if neither does, give that side a number",
          population.name, box.names[a], k % 2 == 0 ? box.axes[a].lower : box.axes[a].upper);
    }
  }
  return "";
}

Spacing Placement::spacing_for(const Problem& problem, const MeshMonitor& monitor,
                               const std::vector<int>& sharing, const Box& box, int a) const {
  const Axis& axis = box.axes[a];
  const Bins& bins = monitor.bins(sharing[0])[a];
  const double length = axis.upper - axis.lower;
  const double cells = reference_cells.at(level_of(box));
  std::vector<double> shares = bending_of(monitor, sharing, a);
  for (int b = 0; b < bins.size(); ++b)
    shares[b] = std::cbrt(shares[b] * bins.cells_in(b) * bins.cells_in(b));
  const double total = std::reduce(shares.begin(), shares.end());

  double least = HUGE_VAL;
  for (const int p : sharing)
    least = std::min(least, has_points(problem.populations[p])
                                ? closest_to_a_point * monitor.extent(p, a)[1]
                                : 0);
  std::vector<double> logarithms;
  for (int b = 0; b < bins.size(); ++b) {
    const double share =
        total > 0 ? shares[b] / (total * bins.cells_in(b) * bins.cell_width(b)) : 1 / length;
    const double at = bins.centre(b);
    const double width =
        std::max({1 / (cells * std::lerp(share, 1 / length, even_share)), least,
                  rounding * (std::abs(at) + std::abs(at - axis.lower)), deepest * length});
    logarithms.push_back(std::round(ladder * std::log2(width / length)) / ladder);
  }
  for (int pass = 0; pass < smoothings; ++pass) {
    const std::vector<double> rough = logarithms;
    for (std::size_t b = 1; b + 1 < rough.size(); ++b)
      logarithms[b] = rough[b] + std::clamp((rough[b - 1] + rough[b + 1]) / 4 - rough[b] / 2,
                                            -1 / ladder, 1 / ladder);
  }
  std::map<double, double> widths;
  for (int b = 0; b < bins.size(); ++b) widths[bins.centre(b)] = length * std::exp2(logarithms[b]);
  const std::array ends{widths.begin()->second, widths.rbegin()->second};
  widths.insert({{bins.edges().front(), ends[0]}, {bins.edges().back(), ends[1]}});
  Spacing spacing(axis, length / (even_share * cells), std::move(widths));
  add_features(sharing, a, spacing);
  return spacing;
}

Placement::Proposal Placement::keep(const Problem& problem, const MeshMonitor& monitor,
                                    std::vector<Box> boxes) {
  const std::vector<Box> solved = boxes_of(problem);
  Proposal proposal{std::move(boxes), std::vector<Point>(solved.size())};
  for (std::size_t p = 0; p < solved.size(); ++p) {
    for (int a = 0; a < solved[p].dimension(); ++a) {
      const std::vector<double> bending = bending_of(monitor, sharing_with(solved, p), a);
      proposal.blame[p][a] = std::reduce(bending.begin(), bending.end());
    }
  }
  return proposal;
}

Placement::Proposal Placement::propose(const Problem& problem, const MeshMonitor& monitor,
                                       std::vector<Box> boxes) const {
  const std::vector<Box> solved = boxes_of(problem);
  Proposal proposal = keep(problem, monitor, std::move(boxes));
  std::array<double, 2> errors{};
  for (int p = 0; p < std::ssize(solved); ++p) {
    const std::vector<int> sharing = sharing_with(solved, p);
    Box& box = proposal.boxes[p];
    for (int a = 0; a < box.dimension(); ++a) {
      Axis& axis = box.axes[a];
      double& blame = proposal.blame[p][a];
      const Axis& known = solved[p].axes[a];
      if (known.grid.is_uniform()) blame *= std::pow(axis.spacing() / known.spacing(), 2);
      errors[0] += blame;
      if (axis.grid.is_automatic()) {
        const Spacing spacing = spacing_for(problem, monitor, sharing, box, a);
        const Axis before = axis;
        const double blame_before = blame;
        take(spacing, problem.populations[p].refine_grid, axis);
        const Bins& bins = monitor.bins(p)[a];
        const auto shrinking = [&, scale = spacing.cells() / axis.cells](int b) {
          return bins.cell_width(b) / (scale * spacing.at(bins.centre(b)));
        };
        const std::vector<double> bending = bending_of(monitor, sharing, a);
        blame = 0;
        for (int b = 0; b < bins.size(); ++b) blame += bending[b] / std::pow(shrinking(b), 2);
        const MeshMonitor::Record& record = monitor.of(p, a);
        proposal.resolves =
            proposal.resolves ||
            (record.peak > unresolved_peak && shrinking(record.peak_bin) > least_zoom &&
             bins.cell_width(record.peak_bin) >
                 peak_resolution * accuracy_ *
                     length_beside_peak(problem.populations[p], monitor, a));
        // Equal cells are a little faster, and easier to read.
        if (before.grid.is_uniform() && known.grid.is_uniform() &&
            blame * least_gain >= blame_before)
          std::tie(axis, blame) = std::tuple(before, blame_before);
      }
      errors[1] += blame;
    }
  }
  if (errors[1] > 0) proposal.gain = errors[0] / errors[1];
  return proposal;
}

}  // namespace fpk
