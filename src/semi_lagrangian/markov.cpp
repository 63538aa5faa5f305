#include "semi_lagrangian/markov.hpp"

#include <cmath>
#include <limits>

#include "grid/rows.hpp"
#include "parallel/log.hpp"

namespace fpk {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

/// A run reaches this far past the nodes that get mass from it.
constexpr int overhang = 2;

/// The nearest whole number, for values of moderate size, without a library call.
double nearest(double value) {
  constexpr double shift = 6755399441055744.0;  // 1.5 * 2^52
  return (value + shift) - shift;
}

}  // namespace

Markov::Markov(const Grid& grid, double negligible)
    : grid_(grid),
      negligible_(negligible),
      next_(grid),
      absorbing_(std::ranges::any_of(grid.box().axes, absorbs)) {
  Markov::reset();
  branch_.dimension = grid.dimension();
  for (int a = 0; a < grid.dimension(); ++a) {
    const Axis& axis = grid.axis(a);
    for (int side = 0; side < 2; ++side) {
      const double none = side == 0 ? -infinity : infinity;
      const double wall = side * axis.cells;
      branch_.moves[a].walls[side] = axis.periodic() ? none : wall;
      branch_.moves[a].mirrors[side] = mirrors(axis.sides[side]) ? wall : none;
    }
  }
}

double Markov::bytes(const Grid& grid) { return grid.field_bytes(grid.on_all_axes(1 + overhang)); }

Block Markov::reads(const Field& density) const {
  return grid_.spread(density.support(), grid_.on_all_axes(1));
}

double Markov::stiffness(double angle) const { return std::sin(angle) * std::sin(angle); }

void Markov::reset() {
  for (int a = 0; a < grid_.dimension(); ++a) {
    width_[a] = grid_.axis(a).periodic() || grid_.ranks_along(a) > 1 ? 1 : 0;
  }
}

void Markov::archive(Archive& archive, const std::string& name) {
  archive.index(name + ".width", width_);
}

void Markov::begin_inside(Field& density, const Motion& motion, double step) {
  const PhaseScope scope(Phase::transport);
  const int a = grid_.dimension() - 1;
  const Block& owned = grid_.owned();
  if (owned.extent(a) < 3 || motion.bands != nullptr) return;
  open_step(density, step);
  density.scale_walls(0.5);
  move_block(density, owned.slab(a, owned.begin[a] + 1, owned.end[a] - 1), motion, step);
  inside_moved_ = true;
}

void Markov::begin(Field& density, const Motion& motion, double step, std::vector<Halo>& spills) {
  const PhaseScope scope(Phase::transport);
  const int a = grid_.dimension() - 1;
  const Block& owned = grid_.owned();
  if (std::exchange(inside_moved_, false)) {
    for (const int layer : {owned.begin[a], owned.end[a] - 1})
      move_block(density, owned.slab(a, layer, layer + 1), motion, step);
  } else if (motion.bands != nullptr) {
    open_step(density, step);
    move_bands(density, motion, step);
  } else {
    open_step(density, step);
    density.scale_walls(0.5);
    move_block(density, owned, motion, step);
  }
  spills.push_back({&next_, width_});
  report();
}

/// Clearing the source while it is in the cache makes it ready to be the next target.
void Markov::move_block(Field& density, const Block& block, const Motion& motion, double step) {
  for_each_row(block.intersection(density.support()), [&](const Row& row) {
    move_row(density, row, motion, step);
    rows::fill(density.at(row.first), 0, row.count);
  });
}

/// A row stays as it was for as long as the heights of later bands read it.
void Markov::move_bands(Field& density, const Motion& motion, double step) {
  const Block block = density.owned_support();
  Block left = block;
  motion.for_each_band(block, [&](const Block& band, int still_read) {
    density.scale_walls(0.5, band);
    for_each_row(band, [&](const Row& row) { move_row(density, row, motion, step); });
    density.scale_walls(2, band);
    for_each_row(left.slab(1, 0, still_read),
                 [&](const Row& row) { rows::fill(density.at(row.first), 0, row.count); });
    left = left.slab(1, still_read, block.end[1]);
  });
}

/// Without noise, it leaves out the nodes at both ends whose mass is negligible.
void Markov::move_row(const Field& density, const Row& row, const Motion& motion, double step) {
  const auto [begin, end] = rows::significant(density.at(row.first), row.count,
                                              motion.volatility.empty() ? negligible_ : 0);
  const int count = end - begin;
  const int a = grid_.dimension() - 1;
  const Block& support = density.support();
  slice_ =
      static_cast<int>((row.first[a] - support.begin[a]) * std::ssize(runs_) / support.extent(a));
  // Noise reads a piece again for each branch, so that must stay in the first-level cache.
  const int longest = motion.volatility.empty() ? longest_piece : deposit::longest_run;
  // Pieces are about equal, and whole vectors but for the last.
  const int length = (count / (1 + count / longest) / 8 + 1) * 8;
  for (int done = begin; done < end; done += length)
    move_piece(density, {shifted(row.first, 0, done), std::min(length, end - done)}, motion, step);
}

void Markov::land(Field& density, const Block& support) {
  std::swap(density, next_);
  density.set_support(support);
  density.scale_walls(2);
}

/// As a rule no mass is sent node by node, and none goes much further than the ghosts reach.
bool Markov::foresee(Field& density) {
  if (absorbing_) return false;
  const PhaseScope scope(Phase::transport);
  land(density,
       grid_.spread(density.support(), grid_.on_all_axes(std::ranges::max(width_) + overhang + 1)));
  return foresaw_ = true;
}

BySide Markov::end(Field& density) {
  const PhaseScope scope(Phase::transport);
  const Block support = agree();
  const bool sends_far = maxima_.back() > 0;
  if (foresaw_ && (sends_far || density.support().intersection(support) != support)) {
    density.scale_walls(0.5);
    std::swap(density, next_);
    foresaw_ = false;
  }
  if (sends_far) {
    Exchange(far_links_, next_.layout().size).add(far_masses_.data(), next_.data());
    far_links_.clear();
    far_masses_.clear();
  }
  if (!foresaw_) land(density, support);
  density.set_support(support);
  for (int a = 0; a < grid_.dimension(); ++a) {
    for (int side = 0; side < 2; ++side) {
      if (grid_.axis(a).sides[side] != Boundary::absorb) continue;
      absorbed_[loss::side(a, side)] += density.local_integral(grid_.wall(a, side));
      density.fill(grid_.wall(a, side), 0);
    }
  }
  return absorbed_;
}

void Markov::open_step(const Field& density, double step) {
  assert(density.support_holds());
  Index margin = density.layout().margin;
  landing_ = grid_.owned().grown(width_);
  vector_landing_ = landing_;
  for (int a = 0; a < grid_.dimension(); ++a) {
    const Axis& axis = grid_.axis(a);
    margin[a] = std::max(margin[a], width_[a] + overhang);
    branch_.moves[a].velocity_scale = step / axis.spacing();
    branch_.moves[a].height_scale = -0.5 * step / (axis.spacing() * axis.spacing());
    if (axis.periodic()) continue;
    landing_ = landing_.slab(a, 0, axis.nodes());
    if (landing_.begin[a] == 0) vector_landing_.begin[a] = -overhang;
    if (landing_.end[a] == axis.nodes()) vector_landing_.end[a] = axis.nodes() + overhang;
  }
  if (next_.layout().margin != grid_.margin_for(margin)) next_ = Field(grid_, margin);
  next_.clear_around(landing_, grid_.owned());
  constexpr int far = std::numeric_limits<int>::max();
  reached_ = Block::of({});
  std::fill_n(reached_.begin.begin(), grid_.dimension(), far);
  std::fill_n(reached_.end.begin(), grid_.dimension(), -far);
  runs_ = {};
  wanted_width_ = {};
  absorbed_ = {};
  foresaw_ = false;
}

void Markov::move_piece(const Field& density, const Row& piece, const Motion& motion, double step) {
  const double* mass = density.at(piece.first);
  deposit::Branch& branch = branch_;
  const auto columns = static_cast<double>(motion.volatility.size());
  branch.first = piece.first;
  branch.mass = mass;
  branch.pitch = grid_.dimension() > 1 ? density.stride(1) : 0;
  branch.cached = motion.bands != nullptr;
  branch.noisy = columns > 0;
  branch.weight = branch.noisy ? 0.5 / columns : 1;
  // With just one branch, the kernels take the differences of a plain slope as they go.
  const bool sloped =
      !branch.noisy && !motion.slopes.empty() && motion.slopes.back().mobility == nullptr;
  branch.height = sloped ? motion.slopes.back().height->at(piece.first) : nullptr;
  for (int a = 0; a < grid_.dimension(); ++a) {
    deposit::Move& move = branch.moves[a];
    const RowSource* drift = motion.drift[a];
    const bool alike =
        motion.slopes.size() == (sloped ? 1 : 0) && (drift == nullptr || !drift->varies(0));
    move.shift =
        alike && drift != nullptr ? *drift->row({piece.first, 1}) * move.velocity_scale : 0;
    move.velocity =
        alike ? nullptr : motion.velocity(a, piece, velocities_[a].data(), sloped ? 1 : 0);
    move.stride = sloped ? motion.slopes.back().height->stride(a) : 0;
    move.noise = nullptr;
    move.longest_noise = 0;
  }
  if (!branch.noisy) return move_branch(branch, piece.count);

  for (const Motion::Vector& column : motion.volatility) {
    for (int a = 0; a < grid_.dimension(); ++a) {
      deposit::Move& move = branch.moves[a];
      move.noise = column[a] != nullptr ? column[a]->row(piece) : nullptr;
      move.noise_scale = std::sqrt(columns * step) * grid_.cells_per_length(a);
      move.longest_noise =
          move.noise == nullptr
              ? 0
              : move.noise_scale *
                    rows::max_abs(move.noise, column[a]->varies(0) ? piece.count : 1);
    }
    for (int sign = 0; sign < 2; ++sign) {
      branch.mass = mass;
      if (absorbing_) branch.mass = survivors(branch, piece.count);
      move_branch(branch, piece.count);
      for (deposit::Move& move : branch.moves) move.noise_scale = -move.noise_scale;
    }
  }
}

/// Where the opposite branch meets an absorbing wall after a part `theta` of its length, the walk
/// stays fair only if this one keeps 2 theta / (1 + theta) of its mass. Without that, the wall
/// would seem to lie sqrt(h) further out.
const double* Markov::survivors(const deposit::Branch& branch, int count) {
  std::copy_n(branch.mass, count, survivors_.data());
  for (int a = 0; a < grid_.dimension(); ++a) {
    const deposit::Move& move = branch.moves[a];
    if (move.noise == nullptr) continue;
    for (int i = 0; i < count; ++i) {
      const double noise = move.noise[i] * move.noise_scale;
      const int behind = noise > 0 ? 0 : 1;
      if (grid_.axis(a).sides[behind] != Boundary::absorb) continue;
      const double centre = branch.first[a] + (a == 0 ? i : 0) + branch.drift(a, i);
      const double gap =
          std::abs(std::clamp(centre, move.walls[0], move.walls[1]) - move.walls[behind]);
      if (gap >= std::abs(noise)) continue;
      const double kept = survivors_[i] * 2 * gap / (std::abs(noise) + gap);
      absorbed_[loss::side(a, behind)] +=
          (survivors_[i] - kept) * branch.weight * grid_.cell_volume();
      survivors_[i] = kept;
    }
  }
  return survivors_.data();
}

Point Markov::displacement(const deposit::Branch& branch, int i) const {
  Point moved{};
  for (int a = 0; a < branch.dimension; ++a) {
    const deposit::Move& move = branch.moves[a];
    const double node = branch.first[a] + (a == 0 ? i : 0);
    const double lowest = move.walls[0] - node;
    const double highest = move.walls[1] - node;
    moved[a] = std::clamp(branch.drift(a, i), lowest, highest);
    if (move.noise != nullptr) moved[a] += move.noise[i] * move.noise_scale;
    if (moved[a] < lowest || moved[a] > highest) {
      moved[a] = fold_position(grid_.axis(a), node + moved[a]) - node;
    }
  }
  return moved;
}

void Markov::move_branch(const deposit::Branch& branch, int count) {
  if (branch.dimension > spatial_axes) {
    for (int i = 0; i < count; ++i) move_node(branch, i, displacement(branch, i));
    return;
  }
  // A straight run pays only if it is long. From the third short one on, general runs take ever
  // longer detours before the next try.
  constexpr int worthwhile = 16;
  constexpr int bridge = 6;
  const bool tries = count >= 2 * worthwhile;
  int misses = 0;
  for (int i = 0; i < count;) {
    const int taken = tries ? move_straight(branch, i, count) : 0;
    i += taken;
    misses = taken < worthwhile ? misses + 1 : 0;
    if (taken > 0 && misses < 3) continue;
    const int next = i + (bridge << 2 * std::max(0, misses - 2));
    const int end = tries && next + worthwhile <= count ? next : count;
    while (i < end) i += move_run(branch, i, end);
  }
}

int Markov::move_straight(const deposit::Branch& branch, int begin, int end) {
  Point jump = displacement(branch, begin);
  Index target = shifted(branch.first, 0, begin);
  for (int a = 0; a < branch.dimension; ++a) {
    const deposit::Move& move = branch.moves[a];
    const double rounded = nearest(jump[a]);
    jump[a] = rounded > jump[a] ? rounded - 1 : rounded;
    // Neither the drift nor the noise may meet a wall.
    const double first = std::max<double>(landing_.begin[a], move.walls[0] + move.longest_noise);
    const double last = std::min<double>(landing_.end[a] - 1, move.walls[1] - move.longest_noise);
    if (!(target[a] + jump[a] >= first && target[a] + jump[a] + 1 <= last)) return 0;
    target[a] += static_cast<int>(jump[a]);
    if (a == 0) end = std::min(end, begin + static_cast<int>(last - target[0]));
  }
  const int taken =
      deposit::straight_run(branch, begin, end, jump, next_.at(target), next_.layout().stride);
  if (taken > 0) note_run(target, taken);
  return taken;
}

int Markov::move_run(const deposit::Branch& branch, int begin, int end) {
  constexpr int shortest_run = 3;
  end = std::min(end, begin + deposit::longest_run);
  const Point moved = displacement(branch, begin);
  Point jump{};
  Index target = shifted(branch.first, 0, begin);
  bool fits = true;
  for (int a = 0; fits && a < branch.dimension; ++a) {
    jump[a] = nearest(moved[a]);
    // The kernel mirrors only once.
    fits = target[a] + jump[a] > vector_landing_.begin[a] &&
           target[a] + jump[a] + 1 < vector_landing_.end[a] &&
           branch.moves[a].longest_noise <= grid_.axis(a).cells;
    if (fits) target[a] += static_cast<int>(jump[a]);
  }
  const int most = fits ? std::min(end - begin, vector_landing_.end[0] - 1 - target[0]) : 0;
  const int taken = most < shortest_run ? 0
                                        : deposit::run(branch, begin, begin + most, jump,
                                                       next_.at(target), next_.layout().stride);
  if (taken == 0) {
    move_node(branch, begin, moved);
    return 1;
  }
  note_run(target, taken);
  return taken;
}

void Markov::note_run(const Index& target, int count) {
  ++runs_[slice_];
  for (int a = 0; a < branch_.dimension; ++a) {
    reached_.begin[a] = std::min(reached_.begin[a], target[a] - 1);
    reached_.end[a] = std::max(reached_.end[a], target[a] + (a == 0 ? count : 1) + 1);
  }
}

void Markov::move_node(const deposit::Branch& branch, int i, const Point& displacement) {
  if (branch.mass[i] == 0) return;
  Index corner = shifted(branch.first, 0, i);
  Point fraction{};
  for (int a = 0; a < branch.dimension; ++a) {
    const Axis& axis = grid_.axis(a);
    double moved = displacement[a];
    if (axis.periodic()) moved = std::isfinite(moved) ? std::remainder(moved, axis.cells) : 0;
    const double whole = std::floor(moved);
    fraction[a] = moved - whole;
    corner[a] += static_cast<int>(whole);
  }
  for (int bits = 0; bits < 1 << branch.dimension; ++bits) {
    Index node = corner;
    double mass = branch.mass[i] * branch.weight;
    for (int a = 0; a < branch.dimension; ++a) {
      node[a] += bits >> a & 1;
      mass *= (bits >> a & 1) != 0 ? fraction[a] : 1 - fraction[a];
    }
    if (mass == 0) continue;
    note_run(node, 1);
    for (int a = 0; a < branch.dimension; ++a) {
      if (landing_.contains(a, node[a])) continue;
      const Block& owned = grid_.owned();
      wanted_width_[a] =
          std::max({wanted_width_[a], owned.begin[a] - node[a] + 1, node[a] - owned.end[a] + 2});
      node[a] = fold(grid_.axis(a), node[a]);
    }
    if (landing_.contains(node)) {
      next_[node] += mass;
    } else {
      far_links_.push_back(grid_.link(std::ssize(far_masses_), node, next_.layout().margin));
      far_masses_.push_back(mass);
    }
  }
}

void Markov::report() {
  for (int a = 0; a < max_axes; ++a) {
    maxima_[a] = -reached_.begin[a];
    maxima_[max_axes + a] = reached_.end[a];
    maxima_[2 * max_axes + a] = wanted_width_[a];
  }
  maxima_.back() = static_cast<double>(far_masses_.size());
  reduction_.post(runs_, maxima_);
}

/// Where mass now lies, by the reports of all ranks.
Block Markov::agree() {
  reduction_.wait();
  Block support;
  for (int a = 0; a < max_axes && maxima_[max_axes] > -maxima_[0]; ++a) {
    support.begin[a] = -static_cast<int>(maxima_[a]);
    support.end[a] = static_cast<int>(maxima_[max_axes + a]);
    const int block = grid_.whole().end[a] / grid_.ranks_along(a);
    width_[a] = std::max(width_[a], std::min(static_cast<int>(maxima_[2 * max_axes + a]), block));
  }
  return grid_.spread(support, {});
}

}  // namespace fpk
