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
      // A corner comes by way of another rank's ghosts, which may lie anywhere along this axis.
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
  for (int a = grid.dimension() - 1; a >= 0; --a) {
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

/// The ghosts of a field that travel: those of a width, within a block of the grid.
struct Request {
  Field* field;
  Index width;
  Block block;
};

/// Ghosts of one block, and the nodes of one that they stand for. Both count along an axis.
struct Slab {
  Field& field;
  int reader;
  int owner;
  Block ghosts;
  Block nodes;
};

/// One stage of an exchange: that among the ranks along an axis. It carries the ghosts of the
/// earlier axes too, and all fields in one message to each rank.
class Stage {
 public:
  Stage(std::span<const Request> requests, int axis)
      : requests_(requests), grid_(requests[0].field->grid()), axis_(axis) {
    for (int b = 0; b < axis; ++b) rank_stride_ *= grid_.ranks_along(b);
    own_ = rank() / rank_stride_ % grid_.ranks_along(axis);
    for_each_slab([&](const Slab& slab) {
      if (slab.reader == own_) ghost_count_ += slab.ghosts.size();
      if (slab.owner == own_) node_count_ += slab.nodes.size();
    });
  }

  void fetch(const std::function<void()>& meanwhile) const {
    const auto [nodes, ghosts] = buffers();
    visit_rows<&Slab::owner, &Slab::nodes>(nodes, pack);
    exchange()->fetch(nodes, ghosts, 1, meanwhile);
    visit_rows<&Slab::reader, &Slab::ghosts>(
        ghosts, [](double* row, const double* line, int count) { copy_row(row, line, count); });
  }

  void add() const {
    const auto [nodes, ghosts] = buffers();
    visit_rows<&Slab::reader, &Slab::ghosts>(ghosts, pack);
    std::fill_n(nodes, node_count_, 0.0);
    exchange()->add(ghosts, nodes);
    visit_rows<&Slab::owner, &Slab::nodes>(nodes, [](double* row, const double* line, int count) {
      for (int i = 0; i < count; ++i) row[i] += line[i];
    });
  }

 private:
  /// Rows across x are as short as the halo is wide, and a call to copy them would cost more.
  static void copy_row(double* to, const double* from, int count) {
    constexpr int short_row = 16;
    if (count > short_row) {
      std::copy_n(from, count, to);
    } else {
      for (int i = 0; i < std::min(count, short_row); ++i) to[i] = from[i];
    }
  }
  static constexpr auto pack = [](const double* row, double* line, int count) {
    copy_row(line, row, count);
  };

  std::array<double*, 2> buffers() const {
    static std::vector<double> memory;
    memory.resize(std::max(memory.size(), node_count_ + ghost_count_));
    return {memory.data(), memory.data() + node_count_};
  }

  /// Those of all ranks along the axis, in an order on which they agree.
  template <class Visitor>
  void for_each_slab(Visitor&& visit) const {
    const std::vector<int>& starts = grid_.partition()[axis_];
    for (int reader = 0; reader < grid_.ranks_along(axis_); ++reader) {
      for (const auto& [field, width, block] : requests_) {
        Index earlier{};
        std::copy_n(width.begin(), axis_, earlier.begin());
        Block ghosts = grid_.owned().grown(earlier).intersection(block);
        Block nodes = ghosts;
        for (const int side : {starts[reader] - width[axis_], starts[reader + 1]}) {
          const int end = std::min(side + width[axis_], block.end[axis_]);
          for (int ghost = std::max(side, block.begin[axis_]); ghost < end;) {
            const int node = fold(grid_.axis(axis_), ghost);
            const auto next = std::ranges::upper_bound(starts, node);
            const int count = std::min(end - ghost, *next - node);
            ghosts.begin[axis_] = ghost;
            ghosts.end[axis_] = ghost += count;
            nodes.begin[axis_] = node;
            nodes.end[axis_] = node + count;
            visit(Slab{*field, reader, static_cast<int>(next - starts.begin()) - 1, ghosts, nodes});
          }
        }
      }
    }
  }

  /// Calls `visit(row, its place in the buffer, count)` for this rank's ghosts, or its nodes.
  template <int Slab::*whose, Block Slab::*which, class Visitor>
  void visit_rows(double* buffer, Visitor visit) const {
    for_each_slab([&](const Slab& slab) {
      if (slab.*whose != own_) return;
      for_each_row(slab.*which, [&](const Row& row) {
        visit(slab.field.at(row.first), std::exchange(buffer, buffer + row.count), row.count);
      });
    });
  }

  /// Ties the buffer of ghosts to those of nodes.
  std::shared_ptr<const Exchange> exchange() const {
    const auto make = [&] {
      std::vector<Exchange::Link> links;
      links.reserve(ghost_count_);
      std::vector<std::ptrdiff_t> packed(grid_.ranks_along(axis_));
      for_each_slab([&](const Slab& slab) {
        const auto count = static_cast<std::ptrdiff_t>(slab.nodes.size());
        const int owner = rank() + (slab.owner - own_) * rank_stride_;
        for (std::ptrdiff_t i = 0; slab.reader == own_ && i < count; ++i)
          links.push_back({std::ssize(links), owner, packed[slab.owner] + i});
        packed[slab.owner] += count;
      });
      return Exchange(links, node_count_);
    };
    static ExchangeCache::Key key;
    key.assign(1, axis_);
    for (const Request& request : requests_) {
      for (const Index& part : {request.width, request.block.begin, request.block.end})
        key.insert(key.end(), part.begin(), part.end());
    }
    return grid_.halo_exchanges().get(key, std::cref(make));
  }

  std::span<const Request> requests_;
  const Grid& grid_;
  int axis_;
  int rank_stride_ = 1;
  int own_ = 0;
  std::size_t ghost_count_ = 0;
  std::size_t node_count_ = 0;
};

/// Calls `visit(requests, is_last)` for each run of halos on one grid. Ghosts that matter but do
/// not travel become zeros. So do those that travel but do not matter, if they are to be `added`.
template <class Visitor>
void for_each_grid(std::span<const Halo> halos, bool added, Visitor&& visit) {
  static std::vector<Request> requests;
  while (!halos.empty()) {
    const Grid& grid = halos[0].field->grid();
    requests.clear();
    for (; !halos.empty() && &halos[0].field->grid() == &grid; halos = halos.subspan(1)) {
      Field& field = *halos[0].field;
      const Index width = exchanged_width(halos[0]);
      if (width == Index{}) continue;
      const Block wanted = wanted_by(halos[0]);
      Block block = wanted;
      for (int a = 0; halos[0].by_support && a < grid.dimension(); ++a) {
        if (!grid.axis(a).periodic())
          block = block.slab(a, field.support().begin[a], field.support().end[a]);
      }
      if (!block.empty()) block = in_tiles(grid, block);
      for_each_ghost_block(grid, width, added ? block : wanted, [&](const Block& ghosts) {
        field.clear_around(ghosts, added ? wanted : block);
      });
      if (!block.empty()) requests.push_back({&field, width, block});
    }
    visit(std::span<const Request>(requests), halos.empty());
  }
}

bool travels_along(std::span<const Request> requests, int axis) {
  return std::ranges::any_of(requests, [&](const Request& each) { return each.width[axis] > 0; });
}

/// Ghosts along x are too few in a row for a loop of their own, so they go down some rows at once.
void mirror_columns(Field& field, const Block& ghosts) {
  constexpr int tile = 16;
  const Axis& line = field.grid().axis(0);
  const std::ptrdiff_t pitch = field.stride(1);
  for_each_row(ghosts.slab(1, ghosts.begin[1], ghosts.begin[1] + 1), [&](const Row& plane) {
    for (Index first = plane.first; first[1] < ghosts.end[1]; first[1] += tile) {
      const int rows = std::min(tile, ghosts.end[1] - first[1]);
      double* out = field.at(first);
      for (int x = first[0]; x < ghosts.end[0]; ++x, ++out) {
        const bool once = x >= -line.cells && x <= 2 * line.cells;
        const double* in = out + ((once ? (x < 0 ? -x : 2 * line.cells - x) : fold(line, x)) - x);
        for (int j = 0; j < rows; ++j) out[j * pitch] = in[j * pitch];
      }
    }
  });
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
  const auto locally = [&] {
    [[maybe_unused]] const RankLocal local;
    meanwhile();
  };
  for_each_grid(halos, false, [&](std::span<const Request> requests, bool is_last) {
    for (int a = 0; a < max_axes; ++a) {
      if (!travels_along(requests, a)) continue;
      const Grid& grid = requests[0].field->grid();
      const bool waits =
          meanwhile && is_last && a + 1 == grid.dimension() && grid.ranks_along(a) > 1;
      Stage(requests, a).fetch(waits ? std::function<void()>(std::cref(locally)) : nullptr);
    }
  });
}

void fill_halos(std::span<const Halo> halos) {
  for (const Halo& halo : halos) halo.field->reserve(halo.width);
  fetch_halos(halos);
  for (const Halo& halo : halos) mirror_past_walls(halo);
}

void add_halos(std::span<const Halo> halos) {
  assert(std::ranges::none_of(halos, &Halo::by_support));
  for_each_grid(halos, true, [](std::span<const Request> requests, bool /*is_last*/) {
    for (int a = max_axes - 1; a >= 0; --a) {
      if (travels_along(requests, a)) Stage(requests, a).add();
    }
  });
}

}  // namespace fpk
