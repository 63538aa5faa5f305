#include "linear/lattice.hpp"

#include "parallel/session.hpp"

namespace fpk {
namespace {

std::array<bool, 3> periodic_axes(const Grid& grid) {
  std::array<bool, 3> periodic{};
  for (int a = 0; a < grid.dimension(); ++a) periodic[a] = grid.axis(a).periodic();
  return periodic;
}

Point spacings(const Grid& grid) {
  Point spacing{};
  for (int a = 0; a < grid.dimension(); ++a) spacing[a] = grid.axis(a).spacing();
  return spacing;
}

/// An empty block counts as one node, so that no two offsets have the same stride.
Block with_margin(Block block, const Index& margin) {
  for (int a = 0; a < 3; ++a) block.end[a] = std::max(block.end[a], block.begin[a] + 1);
  return block.grown(margin);
}

int wrapped(int index, int count) { return (index % count + count) % count; }

}  // namespace

Lattice::Lattice(const Grid& grid, int margin)
    : Lattice(grid.partition(), periodic_axes(grid), spacings(grid), grid.on_all_axes(margin)) {}

Lattice::Lattice(Partition starts, const std::array<bool, 3>& periodic, const Point& spacing,
                 const Index& margin)
    : starts_(std::move(starts)),
      periodic_(periodic),
      spacing_(spacing),
      margin_(margin),
      block_(block_of(rank())),
      padded_(with_margin(block_, margin)),
      owns_(padded_.size()) {
  for_each_node(block_,
                [&](const Index& node) { owns_[owned_places_.emplace_back(place(node))] = 1; });
  link_ghosts();
}

Block Lattice::block_of(int rank) const {
  Block block = Block::of({});
  for (int a = 0; a < 3; ++a) {
    const int parts = static_cast<int>(starts_[a].size()) - 1;
    block.begin[a] = starts_[a][rank % parts];
    block.end[a] = starts_[a][rank % parts + 1];
    rank /= parts;
  }
  return block;
}

void Lattice::link_ghosts() {
  if (rank_count() == 1 && periodic_ == std::array<bool, 3>{}) return;
  std::vector<Exchange::Link> links;
  for_each_node(padded_, [&](const Index& ghost) {
    if (block_.contains(ghost)) return;
    Index node{};
    int owner = 0;
    for (int a = 2; a >= 0; --a) {
      node[a] = wrapped(ghost[a], count(a));
      if (node[a] != ghost[a] && !periodic_[a]) return;
      owner = owner * static_cast<int>(starts_[a].size() - 1) +
              static_cast<int>(std::ranges::upper_bound(starts_[a], node[a]) - starts_[a].begin()) -
              1;
    }
    links.push_back({place(ghost), owner, with_margin(block_of(owner), margin_).offset(node)});
  });
  ghosts_.emplace(links, padded_.size());
}

void Lattice::fetch(std::span<double> lines) const {
  if (ghosts_)
    ghosts_->fetch(lines.data(), lines.data(), static_cast<int>(lines.size() / places()));
}

void Lattice::add(std::span<double> lines) const {
  if (ghosts_) ghosts_->add(lines.data(), lines.data(), static_cast<int>(lines.size() / places()));
}

std::unique_ptr<Lattice> Lattice::coarsened(const std::array<bool, 3>& axes) const {
  Partition starts = starts_;
  Point spacing = spacing_;
  Index margin = margin_;
  for (int a = 0; a < 3; ++a) {
    if (!axes[a]) continue;
    for (int& start : starts[a])
      start = start == count(a) && !periodic_[a] ? start / 2 + 1 : (start + 1) / 2;
    spacing[a] *= 2;
    margin[a] = std::min(margin[a], (margin[a] + 3) / 2);
  }
  return std::unique_ptr<Lattice>(new Lattice(std::move(starts), periodic_, spacing, margin));
}

std::vector<std::vector<Lattice::Parent>> Lattice::parents(const Lattice& coarse) const {
  std::vector<std::vector<Parent>> all(padded_.size());
  for_each_node(padded_, [&](const Index& node) {
    Block around = Block::of({});
    for (int a = 0; a < 3; ++a) {
      const int index = wrapped(node[a], count(a));
      if (index != node[a] && !periodic_[a]) return;
      const bool halved = coarse.count(a) < count(a);
      const bool last = !periodic_[a] && index + 1 == count(a);
      const int turns = (node[a] - index) / count(a) * coarse.count(a);
      around.begin[a] = turns + (halved ? (index + (last ? 1 : 0)) / 2 : index);
      around.end[a] = turns + (halved ? (index + 1) / 2 : index) + 1;
    }
    for_each_node(around.intersection(coarse.padded_), [&](const Index& parent) {
      all[place(node)].push_back({coarse.place(parent), 1 / static_cast<double>(around.size())});
    });
  });
  return all;
}

}  // namespace fpk
