#include "grid/grid.hpp"

#include <fmt/format.h>

#include <charconv>
#include <limits>

#include "parallel/error.hpp"
#include "parallel/options.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

Index nodes_of(const Box& box) {
  Index nodes = Block::of({}).end;
  for (int a = 0; a < box.dimension(); ++a) nodes[a] = box.axes[a].nodes();
  return nodes;
}

/// The ranks per axis that the user has asked PETSc for, and 0 where the choice is left.
Index requested_ranks() {
  Index ranks{};
  for (int a = 0; a < spatial_axes; ++a) {
    const std::string name = "-da_processors_" + Box().names[a];
    const std::optional<std::string> text = option_value(name);
    if (!text || *text == "-1" || *text == "PETSC_DECIDE") continue;
    const char* end = text->data() + text->size();
    if (std::from_chars(text->data(), end, ranks[a]).ptr != end || ranks[a] < 1)
      throw InputError(fmt::format("{} must be a positive whole number, not '{}'", name, *text));
  }
  return ranks;
}

Index ranks_per_axis(const Box& box) {
  const int unspread = std::max(0, box.dimension() - spatial_axes);
  Index nodes = nodes_of(box);
  std::shift_left(nodes.begin(), nodes.end(), unspread);
  const Index requested = requested_ranks();
  if (const std::optional<Index> ranks = arrange_ranks(nodes, rank_count(), requested)) {
    Index all = Block::of({}).end;
    std::copy_n(ranks->begin(), spatial_axes, all.begin() + unspread);
    return all;
  }
  if (arrange_ranks(nodes, rank_count())) {
    std::string options;
    for (int a = 0; a < spatial_axes; ++a) {
      if (requested[a] > 0)
        options += fmt::format(" -da_processors_{} {}", Box().names[a], requested[a]);
    }
    throw InputError(fmt::format(
        "the grid ({}) cannot be cut for {} rank(s) with{}; the ranks along its axes must "
        "multiply to that number, and each needs a node",
        describe(box), rank_count(), options));
  }
  int fewer = rank_count();
  while (!arrange_ranks(nodes, fewer)) --fewer;
  throw InputError(
      fmt::format("{} ranks are more than the grid ({}) can take; use {} ranks or more cells",
                  rank_count(), describe(box), fewer));
}

}  // namespace

Layout::Layout(const Block& owned, const Index& margin_width) : margin(margin_width) {
  const Block window = owned.grown(margin);
  stride[0] = 1;
  for (int a = 1; a < max_axes; ++a) stride[a] = stride[a - 1] * window.extent(a - 1);
  origin = window.offset({});
  size = window.size();
}

void Grid::check_fits(const Box& box) {
  if (node_count(box) > static_cast<double>(std::numeric_limits<PetscInt>::max())) {
    throw InputError(fmt::format(
        "the grid is too large: {} has {:.3g} nodes, more than the {}-bit PetscInt can number; "
        "use fewer cells, or a PETSc built with --with-64-bit-indices",
        describe(box), node_count(box), 8 * sizeof(PetscInt)));
  }
  ranks_per_axis(box);
}

Grid::Grid(const Box& box, const Partition* partition, NodeValues values)
    : box_(box), values_(values) {
  check_fits(box);
  whole_.end = nodes_of(box);
  const Index& nodes = whole_.end;
  const Index parts = ranks_per_axis(box);
  widest_stencil_ = dimension() <= spatial_axes ? nodes[0] : 0;
  int place = rank();
  for (int a = 0; a < max_axes; ++a) {
    for (int part = 0; part <= parts[a]; ++part) {
      starts_[a].push_back(partition != nullptr
                               ? (*partition)[a].at(part)
                               : nodes[a] / parts[a] * part + std::min(part, nodes[a] % parts[a]));
    }
    owned_.begin[a] = starts_[a][place % parts[a]];
    owned_.end[a] = starts_[a][place % parts[a] + 1];
    place /= parts[a];
    for (int part = 0; a < dimension() && part < parts[a]; ++part)
      widest_stencil_ = std::min(widest_stencil_, starts_[a][part + 1] - starts_[a][part]);
  }
  for (int a = 0; a < dimension(); ++a) {
    cell_volume_ *= axis(a).spacing();
    cells_per_length_[a] = 1 / axis(a).spacing();
    walled_[a] = !axis(a).periodic();
    if (!axis(a).grid.is_uniform()) measure_cells(a);
  }
}

void Grid::measure_cells(int a) {
  double before = gap_after(axis(a), owned_.begin[a] - measured_ghosts - 1);
  for (int i = owned_.begin[a] - measured_ghosts; i < owned_.end[a] + measured_ghosts; ++i) {
    const double gap = gaps_[a].emplace_back(gap_after(axis(a), i));
    stretches_[a].push_back((std::exchange(before, gap) + gap) / 2);
  }
}

double Grid::field_bytes(const Index& margin) const {
  return sizeof(double) * static_cast<double>(Layout(owned_, margin_for(margin)).size);
}

Index Grid::margin_for(const Index& width) const {
  const int widest = std::ranges::max(width);
  return widest <= widest_stencil_ ? on_all_axes(widest) : width;
}

Index Grid::on_all_axes(int width) const {
  Index widths{};
  std::fill_n(widths.begin(), dimension(), width);
  return widths;
}

Point Grid::position(const Index& node) const {
  Point point{};
  for (int a = 0; a < dimension(); ++a) point[a] = axis(a).coordinate(node[a]);
  return point;
}

double Grid::integrate(const Row& row, double sum, double first, double last) const {
  if (walled_[0] && row.first[0] == 0) sum -= 0.5 * first;
  if (walled_[0] && row.first[0] + row.count == whole_.end[0]) sum -= 0.5 * last;
  return sum * cell_volume_ * cross_section(row.first);
}

Block Grid::spread(const Block& region, const Index& width) const {
  if (region.empty()) return {};
  Block result = region.grown(width);
  for (int a = 0; a < dimension(); ++a) {
    if (!walled_[a] && (result.begin[a] < 0 || result.end[a] > whole_.end[a])) {
      result.begin[a] = 0;
      result.end[a] = whole_.end[a];
    }
  }
  return result.intersection(whole_);
}

std::pair<int, Block> Grid::owner(const Index& node) const {
  Block block;
  int owner = 0;
  for (int a = max_axes - 1; a >= 0; --a) {
    const auto next = std::upper_bound(starts_[a].begin(), starts_[a].end(), node[a]);
    block.begin[a] = *(next - 1);
    block.end[a] = *next;
    owner = owner * ranks_along(a) + static_cast<int>(next - starts_[a].begin()) - 1;
  }
  return {owner, block};
}

Exchange::Link Grid::link(std::ptrdiff_t leaf, Index node, const Index& margin) const {
  for (int a = 0; a < dimension(); ++a) node[a] = fold(axis(a), node[a]);
  const auto [rank, block] = owner(node);
  return {leaf, rank, Layout(block, margin).offset(node)};
}

}  // namespace fpk
