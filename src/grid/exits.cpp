#include "grid/exits.hpp"

#include <cmath>
#include <set>

#include "grid/halo.hpp"
#include "grid/ledger.hpp"
#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A node this near to an exit is held too, which bounds the rates.
constexpr double shortest_link = 0.01;
/// An exit and the edge of a domain that are this close, in cells, are the same surface.
constexpr double touching = 1e-5;

Index moved(const Index& node, const Index& by) {
  return {node[0] + by[0], node[1] + by[1], node[2] + by[2]};
}

/// For each node of a row, the sum of `start` and of the labels that its jumps to other rows end
/// on. Null stands for zeros.
const double* add_up_targets(const double* start, const Field& labels, const Row& row,
                             const std::vector<Index>& directions, std::vector<double>& sums) {
  const double* sum = start;
  for (const Index& direction : std::span(directions).subspan(2)) {
    const double* targets = labels.at(moved(row.first, direction));
    if (sum != nullptr) rows::combine(sums.data(), 1, sum, 1, targets, row.count);
    sum = sum != nullptr ? sums.data() : targets;
  }
  return sum;
}

std::pair<Index, int> jump_of(const Exits::Link& link) { return {link.node, link.direction}; }

/// Calls `visit(i)` for the two ends of a range, and for each mark within it that is not zero.
template <class Visitor>
void for_ends_and_marked(const double* marks, int begin, int end, Visitor visit) {
  visit(begin);
  if (marks != nullptr) {
    rows::for_each_run(marks, begin + 1, end - 1, [&](int from, int to, double mark) {
      for (int i = from; mark != 0 && i < to; ++i) visit(i);
    });
  }
  if (end - 1 > begin) visit(end - 1);
}

/// Combines the domain, which is everything if it is empty, with the labels.
template <class Rule>
PointFunction combined(const PointFunction& domain, const PointFunction& labels, Rule rule) {
  return [=, open = std::vector<double>()](const std::array<const double*, 3>& at, double* out,
                                           int count) mutable {
    if (std::ssize(open) < count) open.resize(count, 1);
    if (domain) domain(at, open.data(), count);
    labels(at, out, count);
    for (int i = 0; i < count; ++i) out[i] = rule(open[i] != 0, out[i] != 0) ? 1 : 0;
  };
}

/// The labels on a side or just past it, where there are none just inside. They are zero unless
/// they are `wanted`, or that is.
PointFunction doors(const PointFunction& labels, const Axis& axis, int a, int side,
                    const int& wanted) {
  return [&, a, side, plane = std::vector<double>(), found = std::vector<double>()](
             std::array<const double*, 3> at, double* out, int count) mutable {
    found.resize(count);
    std::fill_n(out, count, 0.0);
    const double* inside = at[a];
    for (const double past : {touching, 0.0}) {
      plane.assign(count, side == 0
                              ? axis.coordinate(-past)
                              : axis.upper + past * axis.spacing() * gap_after(axis, axis.cells));
      at[a] = plane.data();
      labels(at, found.data(), count);
      for (int i = 0; i < count; ++i) out[i] = found[i] != 0 ? found[i] : out[i];
    }
    if (std::count(out, out + count, 0.0) == count) return;
    at[a] = inside;
    labels(at, found.data(), count);
    for (int i = 0; i < count; ++i)
      out[i] = found[i] != 0 || (wanted != 0 && out[i] != wanted) ? 0 : out[i];
  };
}

}  // namespace

Exits::Exits(const Grid& grid, const Obstacles* obstacles, const PointFunction& domain,
             const PointFunction& labels, const PointFunction& depth)
    : grid_(grid),
      obstacles_(obstacles),
      label_function_(labels),
      labels_(grid, labels),
      free_(grid, combined(domain, labels, [](bool open, bool exit) { return open && !exit; }),
            depth),
      passable_(grid, combined(domain, labels, [](bool open, bool exit) { return open || exit; })),
      suspect_(grid),
      label_(grid),
      holder_(grid) {}

bool Exits::survey(bool moving) {
  moving_ = moving;
  const std::vector<char> seen = labels_.scan().seen;
  const Field near = dilated(grid_, [&](std::ptrdiff_t i) {
    constexpr int both = Shape::inside | Shape::outside;
    return moving ? (seen[i] & Shape::thin_inside) != 0 : (seen[i] & both) == both;
  });
  label_nodes();
  std::array<double, 2> found{};
  for_each_node(grid_.owned(), [&](const Index& node) {
    suspect_[node] = std::max(suspect_[node], near[node]);
    found = {std::max(found[0], near[node]), std::max(found[1], label_[node])};
  });
  reduce({}, found);
  has_suspects_ = has_suspects_ || found[0] > 0;
  return moving ? found[0] > 0 && found[1] == 0 : labels_.hides_spots(near);
}

bool Exits::passes_side(const Index& node, int direction) const {
  const int a = direction / 2;
  return a < grid_.dimension() && !grid_.axis(a).periodic() &&
         node[a] == (direction % 2 == 0 ? 0 : grid_.axis(a).cells);
}

double Exits::aperture(const Index& node, int d, const std::vector<Index>& directions) const {
  if (obstacles_ == nullptr) return 1;
  return (d < 2 * grid_.dimension()
              ? obstacles_->apertures(d)
              : obstacles_->apertures(directions[d]))[grid_.owned().offset(node)];
}

/// The exit that a path has met, or 0 if that was an obstacle.
double Exits::label_behind(const Shape::Crossing& crossing, double label_at_end) const {
  return label_at_end != 0 ? label_at_end : labels_.at(crossing.place(crossing.outer + touching));
}

/// An exit holds it if it has the anchor, or lies between that and the node.
double Exits::holder_of_cut_cell(const Index& node) const {
  const double holder = labels_.at(anchor(node));
  if (holder != 0 || label_[node] == 0) return holder;
  std::optional<Shape::Crossing> crossing = free_.crossing(anchor(node), place_of(node));
  if (!crossing) return 0;
  free_.narrow({&*crossing, 1});
  return label_behind(*crossing, labels_.at(crossing->place(crossing->outer)));
}

void Exits::label_nodes() {
  for_each_row(grid_.owned(), [&](const Row& row) { labels_.at_nodes(row, label_.at(row.first)); });
}

/// Adds a link for each jump that leaves the free space.
void Exits::follow_jumps(const Index& node, const std::vector<Index>& directions) {
  if (!is_open(node)) return;
  const Point from = anchor(node);
  const bool is_cut = from != place_of(node);
  if (is_cut) holder_[node] = holder_of_cut_cell(node);
  for (int d = 0; holder_[node] == 0 && d < std::ssize(directions); ++d) {
    if (passes_side(node, d) || (suspect_[node] == 0 && label_[moved(node, directions[d])] == 0))
      continue;
    const Point to{from[0] + directions[d][0], from[1] + directions[d][1],
                   from[2] + directions[d][2]};
    const bool closely = suspect_[node] != 0 || aperture(node, d, directions) < 1 || is_cut;
    const std::optional<Shape::Crossing> crossing =
        closely ? free_.crossing(from, to) : Shape::Crossing{from, to};
    if (!crossing) continue;
    crossings_.push_back(*crossing);
    links_.push_back({node, d, -1, 0, 1, {}});
  }
}

/// Finds where those jumps end, and drops the links that meet an obstacle or start too near an
/// exit.
void Exits::end_jumps() {
  free_.narrow(crossings_);
  ends_.clear();
  for (const Shape::Crossing& crossing : crossings_)
    ends_.push_back(crossing.place(crossing.outer));
  std::size_t k = 0;
  for (const double label : labels_.at(ends_)) links_[k++].exit = static_cast<int>(label) - 1;
  for (k = 0; k < links_.size(); ++k) {
    Link& link = links_[k];
    link.exit = static_cast<int>(label_behind(crossings_[k], link.exit + 1)) - 1;
    link.length = crossings_[k].outer;
    link.position = labels_.position(ends_[k]);
    if (link.exit < 0 || holder_[link.node] != 0) continue;
    if (link.length < shortest_link) holder_[link.node] = link.exit + 1;
    if (obstacles_ == nullptr) continue;
    link.width = obstacles_->fractions()[link.node];
    if (link.direction < 2 * grid_.dimension() && link.width < 1)
      link.width = std::max(link.width, passable_.part(passable_.face(link.node, link.direction)));
  }
  std::erase_if(links_, [&](const Link& link) { return link.exit < 0 || holder_[link.node] != 0; });
  crossings_.clear();
}

/// A jump that meets no exit on its way may still end on a cell that one holds. The first `met`
/// links are those of the others, in order.
void Exits::link_to_held(const Index& node, const std::vector<Index>& directions,
                         std::ptrdiff_t met) {
  for (int d = 0; d < std::ssize(directions); ++d) {
    const Index target = moved(node, directions[d]);
    if (holder_[target] == 0 || passes_side(node, d) ||
        std::ranges::binary_search(links_.begin(), links_.begin() + met, std::pair(node, d), {},
                                   jump_of))
      continue;
    const double width = aperture(node, d, directions);
    if (width > 0)
      links_.push_back({node, d, static_cast<int>(holder_[target]) - 1, 1, width,
                        labels_.position(place_of(target))});
  }
}

void Exits::find_doors(int a, int side) {
  bool all_held = true;
  for_each_node(grid_.wall(a, side),
                [&](const Index& node) { all_held = all_held && holder_[node] != 0; });
  if (all_held) return;
  int wanted = 0;
  const Shape shape(grid_, doors(label_function_, grid_.axis(a), a, side, wanted));
  const int direction = loss::side(a, side);
  for_each_node(grid_.wall(a, side), [&](const Index& node) {
    double open = holder_[node] == 0 ? 1 : 0;
    if (obstacles_ != nullptr) open *= obstacles_->apertures(direction)[grid_.owned().offset(node)];
    if (open == 0) return;
    const Shape::Patch face = shape.face(node, direction);
    std::vector<Point> places = Shape::lattice(face, shape.lattice_count(face));
    if (open < 1)
      std::erase_if(places, [&](const Point& place) { return !obstacles_->shape().holds(place); });
    wanted = 0;
    const std::span<const double> found = shape.at(places);
    const std::vector<double> labels(found.begin(), found.end());
    for (const double label : std::set(labels.begin(), labels.end())) {
      if (label == 0) continue;
      wanted = static_cast<int>(label);
      Point middle{};
      double count = 0;
      for (std::size_t i = 0; i < places.size(); ++i) {
        if (labels[i] == label) middle = between(middle, places[i], 1 / ++count);
      }
      const double width =
          open < 1 ? open * count / static_cast<double>(places.size()) : shape.part(face);
      links_.push_back({node, direction, wanted - 1, 0, width, shape.position(middle)});
    }
  });
}

void Exits::widen_faces() {
  for_each_node(grid_.owned(), [&](const Index& node) {
    for (int d = 0; holder_[node] == 0 && d < 2 * grid_.dimension(); ++d) {
      const double aperture = obstacles_->apertures(d)[grid_.owned().offset(node)];
      if (aperture == 0 || aperture == 1 || suspect_[node] == 0 || passes_side(node, d)) continue;
      const Shape::Patch face = passable_.face(node, d);
      const double gained = passable_.part(face) - obstacles_->shape().part(face);
      if (gained > 0) widened_.push_back({node, d, aperture + gained});
    }
  });
}

void Exits::locate(const std::vector<Index>& directions) {
  Index reach{};
  for (std::size_t d = 0; d < directions.size(); ++d) {
    for (int a = 0; a < 3; ++a) reach[a] = std::max(reach[a], std::abs(directions[d][a]));
    if (obstacles_ != nullptr && std::cmp_greater_equal(d, 2 * grid_.dimension()))
      obstacles_->apertures(directions[d]);
  }
  // Only a slanted jump reads past a wall.
  const auto share = [&, slanted = std::ssize(directions) > 2L * grid_.dimension()](Field& labels) {
    labels.reserve(reach);
    slanted ? labels.fill_halo(reach) : fetch_halos(std::array{Halo{&labels, reach}});
  };
  links_.clear();
  held_.clear();
  widened_.clear();
  label_nodes();
  share(label_);
  beside_.resize(grid_.owned().extent(0));
  for_each_row(grid_.owned(), [&](const Row& row) {
    const double* labels = label_.at(row.first);
    const auto follow = [&](int i) { follow_jumps(shifted(row.first, 0, i), directions); };
    std::copy_n(labels, row.count, holder_.at(row.first));
    if (obstacles_ != nullptr) {
      for (int i = 0; i < row.count; ++i) follow(i);
      return;
    }
    const double* marks = add_up_targets(has_suspects_ ? suspect_.at(row.first) : nullptr, label_,
                                         row, directions, beside_);
    rows::for_each_run(labels, 0, row.count, [&](int begin, int end, double label) {
      if (label == 0) for_ends_and_marked(marks, begin, end, follow);
    });
  });
  end_jumps();
  std::ranges::sort(links_, {}, jump_of);
  const std::ptrdiff_t met = std::ssize(links_);
  share(holder_);
  for_each_row(grid_.owned(), [&](const Row& row) {
    const double* marks = add_up_targets(nullptr, holder_, row, directions, beside_);
    const std::ptrdiff_t first = grid_.owned().offset(row.first);
    rows::for_each_run(holder_.at(row.first), 0, row.count, [&](int begin, int end, double holder) {
      if (holder > 0)
        return held_.push_back({first + begin, first + end, static_cast<int>(holder) - 1});
      for_ends_and_marked(marks, begin, end, [&](int i) {
        if (is_open(shifted(row.first, 0, i)))
          link_to_held(shifted(row.first, 0, i), directions, met);
      });
    });
  });
  if (std::ssize(links_) > met) std::ranges::sort(links_, {}, jump_of);
  for (int d = 0; d < 2 * grid_.dimension(); ++d) find_doors(d / 2, d % 2);
  if (obstacles_ != nullptr && !moving_) widen_faces();
}

}  // namespace fpk
