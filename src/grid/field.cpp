#include "grid/field.hpp"

#include <sys/mman.h>

#include <cstdlib>
#include <new>

#include "grid/rows.hpp"

namespace fpk {
namespace {

double* allocate(std::size_t count) {
  constexpr std::size_t huge_page = std::size_t{2} << 20;
  const std::size_t bytes = count * sizeof(double);
  const std::size_t alignment = bytes >= 4 * huge_page ? huge_page : 64;
  void* memory = nullptr;
  if (posix_memalign(&memory, alignment, bytes) != 0) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
  if (alignment == huge_page) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
  std::fill_n(static_cast<double*>(memory), count, 0.0);
  return static_cast<double*>(memory);
}

}  // namespace

void Field::Free::operator()(double* values) const { std::free(values); }

Field::Field(const Grid& grid, const Index& margin)
    : grid_(&grid),
      layout_(grid.owned(), margin),
      support_(grid.whole()),
      values_(allocate(layout_.size + row_slack)) {}

void Field::reserve(const Index& width) {
  Index margin = layout_.margin;
  for (int a = 0; a < 3; ++a) {
    // Some slack saves a copy at each step while a wide reach creeps up.
    if (width[a] > margin[a]) margin[a] = width[a] + width[a] / 8;
  }
  if (margin == layout_.margin) return;
  Field wider(*grid_, margin);
  wider.assign(*this);
  *this = std::move(wider);
}

void Field::fill_halo(const Index& width) {
  reserve(width);
  grid_->halo(layout_.margin, width, true).fetch(data(), data());
}

void Field::add_halo(const Index& width) {
  grid_->halo(layout_.margin, width, false).add(data(), data());
}

void Field::extrapolate_past_walls() {
  for (int a = 0; a < grid_->dimension(); ++a) {
    if (grid_->axis(a).periodic()) continue;
    for (const int wall : {0, grid_->axis(a).cells}) {
      const std::ptrdiff_t outward = wall == 0 ? -stride(a) : stride(a);
      for_each_row(grid_->owned().slab(a, wall, wall + 1), [&](const Row& row) {
        double* values = at(row.first);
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
    for (int i = 0; i < row.count; ++i) values[i] *= factor;
  });
}

void Field::clear_around(const Block& block, const Block& keep) {
  Block rest = block;
  if (keep.intersection(block).empty()) return fill(block, 0);
  for (int a = 2; a >= 0; --a) {
    fill(rest.slab(a, rest.begin[a], keep.begin[a]), 0);
    fill(rest.slab(a, keep.end[a], rest.end[a]), 0);
    rest = rest.slab(a, keep.begin[a], keep.end[a]);
  }
}

void Field::assign(const Field& other) {
  for_each_row(grid_->owned(),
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

double Field::local_integral(const Block& block) const {
  double total = 0;
  for_each_row(block.intersection(grid_->owned()), [&](const Row& row) {
    const double* values = at(row.first);
    total += grid_->integrate(row, rows::sum(values, row.count), values[0], values[row.count - 1]);
  });
  return total;
}

}  // namespace fpk
