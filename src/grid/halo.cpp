#include "grid/halo.hpp"

#include "parallel/mail.hpp"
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

/// A slab that one rank has as ghosts, and another or the same as nodes.
struct Slab {
  int rank;  ///< The other one.
  Block block;
};

/// Visits the slabs along an axis that this rank has as ghosts, or else as nodes. Any two ranks
/// list those that they share in the same order.
template <class Visitor>
void for_each_slab(const Halo& halo, int a, bool as_ghosts, Visitor&& visit) {
  const Grid& grid = halo.field->grid();
  const int width = halo.width[a];
  if (width == 0 || a >= grid.dimension()) return;
  if (grid.ranks_along(a) == 1 && !grid.axis(a).periodic()) return;
  const Block wanted = wanted_by(halo);
  Index earlier{};
  int rank_stride = 1;
  for (int b = 0; b < a; ++b) {
    earlier[b] = halo.width[b];
    rank_stride *= grid.ranks_along(b);
  }
  Block slab = grid.owned().grown(earlier).intersection(wanted);
  const std::vector<int>& starts = grid.partition()[a];
  const int own = rank() / rank_stride % grid.ranks_along(a);
  const int last = as_ghosts ? own : grid.ranks_along(a) - 1;
  for (int part = as_ghosts ? own : 0; part <= last; ++part) {
    for (const int side : {starts[part] - width, starts[part + 1]}) {
      const int end = std::min(side + width, wanted.end[a]);
      for (int ghost = std::max(side, wanted.begin[a]); ghost < end;) {
        const int node = fold(grid.axis(a), ghost);
        const auto next = std::ranges::upper_bound(starts, node);
        const int owner = static_cast<int>(next - starts.begin()) - 1;
        const int count = std::min(end - ghost, *next - node);
        slab.begin[a] = as_ghosts ? ghost : node;
        slab.end[a] = slab.begin[a] + count;
        if ((as_ghosts || owner == own) && !slab.empty())
          visit(Slab{rank() + ((as_ghosts ? owner : part) - own) * rank_stride, slab});
        ghost += count;
      }
    }
  }
}

/// Rows across x are as short as the halo is wide, and a call to copy them would cost more.
template <class Operation>
void for_each_value(Field& field, const Block& block, Operation&& operate) {
  std::size_t done = 0;
  for_each_row(block, [&](const Row& row) {
    double* values = field.at(row.first);
    for (int i = 0; i < row.count; ++i) operate(values[i], done + i);
    done += row.count;
  });
}

/// Sends nodes to their ghosts along an axis, or ghosts to their nodes, where `take` gets them.
template <class Take>
void pass(std::span<const Halo> halos, int axis, bool from_ghosts, Take&& take,
          const std::function<void()>& meanwhile = {}) {
  static Mail mail;
  mail.clear();
  for (const Halo& halo : halos) {
    for_each_slab(halo, axis, from_ghosts, [&](const Slab& slab) {
      double* out = mail.write(slab.rank, slab.block.size());
      for_each_value(*halo.field, slab.block,
                     [out](double value, std::size_t i) { out[i] = value; });
    });
    for_each_slab(halo, axis, !from_ghosts,
                  [&](const Slab& slab) { mail.expect(slab.rank, slab.block.size()); });
  }
  mail.exchange(meanwhile);
  for (const Halo& halo : halos) {
    for_each_slab(halo, axis, !from_ghosts, [&](const Slab& slab) {
      const double* in = mail.read(slab.rank, slab.block.size());
      for_each_value(*halo.field, slab.block,
                     [in, &take](double& value, std::size_t i) { take(value, in[i]); });
    });
  }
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
  const auto copy = [](double& ghost, double node) { ghost = node; };
  int last = 0;
  for (const Halo& halo : halos) last = std::max(last, halo.field->grid().dimension() - 1);
  for (int a = 0; a < last; ++a) pass(halos, a, false, copy);
  pass(halos, last, false, copy, meanwhile);
}

void fill_halos(std::span<const Halo> halos) {
  for (const Halo& halo : halos) halo.field->reserve(halo.width);
  fetch_halos(halos);
  for (const Halo& halo : halos) mirror_past_walls(halo);
}

void add_halos(std::span<const Halo> halos) {
  for (int a = 2; a >= 0; --a)
    pass(halos, a, true, [](double& node, double ghost) { node += ghost; });
}

}  // namespace fpk
