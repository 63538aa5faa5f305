#include "linear/stencil.hpp"

#include <cmath>

#include "parallel/memory.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr int lags = 2 * Stencil::longest_lag + 1;

void add_scaled(double* __restrict sum, double factor, const double* values, int count) {
  for (int n = 0; n < count; ++n) sum[n] += factor * values[n];
}

}  // namespace

Stencil::Stencil(const Lattice& lattice, int levels, int fields, int columns)
    : lattice_(lattice),
      levels_(levels),
      fields_(fields),
      columns_(columns),
      reach_(-lattice.stride(lattice.offsets().begin)),
      numbers_(fields * columns),
      temporal_numbers_(fields * lags, -1) {}

int Stencil::append(Entry entry) {
  resize_large(entries_.emplace_back(std::move(entry)).values,
               std::size_t{1} * lattice_.places() * levels_);
  return static_cast<int>(entries_.size()) - 1;
}

int Stencil::add_spatial(int row, int column, int stride) {
  std::vector<int>& known = numbers_[row * columns_ + column];
  known.resize(2 * reach_ + 1, -1);
  return known[stride + reach_] = append({row, column, stride, false, 0, {}});
}

int Stencil::temporal(int row, int lag) {
  int& number = temporal_numbers_[row * lags + lag + longest_lag];
  if (number < 0) number = append({row, row, 0, true, lag, {}});
  return number;
}

bool Stencil::has(int row, int column, int stride) const {
  const std::vector<int>& known = numbers_[row * columns_ + column];
  return !known.empty() && known[stride + reach_] >= 0;
}

template <class Visitor>
void Stencil::for_each_kind(Visitor&& visit) const {
  std::vector<Index> offsets;
  for_each_node(lattice_.offsets(), [&](const Index& offset) { offsets.push_back(offset); });
  for (int pair = 0; pair < fields_ * columns_; ++pair) {
    for (const Index& offset : offsets) visit(pair / columns_, pair % columns_, offset);
  }
}

void Stencil::clear() {
  for (Entry& entry : entries_) std::ranges::fill(entry.values, 0);
}

void Stencil::complete() {
  std::vector<double> used;
  for (const int number : temporal_numbers_) used.push_back(number >= 0 ? 1 : 0);
  for_each_kind([&](int row, int column, const Index& offset) {
    used.push_back(has(row, column, lattice_.stride(offset)) ? 1 : 0);
  });
  reduce({}, used);
  auto next = used.begin();
  for (int k = 0; k < fields_ * lags; ++k) {
    if (*next++ > 0) lattice_.add(entries_[temporal(k / lags, k % lags - longest_lag)].values);
  }
  for_each_kind([&](int row, int column, const Index& offset) {
    if (*next++ > 0) lattice_.add(entries_[spatial(row, column, lattice_.stride(offset))].values);
  });
}

/// With one level, the loops run along space.
void Stencil::multiply_steady(std::span<const double> vector, std::span<double> product) const {
  const std::size_t fields = fields_;
  const std::size_t columns = columns_;
  for (const int place : lattice_.owned()) std::fill_n(&product[fields * place], fields, 0.0);
  for (const Entry& entry : entries_) {
    for (std::size_t k = 0; entry.lag == 0 && k < lattice_.owned().size(); ++k) {
      const int place = lattice_.owned()[k];
      product[fields * place + entry.row] +=
          entry.values[place] * vector[columns * (place + entry.stride) + entry.column];
    }
  }
}

void Stencil::multiply(std::span<const double> vector, std::span<double> product) const {
  if (levels_ == 1) return multiply_steady(vector, product);
  const std::size_t levels = levels_;
  for (const int place : lattice_.owned()) {
    double* out = &product[levels * fields_ * place];
    std::fill_n(out, levels * fields_, 0.0);
    for (const Entry& entry : entries_) {
      const int first = std::max(0, -entry.lag);
      add_products(out + entry.row * levels + first, 1, line(entry, place) + first,
                   &vector[levels * columns_ * (place + entry.stride) + levels * entry.column] +
                       first + entry.lag,
                   levels_ - std::abs(entry.lag));
    }
  }
}

void Stencil::restrict_to(Stencil& coarse, const std::vector<std::vector<Lattice::Parent>>& parents,
                          const std::vector<bool>& kept) const {
  coarse.clear();
  for (const int place : lattice_.owned()) {
    for (const Entry& entry : entries_) {
      if (!kept[entry.column]) continue;
      const double* values = line(entry, place);
      for (const auto& [row, weight] : parents[place]) {
        if (entry.temporal) {
          add_scaled(coarse.line(coarse.temporal(entry.row, entry.lag), row), weight, values,
                     levels_);
          continue;
        }
        for (const auto& [column, other] : parents[place + entry.stride])
          add_scaled(coarse.line(coarse.spatial(entry.row, entry.column, column - row), row),
                     weight * other, values, levels_);
      }
    }
  }
  coarse.complete();
  coarse.make_monotone();
}

void Stencil::make_monotone() {
  for_each_kind([&](int row, int column, const Index& offset) {
    const int stride = lattice_.stride(offset);
    if (row != column || stride <= 0 || (!has(row, row, stride) && !has(row, row, -stride))) return;
    const std::array numbers{spatial(row, row, stride), spatial(row, row, -stride),
                             spatial(row, row, 0)};
    lattice_.fetch(entries_[numbers[0]].values);
    lattice_.fetch(entries_[numbers[1]].values);
    for (int place = 0; place + stride < lattice_.places(); ++place) {
      if (!lattice_.owns(place) && !lattice_.owns(place + stride)) continue;
      double* __restrict there = line(numbers[0], place);
      double* __restrict back = line(numbers[1], place + stride);
      double* __restrict own = line(numbers[2], place);
      double* __restrict other = line(numbers[2], place + stride);
      for (int n = 0; n < levels_; ++n) {
        const double added = std::max(0.0, std::max(there[n], back[n]));
        there[n] -= added;
        back[n] -= added;
        own[n] += added;
        other[n] += added;
      }
    }
  });
}

Point Stencil::strengths() const {
  Point sums{};
  for_each_kind([&](int row, int column, const Index& offset) {
    const int stride = lattice_.stride(offset);
    if (row != column || stride == 0 || !has(row, row, stride)) return;
    const Entry& entry = entries_[numbers_[row * columns_ + row][stride + reach_]];
    double sum = 0;
    for (const int place : lattice_.owned()) {
      for (int n = 0; n < levels_; n += 4) sum += std::abs(line(entry, place)[n]);
    }
    for (int a = 0; a < 3; ++a) sums[a] += sum * offset[a] * offset[a];
  });
  reduce(sums, {});
  return sums;
}

}  // namespace fpk
