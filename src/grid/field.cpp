#include "grid/field.hpp"

#include <petscdm.h>

#include <cmath>
#include <cstdlib>
#include <new>

#include "grid/halo.hpp"
#include "grid/rows.hpp"
#include "parallel/memory.hpp"
#include "parallel/petsc.hpp"

namespace fpk {
namespace {

constexpr int cache_line = 8;  // doubles

/// Kernels take whole vectors, and so touch some values before a field and after it.
constexpr int slack = row_slack + cache_line;

bool has_dmda(const Field& field) {
  return std::ranges::max(field.layout().margin) <= field.grid().widest_stencil();
}

double* allocate(std::size_t count) {
  const std::size_t bytes = count * sizeof(double);
  const std::size_t alignment = bytes >= 4 * huge_page ? huge_page : 64;
  void* memory = nullptr;
  if (posix_memalign(&memory, alignment, bytes) != 0) throw std::bad_alloc();
  if (alignment == huge_page) prefer_huge_pages(memory, bytes);
  std::fill_n(static_cast<double*>(memory), count, 0.0);
  return static_cast<double*>(memory);
}

/// Asks for the same place some rows on. A processor does not foresee that from the ends of rows.
void prefetch_row(const Field& field, const double* place) {
  __builtin_prefetch(place + 48 * field.stride(1), 0, 2);
}

}  // namespace

void Field::Free::operator()(double* values) const {
  release_pages(values, count * sizeof(double));
  std::free(values);
}

void Field::Destroy::operator()(Vec vector) const {
  if (!petsc_has_failed()) static_cast<void>(VecDestroy(&vector));
}

/// The first owned node starts a cache line.
Field::Field(const Grid& grid, const Layout& layout)
    : grid_(&grid),
      layout_(layout),
      support_(grid.whole()),
      memory_(allocate(layout_.size + 2 * std::size_t{slack}), Free{layout_.size}),
      data_(memory_.get() + slack - layout_.offset(grid.owned().begin) % cache_line) {}

Field::Field(const Grid& grid, const Index& margin)
    : Field(grid, Layout(grid.owned(), grid.margin_for(margin))) {
  if (!std::in_range<PetscInt>(layout_.size))
    throw Error("a block with its halo is too large for PetscInt; use more ranks");
  Vec vector = nullptr;
  check(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, static_cast<PetscInt>(layout_.size), data_,
                              &vector));
  vector_.reset(vector);
  if (has_dmda(*this)) check(VecSetDM(vector, grid.bare_dm(layout_.margin[0])));
}

Vec Field::vec() {
  if (has_dmda(*this)) grid_->dm(layout_.margin[0]);
  // This drops the norms that PETSc has kept, since it does not see writes through `data`.
  double* values = nullptr;
  check(VecGetArray(vector_.get(), &values));
  check(VecRestoreArray(vector_.get(), &values));
  return vector_.get();
}

Field Field::band(const Grid& grid, int rows, const Index& margin) {
  const int first = grid.owned().begin[1];
  return {grid, Layout(grid.owned().slab(1, first, first + rows), margin)};
}

void Field::slide_to(int row, bool follows) {
  const std::ptrdiff_t pitch = stride(1);
  const std::ptrdiff_t top = layout_.offset({grid_->owned().begin[0], row - layout_.margin[1], 0});
  const std::ptrdiff_t moved = top - (top % pitch + pitch) % pitch;
  if (follows) std::copy(data() + moved, data() + layout_.size, data());
  layout_.origin -= moved;
}

void Field::reserve(const Index& width) {
  Index margin = layout_.margin;
  for (int a = 0; a < max_axes; ++a) {
    // Some slack saves a copy at each step while a wide reach creeps up.
    if (width[a] > margin[a]) margin[a] = width[a] + width[a] / 8;
  }
  if (margin == layout_.margin) return;
  Field wider(*grid_, margin);
  wider.assign(*this);
  wider.fractions_ = fractions_;
  *this = std::move(wider);
}

void Field::fill_halo(const Index& width) { fill_halos(std::array{Halo{this, width}}); }

void Field::add_halo(const Index& width) { add_halos(std::array{Halo{this, width}}); }

void Field::extrapolate_past_walls(const Block& region) {
  for (int a = 0; a < grid_->dimension(); ++a) {
    for (int side = 0; side < 2; ++side) {
      const std::ptrdiff_t outward = side == 0 ? -stride(a) : stride(a);
      for_each_row(grid_->wall(a, side).intersection(region), [&](const Row& row) {
        double* values = at(row.first);
        prefetch_row(*this, values);
        prefetch_row(*this, values + outward);
        for (int i = 0; i < row.count; ++i) {
          values[i + outward] = 2 * values[i] - values[i - outward];
        }
      });
    }
  }
}

void Field::fill(const Block& block, double value) {
  for_each_row(block, [&](const Row& row) { std::fill_n(at(row.first), row.count, value); });
}

void Field::scale(const Block& block, double factor) {
  for_each_row(block, [&](const Row& row) {
    double* values = at(row.first);
    prefetch_row(*this, values);
    for (int i = 0; i < row.count; ++i) values[i] *= factor;
  });
}

void Field::scale_walls(double factor, const Block& region) {
  for (int a = 0; a < grid_->dimension(); ++a) {
    for (int side = 0; side < 2; ++side) scale(grid_->wall(a, side).intersection(region), factor);
  }
}

void Field::scale_by_widths(bool divides) {
  if (grid_->box().is_uniform()) return scale_walls(divides ? 2 : 0.5);
  for_each_node(owned_support(), [&](const Index& node) {
    const double cells = grid_->volume(node) / grid_->cell_volume();
    (*this)[node] *= divides ? 1 / cells : cells;
  });
}

void Field::clear_around(const Block& block, const Block& keep) {
  Block rest = block;
  if (keep.intersection(block).empty()) return fill(block, 0);
  for (int a = grid_->dimension() - 1; a >= 0; --a) {
    fill(rest.slab(a, rest.begin[a], keep.begin[a]), 0);
    fill(rest.slab(a, keep.end[a], rest.end[a]), 0);
    rest = rest.slab(a, keep.begin[a], keep.end[a]);
  }
}

bool Field::support_holds() const {
  bool holds = true;
  if (support_ == grid_->whole()) return holds;
  for_each_node(grid_->owned(), [&](const Index& node) {
    holds = holds && (support_.contains(node) || (*this)[node] == 0);
  });
  return holds;
}

Bounds Field::local_bounds(const Block& region, double negligible) const {
  Block extent = owned_support().intersection(region);
  const auto vacant = [&](int axis, int layer) {
    bool found = false;
    for_each_row(extent.slab(axis, layer, layer + 1), [&](const Row& row) {
      const double* values = at(row.first);
      for (int i = 0; !found && i < row.count; ++i) found = !(std::abs(values[i]) <= negligible);
    });
    return !found;
  };
  for (int a = grid_->dimension() - 1; a >= 0; --a) {
    while (!extent.empty() && vacant(a, extent.begin[a])) ++extent.begin[a];
    while (!extent.empty() && vacant(a, extent.end[a] - 1)) --extent.end[a];
  }
  Bounds bounds{};
  for (int a = 0; a < max_axes; ++a) {
    bounds[a] = extent.empty() ? -HUGE_VAL : -extent.begin[a];
    bounds[max_axes + a] = extent.empty() ? -HUGE_VAL : extent.end[a];
  }
  return bounds;
}

Block bounded_block(const double* bounds) {
  Block block;
  for (int a = 0; a < max_axes && std::isfinite(bounds[0]); ++a) {
    block.begin[a] = -static_cast<int>(bounds[a]);
    block.end[a] = static_cast<int>(bounds[max_axes + a]);
  }
  return block;
}

void Field::assign(const Field& other) {
  assert(support_holds() && other.support_holds());
  clear_around(owned_support(), other.owned_support());
  for_each_row(other.owned_support(),
               [&](const Row& row) { std::copy_n(other.at(row.first), row.count, at(row.first)); });
  support_ = other.support_;
}

void Field::load(std::span<const double> values) {
  const Block& owned = grid_->owned();
  for_each_row(owned, [&](const Row& row) {
    std::copy_n(&values[owned.offset(row.first)], row.count, at(row.first));
  });
  support_ = grid_->whole();
}

void Field::store(std::span<double> values) const {
  const Block& owned = grid_->owned();
  for_each_row(owned, [&](const Row& row) {
    std::copy_n(at(row.first), row.count, &values[owned.offset(row.first)]);
  });
}

void Field::spread_into(Field& averages) const {
  averages.assign(*this);
  if (fractions_ == nullptr) return;
  for_each_node(grid_->owned(), [&](const Index& node) { averages[node] *= (*fractions_)[node]; });
}

const double* Field::weights(const Row& row) const {
  const double* stretches = grid_->stretches(0, row.first[0]);
  if (fractions_ == nullptr) return stretches;
  if (stretches == nullptr) return fractions_->at(row.first);
  static std::vector<double> products;
  products.resize(row.count);
  std::transform(stretches, stretches + row.count, fractions_->at(row.first), products.begin(),
                 std::multiplies());
  return products.data();
}

double Field::local_distance(const Field& other) const {
  double total = 0;
  for_each_row(grid_->owned(), [&](const Row& row) {
    const double* open = weights(row);
    const auto gap = [one = at(row.first), two = other.at(row.first), open](int i) {
      return std::abs(one[i] - two[i]) * (open != nullptr ? open[i] : 1);
    };
    double sum = 0;
    for (int i = 0; i < row.count; ++i) sum += gap(i);
    total += grid_->integrate(row, sum, gap(0), gap(row.count - 1));
  });
  return total;
}

double Field::row_integral(const Row& row) const {
  const double* values = at(row.first);
  const int last = row.count - 1;
  const double* open = weights(row);
  if (open == nullptr)
    return grid_->integrate(row, rows::sum(values, row.count), values[0], values[last]);
  return grid_->integrate(row, rows::dot(values, open, row.count), values[0] * open[0],
                          values[last] * open[last]);
}

double Field::local_integral(const Block& block) const {
  double total = 0;
  for_each_row(block.intersection(grid_->owned()),
               [&](const Row& row) { total += row_integral(row); });
  return total;
}

}  // namespace fpk
