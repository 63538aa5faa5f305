#include "linear/band_solver.hpp"

#include "linear/direct_solver.hpp"
#include "parallel/options.hpp"
#include "parallel/session.hpp"

namespace fpk {

bool BandSolver::suits(const Stencil& stencil) {
  return rank_count() == 1 && is_steady_line(stencil) && !stencil.lattice().periodic(0) &&
         !has_option("-coarse_");
}

void BandSolver::assemble(const Stencil& stencil, std::span<const Proxy> proxies) {
  const int fields = stencil.fields();
  const int nodes = stencil.lattice().count(0);
  const int start = stencil.lattice().owned().front();
  const auto away = [&](const Stencil::Entry& entry) {
    return entry.stride * fields + proxies[entry.column].field - entry.row;
  };
  const auto counts = [&](const Stencil::Entry& entry) {
    return proxies[entry.column].weight != 0 && entry.lag == 0;
  };
  rows_ = nodes * fields;
  first_ = std::size_t{1} * start * fields;
  half_ = 0;
  for (const Stencil::Entry& entry : stencil.entries()) {
    if (counts(entry)) half_ = std::max(half_, std::abs(away(entry)));
  }
  band_.assign(std::size_t{1} * rows_ * (2 * half_ + 1), 0);
  for (const Stencil::Entry& entry : stencil.entries()) {
    if (!counts(entry)) continue;
    const int offset = away(entry);
    const double weight = proxies[entry.column].weight;
    for (int i = std::max(0, -entry.stride); i < std::min(nodes, nodes - entry.stride); ++i)
      diagonal(i * fields + entry.row)[offset] += weight * entry.values[start + i];
  }
  for (int row = 0; row < rows_; ++row) {
    double* centre = diagonal(row);
    *centre *= 1 + DirectSolver::diagonal_excess;
    if (*centre == 0) std::fill_n(centre - half_, 2 * half_ + 1, 0.0);
  }
}

void BandSolver::factorise(const Stencil& stencil, std::span<const Proxy> proxies) {
  assemble(stencil, proxies);
  for (int row = 0; row < rows_; ++row) {
    double* pivot = diagonal(row);
    *pivot = *pivot != 0 ? 1 / *pivot : 0;
    for (int k = 1; k <= std::min(half_, rows_ - 1 - row); ++k) {
      double* below = diagonal(row + k) - k;
      if (*below == 0) continue;
      const double factor = *below *= *pivot;
      for (int j = 1; j <= half_; ++j) below[j] -= factor * pivot[j];
    }
  }
}

void BandSolver::solve(std::span<const double> right, std::span<double> x) const {
  double* out = &x[first_];
  for (int row = 0; row < rows_; ++row) {
    const double* factors = diagonal(row);
    double sum = right[first_ + row];
    for (int k = std::min(half_, row); k > 0; --k) sum -= factors[-k] * out[row - k];
    out[row] = sum;
  }
  for (int row = rows_ - 1; row >= 0; --row) {
    const double* factors = diagonal(row);
    double sum = out[row];
    for (int k = std::min(half_, rows_ - 1 - row); k > 0; --k) sum -= factors[k] * out[row + k];
    out[row] = sum * *factors;
  }
}

}  // namespace fpk
