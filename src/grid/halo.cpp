#include "grid/halo.hpp"

#include <cassert>

#include "parallel/session.hpp"

namespace fpk {
namespace {

/// The nodes and ghosts that matter to a halo.
Block wanted_by(const Halo& halo) {
  const Grid& grid = halo.field->grid();
  if (halo.region.empty()) return {};
  Block wanted = halo.region.grown(halo.width);
  for (int a = 0; a < grid.dimension(); ++a) {
    const int nodes = grid.whole().end[a];
    if (!grid.axis(a).periodic()) {
      wanted = wanted.slab(a, 0, nodes);
    } else if (wanted.begin[a] < 0 || wanted.end[a] > nodes) {
      wanted.begin[a] = -halo.width[a];
      wanted.end[a] = nodes + halo.width[a];
    }
  }
  return wanted;
}

/// Visits blocks that cover this rank's ghosts of that width within `wanted`.
template <class Visitor>
void for_each_ghost_block(const Grid& grid, const Index& width, const Block& wanted,
                          Visitor&& visit) {
  const Block& owned = grid.owned();
  Block rest = owned.grown(width).intersection(wanted);
  for (int a = 2; a >= 0; --a) {
    visit(rest.slab(a, rest.begin[a], owned.begin[a]));
    visit(rest.slab(a, owned.end[a], rest.end[a]));
    rest = rest.slab(a, owned.begin[a], owned.end[a]);
  }
}

/// The width of a halo, without the axes on which all ghosts are past a wall.
Index exchanged_width(const Halo& halo) {
  const Grid& grid = halo.field->grid();
  Index width{};
  for (int a = 0; a < grid.dimension(); ++a) {
    if (grid.ranks_along(a) > 1 || grid.axis(a).periodic()) width[a] = halo.width[a];
  }
  return width;
}

/// Grows a block to whole tiles, so that a region that moves seldom needs a new exchange.
Block in_tiles(const Grid& grid, Block block) {
  constexpr int least_tile = 16;
  constexpr int most_tiles = 32;
  for (int a = 0; a < grid.dimension(); ++a) {
    const int nodes = grid.whole().end[a];
    const int tile = std::max(least_tile, nodes / most_tiles);
    if (block.begin[a] < 0) continue;
    block.begin[a] -= block.begin[a] % tile;
    block.end[a] += std::min(nodes - block.end[a], (tile - block.end[a] % tile) % tile);
  }
  return block;
}

/// Ties the ghosts in a block of the grid to their nodes.
std::shared_ptr<const Exchange> exchange_for(const Field& field, const Index& width,
                                             const Block& block) {
  const Grid& grid = field.grid();
  const Layout& layout = field.layout();
  const auto make = [&] {
    std::vector<Exchange::Link> links;
    for_each_ghost_block(grid, width, block, [&](const Block& ghosts) {
      for_each_node(ghosts, [&](const Index& ghost) {
        links.push_back(grid.link(layout.offset(ghost), ghost, layout.margin));
      });
    });
    return Exchange(links, layout.size);
  };
  ExchangeCache::Key key{};
  int* next = key.data();
  for (const Index& part : {width, layout.margin, block.begin, block.end})
    next = std::copy(part.begin(), part.end(), next);
  return grid.halo_exchanges().get(key, std::cref(make));
}

/// Starts the first halo, and the others while that is on its way.
void fetch_in_turn(std::span<const Halo> halos, const std::function<void()>& meanwhile) {
  if (halos.empty()) {
    [[maybe_unused]] const RankLocal local;
    if (meanwhile) meanwhile();
    return;
  }
  const auto fetch_others = [&] { fetch_in_turn(halos.subspan(1), meanwhile); };
  const Halo& halo = halos.front();
  Field& field = *halo.field;
  const Grid& grid = field.grid();
  const Index width = exchanged_width(halo);
  if (width == Index{}) return fetch_others();
  const Block wanted = wanted_by(halo);
  Block fetched = wanted;
  for (int a = 0; halo.by_support && a < grid.dimension(); ++a) {
    if (!grid.axis(a).periodic())
      fetched = fetched.slab(a, field.support().begin[a], field.support().end[a]);
  }
  if (!fetched.empty()) fetched = in_tiles(grid, fetched);
  for_each_ghost_block(grid, width, wanted,
                       [&](const Block& ghosts) { field.clear_around(ghosts, fetched); });
  if (fetched.empty()) return fetch_others();
  exchange_for(field, width, fetched)
      ->fetch(field.data(), field.data(), 1, std::cref(fetch_others));
}

/// Ghosts along x are too few in a row for a loop of their own, so they go down some rows at once.
void mirror_columns(Field& field, const Block& ghosts) {
  constexpr int tile = 16;
  const Axis& line = field.grid().axis(0);
  const std::ptrdiff_t pitch = field.stride(1);
  for (Index first = ghosts.begin; first[2] < ghosts.end[2]; ++first[2]) {
    for (first[1] = ghosts.begin[1]; first[1] < ghosts.end[1]; first[1] += tile) {
      const int rows = std::min(tile, ghosts.end[1] - first[1]);
      double* out = field.at(first);
      for (int x = first[0]; x < ghosts.end[0]; ++x, ++out) {
        const bool once = x >= -line.cells && x <= 2 * line.cells;
        const double* in = out + ((once ? (x < 0 ? -x : 2 * line.cells - x) : fold(line, x)) - x);
        for (int j = 0; j < rows; ++j) out[j * pitch] = in[j * pitch];
      }
    }
  }
}

void mirror(Field& field, int axis, const Block& ghosts) {
  if (ghosts.empty()) return;
  if (axis == 0) return mirror_columns(field, ghosts);
  for_each_row(ghosts, [&](const Row& row) {
    const int image = fold(field.grid().axis(axis), row.first[axis]);
    std::copy_n(field.at(shifted(row.first, axis, image - row.first[axis])), row.count,
                field.at(row.first));
  });
}

/// The image of a ghost is never further from the block than the ghost, so it has been fetched.
void mirror_past_walls(const Halo& halo) {
  const Grid& grid = halo.field->grid();
  const Block read = halo.region.intersection(grid.owned());
  if (read.empty()) return;
  const Block window = read.grown(halo.width);
  Block filled = window;
  for (int a = 0; a < grid.dimension(); ++a) {
    if (!grid.axis(a).periodic()) filled = filled.slab(a, 0, grid.whole().end[a]);
  }
  for (int a = 0; a < grid.dimension(); ++a) {
    const Block inside = filled;
    filled.begin[a] = window.begin[a];
    filled.end[a] = window.end[a];
    mirror(*halo.field, a, filled.slab(a, window.begin[a], inside.begin[a]));
    mirror(*halo.field, a, filled.slab(a, inside.end[a], window.end[a]));
  }
}

}  // namespace

void fetch_halos(std::span<const Halo> halos, const std::function<void()>& meanwhile) {
  const auto in_slabs = [](const Halo& halo) {
    const Grid& grid = halo.field->grid();
    return grid.ranks_along(grid.dimension() - 1) == rank_count();
  };
  const bool overlaps = rank_count() > 1 && std::ranges::all_of(halos, in_slabs);
  fetch_in_turn(halos, overlaps ? meanwhile : nullptr);
}

void fill_halos(std::span<const Halo> halos) {
  for (const Halo& halo : halos) halo.field->reserve(halo.width);
  fetch_halos(halos);
  for (const Halo& halo : halos) mirror_past_walls(halo);
}

void add_halos(std::span<const Halo> halos) {
  if (halos.empty()) return;
  const auto add_others = [&] { add_halos(halos.subspan(1)); };
  const Halo& halo = halos.front();
  assert(!halo.by_support);
  const Index width = exchanged_width(halo);
  if (width == Index{}) return add_others();
  Field& field = *halo.field;
  exchange_for(field, width, wanted_by(halo))
      ->add(field.data(), field.data(), 1, std::cref(add_others));
}

}  // namespace fpk
