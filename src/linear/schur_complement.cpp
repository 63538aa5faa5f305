#include "linear/schur_complement.hpp"

#include <algorithm>
#include <cmath>

#include "grid/rows.hpp"

namespace fpk {
namespace {

/// By Gauss and Jordan, with the rows scaled and exchanged. What is singular stays as it is, for
/// the Krylov method to deal with.
std::vector<double> inverse_of(const std::vector<double>& matrix, std::size_t size) {
  const int count = static_cast<int>(size);
  std::vector<std::vector<double>> work(size, std::vector<double>(2 * size));
  for (std::size_t i = 0; i < size; ++i) {
    const double largest = rows::max_abs(&matrix[i * size], count);
    const double factor = std::isnormal(largest) ? 1 / largest : 1;
    for (std::size_t j = 0; std::isnormal(largest) && j < size; ++j)
      work[i][j] = factor * matrix[i * size + j];
    work[i][size + i] = factor;
  }
  for (std::size_t j = 0; j < size; ++j) {
    std::swap(work[j], *std::ranges::max_element(
                           std::span(work).subspan(j), {},
                           [j](const std::vector<double>& row) { return std::abs(row[j]); }));
    double* pivot = work[j].data();
    if (pivot[j] == 0) pivot[j] = 1;
    rows::combine(pivot, 1 / pivot[j], pivot, 0, pivot, 2 * count);
    for (std::vector<double>& row : work) {
      if (row.data() != pivot) rows::combine(row.data(), 1, row.data(), -row[j], pivot, 2 * count);
    }
  }
  std::vector<double> inverse;
  for (const std::vector<double>& row : work)
    inverse.insert(inverse.end(), row.begin() + count, row.end());
  return inverse;
}

}  // namespace

SchurComplement::SchurComplement(int numbers, int levels, bool whole, const Probe& probe)
    : size_(whole ? numbers * levels : numbers),
      inverses_(whole ? 1 : levels, std::vector<double>(size_ * size_)) {
  const std::size_t blocks = inverses_.size();

  std::vector<double> change(size_ * blocks);
  std::vector<double> answer(change.size());
  for (std::size_t j = 0; j < size_; ++j) {
    std::ranges::fill(change, 0);
    for (std::size_t b = 0; b < blocks; ++b) change[j * blocks + b] = 1;
    probe(change, answer);
    for (std::size_t k = 0; k < answer.size(); ++k)
      inverses_[k % blocks][k / blocks * size_ + j] = answer[k];
  }
  for (std::vector<double>& block : inverses_) block = inverse_of(block, size_);
}

void SchurComplement::solve(std::span<const double> right, std::span<double> x) const {
  const std::size_t blocks = inverses_.size();
  for (std::size_t k = 0; k < x.size(); ++k) {
    x[k] = 0;
    for (std::size_t j = 0; j < size_; ++j)
      x[k] += inverses_[k % blocks][k / blocks * size_ + j] * right[j * blocks + k % blocks];
  }
}

}  // namespace fpk
