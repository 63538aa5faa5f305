#include "grid/obstacles.hpp"

#include <cmath>

#include "grid/ledger.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A node within this part of the way to its corners from an edge touches that.
constexpr double clearance = 4e-3;
/// A cell with less than this is closed.
constexpr double sliver = 1e-4;
/// Corners give a few stretches of one sample, and a wall at the limit of the sampling many.
constexpr double tolerated_specks = 8;
/// By dimension, along each axis of a cell.
constexpr std::array<int, 3> mean_samples{256, 16, 6};

}  // namespace

Obstacles::Obstacles(const Grid& grid, PointFunction domain)
    : grid_(grid),
      shape_(grid, std::move(domain)),
      fractions_(grid, grid.on_all_axes(1)),
      near_thin_(grid) {
  const Shape::Scan scan = shape_.scan();
  constexpr int both = Shape::inside | Shape::outside;
  const Field near_edge =
      dilated(grid, [&](std::ptrdiff_t i) { return (scan.seen[i] & both) == both; });
  near_thin_ =
      dilated(grid, [&](std::ptrdiff_t i) { return (scan.seen[i] & Shape::thin_outside) != 0; });
  std::array<double, 2> found{0, scan.specks};
  for_each_node(grid.owned(), [&](const Index& node) {
    double& fraction = fractions_[node];
    fraction = (scan.seen[grid.owned().offset(node)] & Shape::inside) != 0 ? 1 : 0;
    if (near_edge[node] != 0) {
      fraction = shape_.part(shape_.cell(node));
      const std::optional<Point> place = fraction >= sliver ? find_anchor(node) : std::nullopt;
      if (!place) fraction = 0;
      if (place && place != place_of(node)) anchors_[node] = *place;
    }
    found[0] += cuts(node) ? 1 : 0;
  });
  reduce(found, {});
  obstruct_ = found[0] > 0;
  faint_ =
      grid.dimension() > 1 && (found[1] > tolerated_specks * std::pow(4, grid.dimension() - 2) ||
                               shape_.hides_spots(near_edge));
  fractions_.fill_halo(grid.on_all_axes(1));
  measure_faces(near_edge);
  close_dead_ends();
}

std::optional<Point> Obstacles::find_anchor(const Index& node) const {
  const Point middle = place_of(node);
  const Shape::Patch cell = shape_.cell(node);
  // A coefficient may have a pole on the edge, so a node that all but touches it is none.
  std::vector<Point> around{middle};
  for (const Point& place : Shape::lattice(cell, 2))
    around.push_back(between(middle, place, clearance));
  if (std::ranges::count(shape_.at(around), 0) == 0) return middle;
  // Coarse samples come first, since they keep further from the wall.
  for (const int count : {4, shape_.lattice_count(cell)}) {
    const std::vector<Point> places = Shape::lattice(cell, count);
    const std::span<const double> open = shape_.at(places);
    std::optional<Point> best;
    double nearest = HUGE_VAL;
    for (std::size_t i = 0; i < places.size(); ++i) {
      const double distance =
          std::hypot(places[i][0] - middle[0], places[i][1] - middle[1], places[i][2] - middle[2]);
      if (open[i] == 0 || distance > nearest - 1e-9) continue;
      nearest = distance;
      best = places[i];
    }
    if (best) return best;
  }
  // What is left is a film on a face.
  for (int direction = 0; direction < 2 * grid_.dimension(); ++direction) {
    for (const Point& place : Shape::lattice(shape_.face(node, direction), 4)) {
      if (const Point near = between(place, middle, sliver); shape_.holds(near)) return near;
    }
  }
  return {};
}

Point Obstacles::anchor(const Index& node) const {
  const auto found = anchors_.find(node);
  return found != anchors_.end() ? found->second : place_of(node);
}

double Obstacles::average(const LineFunction& function, const Index& node) const {
  if (fractions_[node] == 0) return 0;
  const Shape::Patch cell = shape_.cell(node);
  const std::vector<Point> places = Shape::lattice(cell, mean_samples[grid_.dimension() - 1]);
  const std::span<const double> open = shape_.at(places);
  std::vector<Point> found;
  for (std::size_t i = 0; i < places.size(); ++i) {
    if (open[i] != 0) found.push_back(places[i]);
  }
  const Point start = anchor(node);
  if (near_thin_[node] != 0)
    std::erase_if(found, [&](const Point& place) { return !shape_.joins(start, place); });
  if (found.empty()) found.push_back(start);
  double total = 0;
  for (const Point& place : found) {
    const Point at = shape_.position(place);
    double value = 0;
    function(at.data(), at, &value, 1);
    total += value;
  }
  return total / static_cast<double>(found.size());
}

/// The part of the face above a node through which its anchor is joined to the next: straight, or
/// by a path that runs along the axis, as one through a narrow door must.
double Obstacles::passage(const Index& node, int a) const {
  const Point from = find_anchor(node).value_or(place_of(node));
  const Point to = find_anchor(shifted(node, a, 1)).value_or(place_of(shifted(node, a, 1)));
  const Shape::Patch face = shape_.face(node, loss::side(a, 1));
  const std::vector<Point> places = Shape::lattice(face, shape_.lattice_count(face));
  const auto passes = [&](const Point& place) {
    if (!shape_.holds(place)) return false;
    const auto reaches = [&](const Point& end) {
      Point corner = place;
      corner[a] = end[a];
      return shape_.joins(place, end) || (shape_.joins(place, corner) && shape_.joins(corner, end));
    };
    return reaches(from) && reaches(to);
  };
  return static_cast<double>(std::ranges::count_if(places, passes)) /
         static_cast<double>(places.size());
}

void Obstacles::measure_faces(const Field& near_edge) {
  const Block& owned = grid_.owned();
  apertures_.assign(2 * static_cast<std::size_t>(grid_.dimension()),
                    std::vector<double>(owned.size()));
  for (int a = 0; a < grid_.dimension(); ++a) {
    Block faces = owned;
    --faces.begin[a];
    if (!grid_.axis(a).periodic()) faces = faces.slab(a, 0, grid_.axis(a).cells);
    for_each_node(faces, [&](const Index& node) {
      const Index next = shifted(node, a, 1);
      double open = fractions_[node] > 0 && fractions_[next] > 0 ? 1 : 0;
      if (open > 0 && near_thin_[node] + near_thin_[next] > 0) {
        open = passage(node, a);
      } else if (open > 0 && near_edge[node] + near_edge[next] > 0) {
        open = shape_.part(shape_.face(node, loss::side(a, 1)));
      }
      if (owned.contains(node)) apertures_[loss::side(a, 1)][owned.offset(node)] = open;
      if (owned.contains(next)) apertures_[loss::side(a, 0)][owned.offset(next)] = open;
    });
    for (int side = 0; side < 2; ++side) {
      for_each_node(grid_.wall(a, side), [&](const Index& node) {
        if (fractions_[node] == 0) return;
        const Shape::Patch face = shape_.face(node, loss::side(a, side));
        Point place = anchor(node);
        place[a] = face.low[a];
        const bool walled_off = near_thin_[node] != 0 && !shape_.joins(anchor(node), place);
        apertures_[loss::side(a, side)][owned.offset(node)] =
            walled_off ? 0 : (near_edge[node] != 0 ? shape_.part(face) : 1);
      });
    }
  }
}

/// A scrap without an open face would keep its mass for ever.
void Obstacles::close_dead_ends() {
  for_each_node(grid_.owned(), [&](const Index& node) {
    const auto is_open = [&](const std::vector<double>& faces) {
      return faces[grid_.owned().offset(node)] > 0;
    };
    if (std::ranges::none_of(apertures_, is_open)) fractions_[node] = 0;
  });
  fractions_.fill_halo(grid_.on_all_axes(1));
}

const std::vector<double>& Obstacles::apertures(const Index& direction) const {
  const auto [entry, fresh] = lattice_apertures_.try_emplace(direction);
  std::vector<double>& open = entry->second;
  if (!fresh) return open;
  Field around(grid_);
  around.assign(fractions_);
  around.fill_halo({std::abs(direction[0]), std::abs(direction[1]), std::abs(direction[2])});
  for_each_node(grid_.owned(), [&](const Index& node) {
    const Index target{node[0] + direction[0], node[1] + direction[1], node[2] + direction[2]};
    const double least = std::min(around[node], around[target]);
    const bool joined =
        least > 0 && !anchors_.contains(node) && shape_.joins(place_of(node), place_of(target));
    open.push_back(joined ? least : 0);
  });
  return open;
}

void map_open_part(const std::function<void(const Field&, Field&)>& map, const Field& density,
                   const Field& fractions, Field& target) {
  Field masses(density.grid());
  for_each_node(density.grid().owned(),
                [&](const Index& node) { masses[node] = density[node] * fractions[node]; });
  map(masses, target);
  Field open(target.grid());
  map(fractions, open);
  for_each_node(target.grid().owned(), [&](const Index& node) {
    target[node] = open[node] > sliver * sliver ? target[node] / open[node] : 0;
  });
}

}  // namespace fpk
