#include "linear/star_matrix.hpp"

#include "grid/rows.hpp"

namespace fpk {
namespace {

/// A product adds all its terms to so many rows while they are in the cache.
constexpr int piece = 1024;

/// x[k] = known[k] - factor[k] x[k - 1], where k counts in steps of `way` from a node without a
/// predecessor. Two nodes at a time halve the chain of operations that wait for each other.
template <class Known, class Factor>
void substitute(double* x, int way, int count, Known known, Factor factor) {
  double last = 0;
  int i = 0;
  for (; count > 1; count -= 2, i += 2 * way) {
    const double first = known(i);
    const double one = factor(i);
    const double two = factor(i + way);
    const double second = known(i + way) - two * first;
    x[i] = first - one * last;
    x[i + way] = last = second + two * one * last;
  }
  if (count == 1) x[i] = known(i) - factor(i) * last;
}

}  // namespace

StarMatrix::StarMatrix(const Grid& grid)
    : grid_(grid),
      size_(static_cast<int>(grid.owned().size())),
      diagonal_(size_),
      inverse_pivots_(size_),
      row_(grid.owned().extent(0)) {
  const Block& owned = grid.owned();
  for (int a = 0; a < grid.dimension(); ++a) {
    strides_[a] = static_cast<int>(owned.offset(shifted(owned.begin, a, 1)));
    before_[a].resize(size_);
    after_[a].resize(size_);
    if (grid.ranks_along(a) == 1 && !grid.axis(a).periodic()) continue;
    if (!spill_) spill_.emplace(grid, grid.on_all_axes(1));
    for (int side = 0; side < 2; ++side) {
      if (!grid.wall(a, side).empty()) continue;
      const int layer = side == 0 ? owned.begin[a] : owned.end[a] - 1;
      for_each_node(owned.slab(a, layer, layer + 1), [&](const Index& node) {
        crossings_.push_back(
            {owned.offset(node), node, shifted(node, a, 2 * side - 1), 2 * a + side});
      });
    }
  }
}

void StarMatrix::set(std::span<const double> entries) {
  const Block& owned = grid_.owned();
  const auto sent = [&](int direction) {
    return &entries[std::size_t{1} * (1 + direction) * size_];
  };
  std::copy_n(entries.begin(), size_, diagonal_.begin());
  for (int a = 0; a < grid_.dimension(); ++a) {
    for_each_row(owned.slab(a, owned.begin[a], owned.end[a] - 1), [&](const Row& row) {
      const std::ptrdiff_t at = owned.offset(row.first);
      std::copy_n(sent(2 * a) + at + strides_[a], row.count, &after_[a][at]);
      std::copy_n(sent(2 * a + 1) + at, row.count, &before_[a][at + strides_[a]]);
    });
  }
  for (Crossing& crossing : crossings_) crossing.entry = sent(crossing.direction)[crossing.from];
}

void StarMatrix::multiply(const double* x, double* product) {
  for (int begin = 0; begin < size_; begin += piece) {
    const int end = std::min(size_, begin + piece);
    const auto add = [&](const double* base, const std::vector<double>& entries, int away) {
      const int from = std::max(begin, -away);
      const int count = std::min(end, size_ - away) - from;
      if (count > 0)
        rows::add_product(product + from, base != nullptr ? base + from : nullptr, 1,
                          &entries[from], x + from + away, count);
    };
    add(nullptr, diagonal_, 0);
    for (int a = 0; a < grid_.dimension(); ++a) {
      add(product, before_[a], -strides_[a]);
      add(product, after_[a], strides_[a]);
    }
  }
  if (!spill_) return;
  Field& spill = *spill_;
  for (const Crossing& crossing : crossings_)
    spill[crossing.ghost] = crossing.entry * x[crossing.from];
  spill.add_halo(grid_.on_all_axes(1));
  for (const Crossing& crossing : crossings_)
    product[crossing.from] += std::exchange(spill[crossing.node], 0);
}

/// On a star, elimination without fill changes only the diagonal.
void StarMatrix::factorise() {
  const int length = grid_.owned().extent(0);
  for (int at = 0; at < size_; at += length) {
    double* pivots = &inverse_pivots_[at];
    std::copy_n(&diagonal_[at], length, pivots);
    for (int a = 1; a < grid_.dimension() && at >= strides_[a]; ++a) {
      rows::add_product(row_.data(), nullptr, 1, &before_[a][at], &after_[a][at - strides_[a]],
                        length);
      rows::add_product(pivots, pivots, -1, row_.data(), pivots - strides_[a], length);
    }
    pivots[0] = 1 / pivots[0];
    for (int i = 1; i < length; ++i)
      pivots[i] = 1 / (pivots[i] - before_[0][at + i] * after_[0][at + i - 1] * pivots[i - 1]);
  }
}

void StarMatrix::precondition(const double* residual, double* x) {
  const int length = grid_.owned().extent(0);
  double* sum = row_.data();
  for (int at = 0; at < size_; at += length) {
    const double* known = residual + at;
    for (int a = 1; a < grid_.dimension() && at >= strides_[a]; ++a)
      rows::add_product(sum, std::exchange(known, sum), -1, &before_[a][at], x + at - strides_[a],
                        length);
    const double* inverse = &inverse_pivots_[at];
    const double* entries = &before_[0][at];
    substitute(
        x + at, 1, length, [=](int i) { return inverse[i] * known[i]; },
        [=](int i) { return inverse[i] * entries[i]; });
  }
  for (int at = size_ - length; at >= 0; at -= length) {
    rows::fill(sum, 0, length);
    for (int a = 1; a < grid_.dimension() && at + strides_[a] < size_; ++a)
      rows::add_product(sum, sum, 1, &after_[a][at], x + at + strides_[a], length);
    const int last = at + length - 1;
    const double* inverse = &inverse_pivots_[last];
    const double* entries = &after_[0][last];
    const double* later = sum + length - 1;
    double* out = x + last;
    substitute(
        out, -1, length, [=](int i) { return out[i] - inverse[i] * later[i]; },
        [=](int i) { return inverse[i] * entries[i]; });
  }
}

}  // namespace fpk
