#pragma once

#include <array>
#include <optional>
#include <span>
#include <vector>

#include "grid/geometry.hpp"

namespace fpk {

/// How a grid is cut into blocks: per axis, the first node of each block, and the end.
using Partition = std::array<std::vector<int>, max_axes>;

/// The ranks along each of three axes with the smallest cuts between blocks, if every rank can get
/// a node. PETSc's own choice gives up on some grids that do fit, such as 3 x 20 nodes on 7 ranks.
/// It keeps those of `fixed` that are not 0.
std::optional<Index> arrange_ranks(const Index& nodes, int ranks, const Index& fixed = {});

/// No block of a balanced partition is more than this many times as large as an even one.
inline constexpr double largest_stretch = 1.75;

/// The most nodes of `work` that one block holds. A node counts once for each region that has it.
double heaviest_load(const Partition& partition, std::span<const Block> work);

/// Moves the cuts so that, along each axis, the slab with the most of `work` has as little as it
/// can.
void balance(Partition& partition, std::span<const Block> work);

}  // namespace fpk
