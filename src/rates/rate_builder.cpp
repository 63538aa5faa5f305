#include "rates/rate_builder.hpp"

#include <cmath>

#include "grid/ledger.hpp"
#include "grid/rows.hpp"
#include "parallel/reduction.hpp"
#include "rates/face_kernels.hpp"
#include "rates/face_rates.hpp"

namespace fpk {
namespace {

Index opposite(const Index& direction) { return {-direction[0], -direction[1], -direction[2]}; }

/// The axis that a direction lies along, or -1.
int axis_of(const Index& direction) {
  if (std::ranges::count(direction, 0) != max_axes - 1) return -1;
  return direction[0] != 0 ? 0 : (direction[1] != 0 ? 1 : 2);
}

/// Calls `visit(node, A)`, with A in cells.
template <class Visitor>
void for_each_tensor(const Grid& grid, const Motion& motion, Visitor&& visit) {
  std::vector<Tensor> tensors;
  for_each_row(grid.owned(), [&](const Row& row) {
    tensors.assign(row.count, {});
    for (const Motion::Vector& column : motion.volatility) {
      std::array<const double*, 3> entries{};
      for (int a = 0; a < 3; ++a) entries[a] = column[a] != nullptr ? column[a]->row(row) : nullptr;
      for (int a = 0; a < 3; ++a) {
        for (int b = 0; entries[a] != nullptr && b < 3; ++b) {
          const double scale = grid.cells_per_length(a) * grid.cells_per_length(b) / 2;
          for (int i = 0; entries[b] != nullptr && i < row.count; ++i)
            tensors[i][a][b] += scale * entries[a][i] * entries[b][i];
        }
      }
    }
    for (int i = 0; i < row.count; ++i) visit(shifted(row.first, 0, i), tensors[i]);
  });
}

/// No coefficient is evaluated within an inflow. This is what the diffusion of the next node then
/// lacks of the straight line through the node and the one before, unless it jumps between those.
double continued_noise(const Field& noise, const Obstacles* obstacles, const Index& node, int a,
                       int sign) {
  const Grid& grid = noise.grid();
  const Index before = shifted(node, a, -sign);
  const Index next = shifted(node, a, sign);
  if (obstacles == nullptr || obstacles->fractions()[next] == 1 ||
      obstacles->fractions()[before] < 1 || grid.on_wall(a, node[a]))
    return 0;
  const double rise = (noise[node] - noise[before]) * grid.gap(a, std::min(node[a], next[a])) /
                      grid.gap(a, std::min(node[a], before[a]));
  return std::abs(rise) < noise[node] / 3 ? noise[node] + rise - noise[next] : 0;
}

}  // namespace

int RateBuilder::reach_for(const Grid& grid) {
  return std::max(
      2, static_cast<int>(std::sqrt(most_cells(grid.box())) / (grid.dimension() == 2 ? 2 : 3)));
}

RateBuilder::RateBuilder(const Grid& grid, bool correlated, const Obstacles* obstacles,
                         Exits* exits, bool steepens)
    : grid_(grid),
      obstacles_(obstacles),
      exits_(exits),
      steepens_(steepens),
      reach_(correlated ? reach_for(grid) : 0),
      drift_(grid, grid.on_all_axes(1)) {
  for (int a = 0; a < grid.dimension(); ++a) {
    along_.emplace_back(grid, grid.on_all_axes(1));
    if (correlated) across_.emplace_back(grid, grid.on_all_axes(1));
  }
}

double RateBuilder::bytes(const Grid& grid, bool correlated) {
  return grid.field_bytes(grid.on_all_axes(1)) * (1 + grid.dimension() * (correlated ? 2 : 1));
}

void RateBuilder::build(const Motion& motion, const Diffusivity& diffusivity, Heights heights,
                        Jumps& jumps) {
  const Sampled given{motion, diffusivity, heights};
  const bool lasting = std::exchange(only_exits_moved_, false) && jumps.laws.empty();
  const bool kept = lasting && !open_rates_.empty();
  std::ranges::fill(jumps.leak, 0);
  jumps.outlets.clear();
  if (kept) {
    jumps.rates = open_rates_;
  } else {
    open_rates_.clear();
    drift_axis_ = -1;
    sample_noise(given, jumps);
  }
  if (exits_ != nullptr &&
      std::exchange(located_, jumps.directions.size()) != jumps.directions.size())
    exits_->locate(jumps.directions);
  for (int a = 0; a < grid_.dimension(); ++a) {
    sample_drift(a, motion);
    if (!kept) build_axis(a, given, jumps);
    add_sides(a, given, jumps);
    if (exits_ != nullptr) add_links(a, given, jumps);
  }
  if (lasting && !kept) open_rates_ = jumps.rates;
  cut_lattice_jumps(jumps);
  obstruct(jumps);
  absorb_lattice_jumps(jumps);
}

void RateBuilder::sample_noise(const Sampled& given, Jumps& jumps) {
  if (reach_ > 0) {
    decompose_noise(given.motion, jumps);
  } else {
    add_diagonal_noise(given.motion);
  }
  if (given.diffusivity.root == nullptr) return;
  (fick_ ? *fick_ : fick_.emplace(grid_, obstacles_)).sample(given.diffusivity);
}

void RateBuilder::sample_drift(int a, const Motion& motion) {
  if (motion.drift[a] == nullptr || std::exchange(drift_axis_, a) == a) return;
  motion.drift[a]->copy_to(drift_, grid_.whole());
  drift_.fill_halo(shifted({}, a, 1));
}

void RateBuilder::add_diagonal_noise(const Motion& motion) {
  for (int a = 0; a < grid_.dimension(); ++a) {
    const double scale = std::pow(grid_.cells_per_length(a), 2) / 2;
    for_each_row(grid_.owned(), [&](const Row& row) {
      double* out = along_[a].at(row.first);
      std::fill_n(out, row.count, 0.0);
      for (const Motion::Vector& column : motion.volatility) {
        if (column[a] == nullptr) continue;
        const double* entry = column[a]->row(row);
        for (int i = 0; i < row.count; ++i) out[i] += scale * entry[i] * entry[i];
      }
    });
  }
}

/// The first pass finds the directions, on which the ranks must agree, and the second their rates.
void RateBuilder::decompose_noise(const Motion& motion, Jumps& jumps) {
  Tensor last{{{-1}}};
  Decomposition found;
  const auto parts_of = [&](const Tensor& tensor) -> const auto& {
    if (tensor != last) found = decompose(last = tensor, grid_.dimension(), reach_);
    return found.parts;
  };
  const Block lattice = Block::of({}).grown(grid_.on_all_axes(reach_));
  std::vector<double> used(lattice.size() + 1);
  for_each_tensor(grid_, motion, [&](const Index& /*node*/, const Tensor& tensor) {
    for (const auto& [direction, weight] : parts_of(tensor)) {
      if (weight > 0)
        used[lattice.offset(direction)] = used[lattice.offset(opposite(direction))] = 1;
    }
    used.back() = std::max(used.back(), found.added);
  });
  reduce({}, used);
  widened_ = std::max(widened_, used.back());
  for_each_node(lattice, [&](const Index& direction) {
    if (used[lattice.offset(direction)] > 0) jumps.along(direction);
  });
  for (std::vector<double>& rates : jumps.rates) std::ranges::fill(rates, 0);

  for_each_tensor(grid_, motion, [&](const Index& node, const Tensor& tensor) {
    for (int a = 0; a < grid_.dimension(); ++a) {
      along_[a][node] = 0;
      across_[a][node] = tensor[a][a];
    }
    for (const auto& [direction, weight] : parts_of(tensor)) {
      if (weight == 0) continue;
      if (const int a = axis_of(direction); a >= 0) {
        along_[a][node] += weight;
        continue;
      }
      add_lattice_jump(node, direction, weight, jumps);
      add_lattice_jump(node, opposite(direction), weight, jumps);
    }
  });
}

/// A mirror folds the jump back. A wall without flux cuts it, and what is left of a half cell's
/// jumps then comes twice as fast, so that each pair of nodes exchanges alike.
void RateBuilder::add_lattice_jump(const Index& node, const Index& direction, double weight,
                                   Jumps& jumps) const {
  for (int a = 0; a < grid_.dimension(); ++a) {
    const Axis& axis = grid_.axis(a);
    if (axis.periodic() || direction[a] == 0) continue;
    const int target = node[a] + direction[a];
    if (target < 0 || target > axis.cells) {
      const Boundary side = axis.sides[target < 0 ? 0 : 1];
      if (stops_flux(side)) return;

    } else if (grid_.on_wall(a, node[a]) && stops_flux(axis.sides[node[a] == 0 ? 0 : 1])) {
      weight *= 2;
    }
  }
  jumps.along(direction)[grid_.owned().offset(node)] += weight;
}

void RateBuilder::find_falls(int a, const Row& row, const Motion& motion) {
  const double per_cell = grid_.cells_per_length(a);
  falls_.assign(row.count, 0);
  for (const Motion::Slope& slope : motion.slopes) {
    const double* height = slope.height->at(row.first);
    rows::add_difference(falls_.data(), falls_.data(), per_cell * per_cell, nullptr, height,
                         height + slope.height->stride(a), row.count);
  }
}

/// Calls `visit(i, lower, upper, fall)` with the two nodes of each face after a row, and the part
/// of their drift that comes from slopes.
template <class Visitor>
void RateBuilder::for_each_face(int a, const Row& row, const Field& diffusion, const Sampled& given,
                                Visitor&& visit) {
  const Motion& motion = given.motion;
  const double per_cell = grid_.cells_per_length(a);
  const std::ptrdiff_t next = drift_.stride(a);
  find_falls(a, row, motion);
  const double* ito = diffusion.at(row.first);
  const double* drift = drift_.at(row.first);
  const double scale = motion.drift[a] != nullptr ? per_cell : 0;
  for (int i = 0; i < row.count; ++i) {
    const int lower = row.first[a] + (a == 0 ? i : 0);
    const std::array walls{grid_.on_wall(a, lower), grid_.on_wall(a, lower + 1)};
    const double gap = grid_.gap(a, lower);
    const bool inset = given.heights == Heights::cells && (walls[0] || walls[1]);
    const double fall = falls_[i] / (inset ? (1 - face::inset) * gap : gap);
    std::array ends{
        face::Node{ito[i], scale * drift[i] + fall, walls[0], grid_.width(a, lower), gap},
        face::Node{ito[i + next], scale * drift[i + next] + fall, walls[1],
                   grid_.width(a, lower + 1), gap}};
    if (fick_) fick_->add(shifted(row.first, 0, i), a, ends);
    if (steepens_) face::add_shock_viscosity(ends);
    visit(i, ends[0], ends[1], fall);
  }
}

void RateBuilder::build_axis(int a, const Sampled& given, Jumps& jumps) {
  const Axis& axis = grid_.axis(a);
  const Block& owned = grid_.owned();
  const Index halo = shifted({}, a, 1);
  along_[a].fill_halo(halo);
  if (reach_ > 0) across_[a].fill_halo(halo);

  Block faces = owned;
  --faces.begin[a];
  if (!axis.periodic()) faces = faces.slab(a, 0, axis.cells);
  double* up = jumps.rates[2 * a + 1].data();
  double* down = jumps.rates[2 * a].data();
  const std::ptrdiff_t above = owned.offset(shifted(owned.begin, a, 1));
  const auto one_by_one = [&](const Row& row) {
    const std::ptrdiff_t at = owned.offset(row.first);
    const auto set = [&](int direction, std::ptrdiff_t node, const face::Node& from,
                         const face::Node& to) {
      const JumpLaw law = face::law_between(from, to, grid_.cells_per_length(a));
      jumps.rates[direction][node] = law.rate();
      if (!jumps.laws.empty()) jumps.laws[direction][node] = law;
    };
    for_each_face(a, row, along_[a], given,
                  [&](int i, const face::Node& lower, const face::Node& upper, double /*fall*/) {
                    const int node = row.first[a] + (a == 0 ? i : 0);
                    if (node >= owned.begin[a]) set(2 * a + 1, at + i, lower, upper);
                    if (node + 1 < owned.end[a])
                      set(2 * a, at + i + above, face::reversed(upper), face::reversed(lower));
                  });
  };
  const auto by_vectors = [&](const Row& row) {
    find_falls(a, row, given.motion);
    const std::ptrdiff_t at = owned.offset(row.first);
    face::smooth_rates({along_[a].at(row.first), drift_.at(row.first),
                        given.motion.drift[a] != nullptr ? grid_.cells_per_length(a) : 0,
                        falls_.data(), drift_.stride(a), row.count},
                       up + at, down + at + above);
    if (rows::min(up + at, row.count) >= 0) return;
    for (int i = 0; i < row.count; ++i) {
      if (up[at + i] < 0) one_by_one({shifted(row.first, 0, i), 1});
    }
  };
  // Vectors take the faces between two equal cells of this rank.
  const int walled = axis.periodic() ? 0 : 1;
  const Block inner = owned.slab(a, walled, std::min(owned.end[a] - 1, axis.cells - walled));
  if (inner.empty() || steepens_ || !axis.grid.is_uniform() || given.diffusivity.root != nullptr ||
      !jumps.laws.empty()) {
    for_each_row(faces, one_by_one);
  } else {
    for_each_row(inner, by_vectors);
    for_each_row(faces.slab(a, faces.begin[a], inner.begin[a]), one_by_one);
    for_each_row(faces.slab(a, inner.end[a], faces.end[a]), one_by_one);
  }
}

double RateBuilder::fraction(const Index& node) const {
  return obstacles_ != nullptr && obstacles_->fractions()[node] > 0 ? obstacles_->fractions()[node]
                                                                    : 1;
}

/// `open` is the part of the face that it takes, and `position` is where the density is given.
void RateBuilder::add_outlet(const Index& node, int direction, int way, const face::Outflow& flow,
                             double open, const Point& position, const Index& neighbour,
                             Jumps& jumps) const {
  const JumpLaw law = flow.law * (open / fraction(node));
  const double cells = fraction(node) * grid_.volume(node) / grid_.cell_volume();
  jumps.add({grid_.owned().offset(node), way, law.rate(), flow.ratio * law.rate_back() * cells,
             position, law, neighbour, direction, flow.ratio});
}

/// A door in an absorbing side takes its part of that side.
void RateBuilder::add_sides(int a, const Sampled& given, Jumps& jumps) {
  for (int side = 0; side < 2; ++side) {
    const int direction = loss::side(a, side);
    std::multimap<Index, const Exits::Link*> doors;
    for (std::size_t k = 0; exits_ != nullptr && k < exits_->links().size(); ++k) {
      const Exits::Link& link = exits_->links()[k];
      if (link.direction == direction && link.length == 0) doors.emplace(link.node, &link);
    }
    const bool absorbs = grid_.axis(a).sides[side] == Boundary::absorb;
    if (!absorbs && doors.empty()) continue;
    for_each_row(grid_.wall(a, side), [&](const Row& row) {
      const auto add = [&](int i, const face::Node& lower, const face::Node& upper,
                           double /*fall*/) {
        const Index node = shifted(row.first, 0, i);
        const std::ptrdiff_t at = grid_.owned().offset(node);
        const face::Node wall = side == 1 ? upper : face::reversed(lower);
        const face::Node inner = side == 1 ? lower : face::reversed(upper);
        const face::Outflow flow = face::through_wall(wall, inner, grid_.cells_per_length(a));
        const Index inward = shifted({}, a, 1 - 2 * side);
        double open = obstacles_ != nullptr ? obstacles_->apertures(direction)[at] : 1;
        for (auto [door, end] = doors.equal_range(node); door != end; ++door) {
          const Exits::Link& link = *door->second;
          add_outlet(node, direction, loss::exit(link.exit), flow, link.width, link.position,
                     inward, jumps);
          open -= link.width;
        }
        if (absorbs && open > 0)
          add_outlet(node, direction, direction, flow, open, grid_.position(node), inward, jumps);
      };
      for_each_face(a, {shifted(row.first, a, -side), row.count},
                    reach_ > 0 ? across_[a] : along_[a], given, add);
    });
  }
}

void RateBuilder::add_links(int a, const Sampled& given, Jumps& jumps) {
  for (const Exits::Link& link : exits_->links()) {
    if (link.direction / 2 != a || link.length == 0) continue;
    const bool up = link.direction % 2 == 1;
    const auto add = [&](int /*i*/, face::Node lower, face::Node upper, double fall) {
      const double steeper = given.heights == Heights::densities ? fall / link.length - fall : 0;
      lower.drift += steeper;
      upper.drift += steeper;
      (up ? upper : lower).diffusion +=
          continued_noise(along_[a], obstacles_, link.node, a, up ? 1 : -1);
      const face::Outflow flow =
          face::to_edge(up ? lower : face::reversed(upper), up ? upper : face::reversed(lower),
                        link.length, grid_.cells_per_length(a));
      add_outlet(link.node, link.direction, loss::exit(link.exit), flow, link.width, link.position,
                 shifted({}, a, up ? 1 : -1), jumps);
    };
    for_each_face(a, {shifted(link.node, a, up ? 0 : -1), 1}, along_[a], given, add);
  }
}

void RateBuilder::cut_lattice_jumps(Jumps& jumps) const {
  const int first = 2 * grid_.dimension();
  for (std::size_t k = 0; exits_ != nullptr && k < exits_->links().size(); ++k) {
    const Exits::Link& link = exits_->links()[k];
    if (link.direction < first) continue;
    const std::ptrdiff_t at = grid_.owned().offset(link.node);
    const double rate = jumps.rates[link.direction][at] * link.width / link.length;
    jumps.add({at, loss::exit(link.exit), rate / fraction(link.node),
               rate * grid_.volume(link.node) / grid_.cell_volume(), link.position});
  }
  for (int d = first; obstacles_ != nullptr && d < std::ssize(jumps.directions); ++d) {
    const std::vector<double>& open = obstacles_->apertures(jumps.directions[d]);
    for_each_node(grid_.owned(), [&](const Index& node) {
      const std::ptrdiff_t at = grid_.owned().offset(node);
      jumps.rates[d][at] *= open[at] / fraction(node);
    });
  }
}

void RateBuilder::absorb_lattice_jumps(Jumps& jumps) const {
  for (int d = 2 * grid_.dimension(); d < std::ssize(jumps.directions); ++d) {
    for (int a = 0; a < grid_.dimension(); ++a) {
      const Axis& axis = grid_.axis(a);
      const int length = jumps.directions[d][a];
      const int side = length < 0 ? 0 : 1;
      if (axis.sides[side] != Boundary::absorb) continue;
      const Block leaving = side == 0 ? grid_.owned().slab(a, 0, -length)
                                      : grid_.owned().slab(a, axis.nodes() - length, axis.nodes());
      for_each_node(leaving, [&](const Index& node) {
        const std::ptrdiff_t at = grid_.owned().offset(node);
        const double open = obstacles_ != nullptr && grid_.on_wall(a, node[a])
                                ? obstacles_->apertures(loss::side(a, side))[at]
                                : 1;
        if (jumps.rates[d][at] > 0)
          jumps.add({at, loss::side(a, side), open * std::exchange(jumps.rates[d][at], 0), 0,
                     grid_.position(node)});
      });
    }
  }
}

void RateBuilder::obstruct(Jumps& jumps) const {
  const Block& owned = grid_.owned();
  const auto narrow = [&](int d, const Index& node, double factor) {
    jumps.rates[d][owned.offset(node)] *= factor;
    if (d < std::ssize(jumps.laws)) jumps.laws[d][owned.offset(node)] *= factor;
  };
  for (std::size_t k = 0; exits_ != nullptr && k < exits_->widened().size(); ++k) {
    const auto& [node, d, aperture] = exits_->widened()[k];
    narrow(d, node, aperture / obstacles_->apertures(d)[owned.offset(node)]);
  }
  for (int d = 0; obstacles_ != nullptr && d < 2 * grid_.dimension(); ++d) {
    const std::vector<double>& open = obstacles_->apertures(d);
    for_each_node(owned, [&](const Index& node) {
      narrow(d, node, open[owned.offset(node)] / fraction(node));
    });
  }
  if (exits_ == nullptr) return;
  for (const Exits::Link& link : exits_->links()) narrow(link.direction, link.node, 0);
  for (std::vector<double>& rates : jumps.rates) {
    for (const Exits::Held& held : exits_->held())
      std::fill(rates.begin() + held.begin, rates.begin() + held.end, 0);
  }
  for (std::vector<JumpLaw>& laws : jumps.laws) {
    for (const Exits::Held& held : exits_->held()) {
      for (std::ptrdiff_t node = held.begin; node < held.end; ++node) laws[node] *= 0;
    }
  }
}

}  // namespace fpk
