#include "generator/rate_builder.hpp"

#include <cmath>

#include "generator/face_rates.hpp"
#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Longer directions follow nearly singular noise more closely, but must still shrink with the
/// spacing.
int reach_for(const Grid& grid) {
  int cells = 0;
  for (const Axis& axis : grid.box().axes) cells = std::max(cells, axis.cells);
  return std::max(2, static_cast<int>(std::sqrt(cells) / (grid.dimension() == 2 ? 2 : 3)));
}

Index opposite(const Index& direction) { return {-direction[0], -direction[1], -direction[2]}; }

/// The axis that a direction lies along, or -1.
int axis_of(const Index& direction) {
  if (std::ranges::count(direction, 0) != 2) return -1;
  return direction[0] != 0 ? 0 : (direction[1] != 0 ? 1 : 2);
}

/// K on a face, from sqrt(2 K) at its two nodes.
double face_diffusivity(const std::array<double, 2>& roots, const std::array<bool, 2>& on_wall,
                        bool arithmetic) {
  const face::Node lower{roots[0] * roots[0] / 2, 0, on_wall[0]};
  const face::Node upper{roots[1] * roots[1] / 2, 0, on_wall[1]};
  const double one = face::at_centre(lower, upper).diffusion;
  const double other = face::at_centre(upper, lower).diffusion;
  return arithmetic || one + other == 0 ? (one + other) / 2 : 2 * one * (other / (one + other));
}

/// The harmonic mean of K from a node to the next along an axis.
double series_diffusivity(const LineFunction& function, const Grid& grid, const Index& node,
                          int axis) {
  constexpr int samples = 256;
  const Axis& line = grid.axis(axis);
  Point at = grid.position(node);
  double resistance = 0;
  for (int k = 0; k < samples; ++k) {
    at[axis] = line.coordinate(fold(line, node[axis]) + (k + 0.5) / samples);
    double value = 0;
    function(at.data(), at[1], at[2], &value, 1);
    resistance += value > 0 ? 1 / value : HUGE_VAL;
  }
  return samples / resistance;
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

}  // namespace

RateBuilder::RateBuilder(const Grid& grid, bool correlated)
    : grid_(grid), reach_(correlated ? reach_for(grid) : 0), drift_(grid, grid.on_all_axes(1)) {
  for (int a = 0; a < grid.dimension(); ++a) {
    along_.emplace_back(grid, grid.on_all_axes(1));
    if (correlated) across_.emplace_back(grid, grid.on_all_axes(1));
  }
}

double RateBuilder::bytes(const Grid& grid, bool correlated) {
  return grid.field_bytes(grid.on_all_axes(1)) * (1 + grid.dimension() * (correlated ? 2 : 1));
}

void RateBuilder::build(const Motion& motion, const Diffusivity& diffusivity, bool centred,
                        Jumps& jumps) {
  std::ranges::fill(jumps.leak, 0);
  if (reach_ > 0) {
    decompose_noise(motion, jumps);
  } else {
    add_diagonal_noise(motion);
  }
  if (diffusivity.root != nullptr) {
    if (!fick_) fick_.emplace(grid_, grid_.on_all_axes(1));
    diffusivity.root->copy_to(*fick_, grid_.whole());
    fick_->fill_halo(grid_.on_all_axes(1));
  }
  for (int a = 0; a < grid_.dimension(); ++a) build_axis(a, motion, diffusivity, centred, jumps);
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
  const Block lattice = Block{{0, 0, 0}, {1, 1, 1}}.grown(grid_.on_all_axes(reach_));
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
  bool leaves = false;
  for (int a = 0; a < grid_.dimension(); ++a) {
    const Axis& axis = grid_.axis(a);
    if (axis.periodic() || direction[a] == 0) continue;
    const int target = node[a] + direction[a];
    if (target < 0 || target > axis.cells) {
      const Boundary side = axis.sides[target < 0 ? 0 : 1];
      if (side == Boundary::no_flux) return;
      leaves = leaves || side == Boundary::absorb;
    } else if (grid_.share(a, node[a]) < 1 &&
               axis.sides[node[a] == 0 ? 0 : 1] == Boundary::no_flux) {
      weight *= 2;
    }
  }
  (leaves ? jumps.leak : jumps.along(direction))[grid_.owned().offset(node)] += weight;
}

void RateBuilder::build_axis(int a, const Motion& motion, const Diffusivity& diffusivity,
                             bool centred, Jumps& jumps) {
  const Axis& axis = grid_.axis(a);
  const Block& owned = grid_.owned();
  const double per_cell = grid_.cells_per_length(a);
  const Index halo = shifted({}, a, 1);
  const bool drifts = motion.drift[a] != nullptr;
  if (drifts) {
    motion.drift[a]->copy_to(drift_, grid_.whole());
    drift_.fill_halo(halo);
  }
  along_[a].fill_halo(halo);
  if (reach_ > 0) across_[a].fill_halo(halo);

  const std::ptrdiff_t next = drift_.stride(a);
  const auto on_wall = [&](const Row& row, int i, int after) {
    return grid_.share(a, row.first[a] + (a == 0 ? i : 0) + after) < 1;
  };
  // Calls `visit(i, lower, upper)` with the two nodes of each face after a row.
  const auto for_each_face = [&](const Row& row, const Field& diffusion, const auto& visit) {
    falls_.assign(row.count, 0);
    for (const Motion::Slope& slope : motion.slopes) {
      const double* height = slope.height->at(row.first);
      rows::add_difference(falls_.data(), falls_.data(), per_cell * per_cell, nullptr, height,
                           height + slope.height->stride(a), row.count);
    }
    const double* ito = diffusion.at(row.first);
    const double* drift = drift_.at(row.first);
    const double* root = diffusivity.root != nullptr ? fick_->at(row.first) : nullptr;
    const double scale = drifts ? per_cell : 0;
    for (int i = 0; i < row.count; ++i) {
      const std::array walls{on_wall(row, i, 0), on_wall(row, i, 1)};
      const double fall = centred && (walls[0] || walls[1]) ? falls_[i] / 0.75 : falls_[i];
      double fick = 0;
      if (root != nullptr) {
        const std::array roots{root[i], root[i + next]};
        const bool jumps_here = std::abs(roots[1] - roots[0]) > 0.05 * std::max(roots[0], roots[1]);
        const bool inside = !walls[0] && !walls[1];
        fick = per_cell * per_cell *
               (diffusivity.function && jumps_here && inside
                    ? series_diffusivity(diffusivity.function, grid_, shifted(row.first, 0, i), a)
                    : face_diffusivity(roots, walls, diffusivity.follows_density));
      }
      visit(i, face::Node{ito[i] + fick, scale * drift[i] + fall, walls[0]},
            face::Node{ito[i + next] + fick, scale * drift[i + next] + fall, walls[1]});
    }
  };

  Block faces = owned;
  --faces.begin[a];
  if (!axis.periodic()) faces = faces.slab(a, 0, axis.cells);
  double* up = jumps.rates[2 * a + 1].data();
  double* down = jumps.rates[2 * a].data();
  const std::ptrdiff_t above = owned.offset(shifted(owned.begin, a, 1));
  for_each_row(faces, [&](const Row& row) {
    const std::ptrdiff_t at = owned.offset(row.first);
    for_each_face(row, along_[a], [&](int i, const face::Node& lower, const face::Node& upper) {
      const face::Rates rates = face::rates(lower, upper);
      const int node = row.first[a] + (a == 0 ? i : 0);
      if (node >= owned.begin[a]) up[at + i] = rates[0];
      if (node + 1 < owned.end[a]) down[at + i + above] = rates[1];
    });
  });
  for (int side = 0; side < 2; ++side) {
    if (axis.sides[side] != Boundary::absorb) continue;
    for_each_row(grid_.wall(a, side), [&](const Row& row) {
      double* leak = &jumps.leak[owned.offset(row.first)];
      for_each_face({shifted(row.first, a, -side), row.count}, reach_ > 0 ? across_[a] : along_[a],
                    [&](int i, const face::Node& lower, const face::Node& upper) {
                      leak[i] += side == 1 ? face::absorption(upper, lower)
                                           : face::absorption({lower.diffusion, -lower.drift, true},
                                                              {upper.diffusion, -upper.drift});
                    });
    });
  }
}

}  // namespace fpk
