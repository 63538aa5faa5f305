#include "linear/smoother.hpp"

#include <cmath>

namespace fpk {
namespace {

/// Calls `visit` with the number of fields, as a constant if it is a common one.
template <class Visitor>
void with_fields(int fields, Visitor&& visit) {
  if (fields == 2) return visit(std::integral_constant<int, 2>());
  if (fields == 4) return visit(std::integral_constant<int, 4>());
  if (fields == 5) return visit(std::integral_constant<int, 5>());
  if (fields == 6) return visit(std::integral_constant<int, 6>());
  visit(fields);
}

/// Eliminates without pivoting, which is a Riccati recursion. `band` has zero rows after its end.
/// A row of `factors` has those of L, the inverse pivot, and those of U over the pivot.
template <class Count>
void eliminate(Count fields, int rows, double* __restrict band, float* __restrict factors) {
  const int half = Stencil::longest_lag * fields;
  const int width = 2 * half + 1;
  for (int u = 0; u < rows; ++u, band += width, factors += width) {
    const double inverse = band[half] != 0 ? 1 / band[half] : 0;
    band[half] = inverse;
    for (int k = 1; k <= half; ++k) {
      double* below = band + k * width + half - k;
      const double factor = below[0] *= inverse;
      for (int j = 1; j <= half; ++j) below[j] -= factor * band[half + j];
    }
    for (int j = 0; j < width; ++j)
      factors[j] = static_cast<float>(j > half ? band[j] * inverse : band[j]);
  }
}

/// The latest unknowns of a substitution, the nearest first. A constant number stay in registers.
template <int fields>
std::array<double, Stencil::longest_lag * fields> window(
    std::integral_constant<int, fields> /*count*/) {
  return {};
}
std::vector<double> window(int fields) {
  return std::vector<double>(Stencil::longest_lag * fields);
}

/// `right` is spoilt.
template <class Count>
void substitute(Count fields, int levels, const float* factors, double* right,
                double* __restrict x) {
  const int half = Stencil::longest_lag * fields;
  const int width = 2 * half + 1;
  auto latest = window(fields);
  const auto next = [&](double sum, int way) {
    for (int k = half; k > 0; --k) sum -= factors[half + way * k] * latest[k - 1];
    for (int k = half - 1; k > 0; --k) latest[k] = latest[k - 1];
    return latest[0] = sum;
  };
  for (int n = 0; n < levels; ++n) {
    for (int f = 0; f < fields; ++f, factors += width)
      right[f * levels + n] = next(right[f * levels + n], -1);
  }
  for (int n = levels - 1; n >= 0; --n) {
    for (int f = fields - 1; f >= 0; --f) {
      factors -= width;
      x[f * levels + n] = next(factors[half] * right[f * levels + n], 1);
    }
  }
}

}  // namespace

void Smoother::factorise(const Stencil& stencil, std::span<const Proxy> proxies) {
  stencil_ = &stencil;
  const int fields = stencil.fields();
  const int rows = fields * stencil.levels();
  const int half = Stencil::longest_lag * fields;
  const std::size_t width = 2 * half + 1;
  std::vector<Neighbour> own;
  neighbours_.clear();
  for (const Stencil::Entry& entry : stencil.entries()) {
    if (proxies[entry.column].weight != 0)
      (entry.stride == 0 ? own : neighbours_).push_back({&entry, proxies[entry.column]});
  }
  sum_.resize(rows);

  factors_.resize(stencil.lattice().owned().size() * rows * width);
  std::vector<double> band((rows + half) * width);
  float* factors = factors_.data();
  for (const int place : stencil.lattice().owned()) {
    std::ranges::fill(band, 0);
    for (const auto& [entry, proxy] : own) {
      const double* values = stencil.line(*entry, place);
      double* out =
          &band[entry->row * width + half + entry->lag * fields + proxy.field - entry->row];
      for (int n = 0; n < stencil.levels(); ++n)
        out[n * width * fields] += proxy.weight * values[n];
    }
    with_fields(fields, [&](auto count) { eliminate(count, rows, band.data(), factors); });
    factors += rows * width;
  }
}

template <class Filter>
void Smoother::subtract_neighbours(int place, std::span<const double> x, const Filter& counts) {
  const int levels = stencil_->levels();
  for (const auto& [entry, proxy] : neighbours_) {
    if (!counts(place + entry->stride)) continue;
    add_products(&sum_[entry->row * levels], -proxy.weight, stencil_->line(*entry, place),
                 &x[sum_.size() * (place + entry->stride) + proxy.field * levels], levels);
  }
}

void Smoother::solve(std::size_t node, double* x) {
  const std::size_t width = 2 * Stencil::longest_lag * stencil_->fields() + 1;
  with_fields(stencil_->fields(), [&](auto fields) {
    substitute(fields, stencil_->levels(), &factors_[node * sum_.size() * width], sum_.data(), x);
  });
}

void Smoother::sweep_forward(std::span<const double> right, std::span<double> x,
                             const std::function<void(int, const double*)>& take) {
  const Lattice& lattice = stencil_->lattice();
  const std::size_t size = sum_.size();
  const auto is_done = [&](int other, int place) { return other < place && lattice.owns(other); };
  for (std::size_t node = 0; node < lattice.owned().size(); ++node) {
    const int place = lattice.owned()[node];
    std::copy_n(&right[size * place], size, sum_.begin());
    subtract_neighbours(place, x, [&](int other) { return is_done(other, place); });
    solve(node, &x[size * place]);
  }
  lattice.fetch(x);
  for (const int place : lattice.owned()) {
    std::ranges::fill(sum_, 0);
    subtract_neighbours(place, x, [&](int other) { return !is_done(other, place); });
    take(place, sum_.data());
  }
}

void Smoother::sweep_backward(std::span<const double> right, std::span<double> x) {
  const Lattice& lattice = stencil_->lattice();
  const std::size_t size = sum_.size();
  lattice.fetch(x);
  for (std::size_t node = lattice.owned().size(); node-- > 0;) {
    const int place = lattice.owned()[node];
    // The processor foresees no lines that are read forwards and follow each other backwards.
    for (std::size_t k = 0; node > 0 && k < neighbours_.size(); ++k) {
      const double* next = stencil_->line(*neighbours_[k].entry, lattice.owned()[node - 1]);
      for (int n = 0; n < stencil_->levels(); n += 8) __builtin_prefetch(next + n);
    }
    std::copy_n(&right[size * place], size, sum_.begin());
    subtract_neighbours(place, x, [](int /*other*/) { return true; });
    solve(node, &x[size * place]);
  }
}

}  // namespace fpk
