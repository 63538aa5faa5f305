#include "grid/halo.hpp"

#include <cassert>

#include "grid/rows.hpp"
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

/// The part of a slab that travels. Round a periodic axis, ghosts and nodes lie in different
/// places.
Block sent_part(const Halo& halo, Block slab) {
  const Grid& grid = halo.field->grid();
  const Block& support = halo.field->support();
  for (int a = 0; halo.by_support && a < grid.dimension(); ++a) {
    if (!grid.axis(a).periodic()) slab = slab.slab(a, support.begin[a], support.end[a]);
  }
  return slab;
}

/// Rows across x are as short as the halo is wide, and a call to copy them would cost more.
void copy_row(double* to, const double* from, int count) {
  constexpr int short_row = 16;
  if (count > short_row) {
    std::copy_n(from, count, to);
  } else {
    for (int i = 0; i < std::min(count, short_row); ++i) to[i] = from[i];
  }
}

void add_row(double* to, const double* from, int count) {
  for (int i = 0; i < count; ++i) to[i] += from[i];
}

void pack(const Field& field, const Block& block, double* out) {
  for_each_row(block, [&](const Row& row) {
    copy_row(std::exchange(out, out + row.count), field.at(row.first), row.count);
  });
}

bool has_neighbours(std::span<const Halo> halos, int axis) {
  return std::ranges::any_of(halos, [axis](const Halo& halo) {
    const Grid& grid = halo.field->grid();
    return halo.width[axis] > 0 && axis < grid.dimension() &&
           (grid.ranks_along(axis) > 1 || grid.axis(axis).periodic());
  });
}

void fetch_along(std::span<const Halo> halos, int axis, const std::function<void()>& meanwhile) {
  if (!has_neighbours(halos, axis)) return;
  static Mail::Boxes boxes;
  Mail mail(boxes);
  for (const Halo& halo : halos) {
    for_each_slab(halo, axis, false, [&](const Slab& slab) {
      const Block block = sent_part(halo, slab.block);
      pack(*halo.field, block, mail.write(slab.rank, block.size()));
    });
    for_each_slab(halo, axis, true, [&](const Slab& slab) {
      mail.expect(slab.rank, sent_part(halo, slab.block).size());
    });
  }
  mail.exchange(meanwhile);
  for (const Halo& halo : halos) {
    for_each_slab(halo, axis, true, [&](const Slab& slab) {
      const Block block = sent_part(halo, slab.block);
      if (block != slab.block) halo.field->clear_around(slab.block, block);
      const double* in = mail.read(slab.rank, block.size());
      for_each_row(block, [&](const Row& row) {
        copy_row(halo.field->at(row.first), std::exchange(in, in + row.count), row.count);
      });
    });
  }
}

/// Without the columns at either end that hold just zeros.
Block trimmed(const Field& field, const Block& block) {
  int begin = block.extent(0);
  int end = 0;
  for_each_row(block, [&](const Row& row) {
    const auto [first, last] = rows::significant(field.at(row.first), row.count, 0);
    if (first == last) return;
    begin = std::min(begin, first);
    end = std::max(end, last);
  });
  return block.slab(0, block.begin[0] + begin, block.begin[0] + std::max(begin, end));
}

/// Each slab is sent as the range of columns that hold anything, and then those.
void add_along(std::span<const Halo> halos, int axis) {
  if (!has_neighbours(halos, axis)) return;
  constexpr std::size_t header = 2;
  static Mail::Boxes boxes;
  Mail mail(boxes);
  for (const Halo& halo : halos) {
    for_each_slab(halo, axis, true, [&](const Slab& slab) {
      const Block block = trimmed(*halo.field, slab.block);
      double* out = mail.write(slab.rank, header + block.size(), slab.block.size() - block.size());
      *out++ = block.begin[0] - slab.block.begin[0];
      *out++ = block.empty() ? 0 : block.extent(0);
      pack(*halo.field, block, out);
    });
    for_each_slab(halo, axis, false,
                  [&](const Slab& slab) { mail.expect(slab.rank, header + slab.block.size()); });
  }
  mail.exchange();
  for (const Halo& halo : halos) {
    for_each_slab(halo, axis, false, [&](const Slab& slab) {
      const double* columns = mail.read(slab.rank, header);
      const int first = slab.block.begin[0] + static_cast<int>(columns[0]);
      const Block block = slab.block.slab(0, first, first + static_cast<int>(columns[1]));
      const double* in = mail.read(slab.rank, block.size());
      for_each_row(block, [&](const Row& row) {
        add_row(halo.field->at(row.first), std::exchange(in, in + row.count), row.count);
      });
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
  int last = 0;
  for (const Halo& halo : halos) last = std::max(last, halo.field->grid().dimension() - 1);
  for (int a = 0; a < last; ++a) fetch_along(halos, a, {});
  fetch_along(halos, last, meanwhile);
}

void fill_halos(std::span<const Halo> halos) {
  for (const Halo& halo : halos) halo.field->reserve(halo.width);
  fetch_halos(halos);
  for (const Halo& halo : halos) mirror_past_walls(halo);
}

void add_halos(std::span<const Halo> halos) {
  assert(std::ranges::none_of(halos, &Halo::by_support));
  for (int a = 2; a >= 0; --a) add_along(halos, a);
}

}  // namespace fpk
