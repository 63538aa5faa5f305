#include "grid/quadrature.hpp"

#include <cmath>
#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Two Gauss points, then Simpson's three, on [0, 1]. The two rules differ on a step wherever it
/// lies. The ends are moved inside so that a jump or a pole on a face belongs to neither side.
constexpr double inset = 1e-10;
constexpr std::array<double, 5> points{0.21132486540518713, 0.78867513459481287, inset, 0.5,
                                       1 - inset};
constexpr std::array<double, 5> weights{0.5, 0.5, 1.0 / 6, 2.0 / 3, 1.0 / 6};
struct Rule {
  int begin;
  int end;
};
constexpr Rule gauss{0, 2};
constexpr Rule simpson{2, 5};

/// This mix of the two rules cancels their leading errors.
double blend(double by_gauss, double by_simpson) { return 0.6 * by_gauss + 0.4 * by_simpson; }

/// By dimension: the error allowed relative to the largest average, and the fewest panels per axis.
/// Bisection costs its depth to the power of the dimension, hence the looser bounds.
constexpr std::array<double, 3> tolerances{1e-12, 1e-6, 1e-4};
constexpr std::array<int, 3> fewest_panels{8192, 128, 24};
constexpr std::array<int, 3> deepest{44, 30, 18};
constexpr double most_panels = 1 << 24;
constexpr int most_panels_at_once = 1 << 14;

class CellIntegrator {
 public:
  CellIntegrator(const LineFunction& function, const Grid& grid, const Singularities& known,
                 int refinement)
      : function_(function), grid_(grid), known_(known), level_(grid.dimension() - 1) {
    for (int a = 0; a < grid.dimension(); ++a) {
      const int cells = grid.axis(a).cells;
      if (level_ < spatial_axes)
        panels_[a] = (refinement * fewest_panels[level_] + cells - 1) / cells;
    }
  }

  double panel_count() const {
    return node_count(grid_.box()) * panels_[0] * panels_[1] * panels_[2];
  }

  /// Averages over a row of cells by a fixed rule on each panel.
  void apply(Rule rule, const Row& row, double* averages) {
    const int most = std::max(1, most_panels_at_once / panels_[0]);
    for (int done = 0; done < row.count; done += most)
      apply_at_once(rule, {shifted(row.first, 0, done), std::min(most, row.count - done)},
                    averages + done);
  }

  /// The average over a cell by bisection, given the size of a large average and the peaks in it.
  double adapt(const Index& node, double scale, std::span<const Point> peaks) {
    peaks_ = peaks;
    node_ = node;
    scale_ = scale;
    return average_along(level_);
  }

  /// Roughly the average over a cell that has peaks, with no scale to go by.
  double weigh(const Index& node, std::span<const Point> peaks) {
    double scale = 0;
    function_(peaks[0].data(), peaks[0], &scale, 1);
    for (double last = HUGE_VAL; std::isnormal(scale) && scale < last / 2;)
      scale = adapt(node, last = scale, peaks);
    return std::isfinite(scale) ? scale : 0;
  }

 private:
  struct Samples {
    std::vector<double> positions = {};
    std::vector<double> weights = {};
    std::vector<int> ends = {};  ///< Of those of each cell.
    int first = -1;              ///< The cell that they start in.
  };

  void apply_at_once(Rule rule, const Row& row, double* averages) {
    std::array<Samples, max_axes> across;
    Block lines = Block::of({});
    for (int a = 1; a <= level_; ++a) {
      across[a] = samples(rule, a, row.first[a], 1);
      lines.end[a] = static_cast<int>(across[a].positions.size());
    }
    Samples& along_x = along_x_[rule.begin == gauss.begin ? 0 : 1];
    if (along_x.first != row.first[0]) along_x = samples(rule, 0, row.first[0], row.count);
    const int count = static_cast<int>(along_x.positions.size());
    values_.resize(count);
    std::fill_n(averages, row.count, 0.0);
    for_each_row(lines, [&](const Row& line) {
      Point rest{};
      double weight = 1;
      for (int a = 1; a <= level_; ++a) {
        rest[a] = across[a].positions[line.first[a]];
        weight *= across[a].weights[line.first[a]];
      }
      function_(along_x.positions.data(), rest, values_.data(), count);
      for (int cell = 0, i = 0; cell < row.count; ++cell) {
        double sum = averages[cell];
        for (; i < along_x.ends[cell]; ++i) sum += weight * along_x.weights[i] * values_[i];
        averages[cell] = sum;
      }
    });
  }

  std::array<double, 2> cell(int a, int index) const { return cell_of(grid_.axis(a), index); }

  /// The half of a periodic axis's first cell that lies below the box is the top of the box.
  double inside(int a, double position) const {
    const Axis& axis = grid_.axis(a);
    return position < axis.lower && axis.periodic() ? position + (axis.upper - axis.lower)
                                                    : position;
  }

  /// The rising parts of a cell at which its panels end.
  void cut_into_panels(int a, double from, double to, std::vector<double>& ends) const {
    ends.clear();
    const double period = grid_.axis(a).upper - grid_.axis(a).lower;
    for (const double edge : level_ < spatial_axes ? std::span<const double>() : known_.edges[a]) {
      const double place = edge > to && grid_.axis(a).periodic() ? edge - period : edge;
      if (place > from && place < to) ends.push_back((place - from) / (to - from));
    }
    if (level_ >= spatial_axes && from < grid_.axis(a).lower) ends.push_back(0.5);
    std::ranges::sort(ends);
    for (int panel = 1; panel <= panels_[a]; ++panel) ends.push_back(1.0 * panel / panels_[a]);
  }

  Samples samples(Rule rule, int a, int first, int count) const {
    Samples result{.first = first};
    const std::size_t size = static_cast<std::size_t>(count) * panels_[a] * (rule.end - rule.begin);
    result.positions.reserve(size);
    result.weights.reserve(size);
    std::vector<double> ends;
    for (int index = first; index < first + count; ++index) {
      const auto [from, to] = cell(a, index);
      if (ends.empty() || level_ >= spatial_axes) cut_into_panels(a, from, to, ends);
      for (double start = 0; const double end : ends) {
        for (int p = rule.begin; p < rule.end; ++p) {
          const double position = from + (to - from) * (start + (end - start) * points[p]);
          result.positions.push_back(index == 0 ? inside(a, position) : position);
          result.weights.push_back((end - start) * weights[p]);
        }
        start = end;
      }
      result.ends.push_back(static_cast<int>(result.positions.size()));
    }
    return result;
  }

  /// The average over axes 0 to `a`, with the later coordinates fixed in `point_`.
  double average_along(int a) {
    const auto [from, to] = cell(a, node_[a]);
    const int pairs = (panels_[a] + 1) / 2;  // So that the node is on an edge.
    std::vector<double> cuts;
    for (int pair = 0; pair <= pairs; ++pair)
      cuts.push_back(std::lerp(from, to, 1.0 * pair / pairs));
    for (const Point& peak : peaks_)
      cuts.push_back(peak[a] > to ? peak[a] - (grid_.axis(a).upper - grid_.axis(a).lower)
                                  : peak[a]);
    std::ranges::sort(cuts);
    double total = 0;
    for (std::size_t k = 1; k < cuts.size(); ++k) {
      const double width = cuts[k] - cuts[k - 1];
      if (width > 0) total += width * split<2>(a, cuts[k - 1], width, 0);
    }
    return total / (to - from);
  }

  /// The average over so many equal panels, which have been halved `depth` times. A call of the
  /// function costs more than its points, so panels along x are cut in four at once.
  template <int parts>
  double split(int a, double from, double whole, int depth) {
    const double width = whole / parts;
    std::array<double, parts * points.size()> positions{};
    std::array<double, parts * points.size()> values{};
    for (int panel = 0; panel < parts; ++panel) {
      for (std::size_t p = 0; p < points.size(); ++p)
        positions[panel * points.size() + p] = from + panel * width + width * points[p];
    }
    for (std::size_t k = 0; node_[a] == 0 && k < positions.size(); ++k)
      positions[k] = inside(a, positions[k]);
    for (std::size_t k = 0; a > 0 && k < positions.size(); ++k) {
      point_[a] = positions[k];
      values[k] = average_along(a - 1);
    }
    if (a == 0) function_(positions.data(), point_, values.data(), values.size());
    double total = 0;
    for (int panel = 0; panel < parts; ++panel) {
      const double start = from + panel * width;
      if (const std::optional<double> found = settled(a, &values[panel * points.size()], depth)) {
        total += *found;
      } else {
        total +=
            a == 0 ? split<4>(a, start, width, depth + 2) : split<2>(a, start, width, depth + 1);
      }
    }
    return total / parts;
  }

  /// A panel's error counts in proportion to its width. Inner integrals are held tighter, so that
  /// their errors do not look like features to the outer ones.
  std::optional<double> settled(int a, const double* values, int depth) const {
    const double by_gauss = (values[0] + values[1]) / 2;
    const double by_simpson = (values[2] + 4 * values[3] + values[4]) / 6;
    if (depth >= deepest[level_] || !std::isfinite(by_gauss)) return by_gauss;
    const double allowed =
        tolerances[level_] / (1 << 2 * (level_ - a)) *
        std::max(static_cast<double>(std::int64_t{1} << depth) * scale_, std::abs(by_gauss));
    if (std::abs(by_gauss - by_simpson) <= allowed) return blend(by_gauss, by_simpson);
    return {};
  }

  const LineFunction& function_;
  const Grid& grid_;
  const Singularities& known_;
  int level_;  ///< The last axis.
  Index panels_ = Block::of({}).end;
  std::array<Samples, 2> along_x_;
  std::vector<double> values_;
  Index node_{};
  Point point_{};
  std::span<const Point> peaks_;
  double scale_ = 0;
};

/// The first few peaks of each cell that has any.
std::map<Index, std::vector<Point>> by_cell(const Grid& grid, std::span<const Point> peaks) {
  constexpr std::size_t most_peaks = 4;
  std::map<Index, std::vector<Point>> cells;
  for (const Point& peak : peaks) {
    Index node{};
    for (int a = 0; a < grid.dimension(); ++a)
      node[a] = fold(grid.axis(a), static_cast<int>(std::lround(grid.axis(a).index(peak[a]))));
    if (cells[node].size() < most_peaks) cells[node].push_back(peak);
  }
  return cells;
}

}  // namespace

void cell_averages(const LineFunction& function, Field& averages, const Singularities& known) {
  const Grid& grid = averages.grid();
  const std::map<Index, std::vector<Point>> cuts = by_cell(grid, known.peaks);
  averages.set_support(grid.whole());
  for (int refinement = 1;; refinement *= 4) {
    CellIntegrator integrator(function, grid, known, refinement);
    double scale = 0;
    for_each_row(grid.owned(), [&](const Row& row) {
      double* by_gauss = averages.at(row.first);
      integrator.apply(gauss, row, by_gauss);
      for (int i = 0; i < row.count; ++i) {
        if (std::isfinite(by_gauss[i])) scale = std::max(scale, std::abs(by_gauss[i]));
      }
    });
    if (grid.dimension() > spatial_axes) return;
    // A peak gives the scale by its value, until its average is known.
    for (const auto& [node, within] : cuts) {
      if (grid.owned().contains(node)) scale = std::max(scale, integrator.weigh(node, within));
    }
    scale = global_max(scale);
    if (scale == 0 && std::ldexp(integrator.panel_count(), 2 * grid.dimension()) <= most_panels) {
      continue;
    }
    const double allowed = tolerances[grid.dimension() - 1] * scale;
    std::vector<double> by_simpson(grid.owned().extent(0));
    for_each_row(grid.owned(), [&](const Row& row) {
      double* result = averages.at(row.first);
      integrator.apply(simpson, row, by_simpson.data());
      for (int i = 0; i < row.count; ++i) {
        const Index node = shifted(row.first, 0, i);
        const auto within = cuts.find(node);
        if (within != cuts.end()) {
          result[i] = integrator.adapt(node, scale, within->second);
        } else {
          result[i] = std::abs(result[i] - by_simpson[i]) <= allowed
                          ? blend(result[i], by_simpson[i])
                          : integrator.adapt(node, scale, {});
        }
      }
    });
    return;
  }
}

void node_values(const LineFunction& function, bool continuous, Field& values,
                 const Singularities& known) {
  const Grid& grid = values.grid();
  if (!grid.holds_points() || !continuous) return cell_averages(function, values, known);
  std::vector<double> x;
  for (int i = grid.owned().begin[0]; i < grid.owned().end[0]; ++i)
    x.push_back(grid.axis(0).coordinate(i));
  bool finite = true;
  for_each_row(grid.owned(), [&](const Row& row) {
    function(x.data(), grid.position(row.first), values.at(row.first), row.count);
    finite = finite && rows::all_finite(values.at(row.first), row.count);
  });
  values.set_support(grid.whole());
  if (global_max(finite ? 0 : 1) > 0) cell_averages(function, values, known);
}

}  // namespace fpk
