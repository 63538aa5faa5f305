#include "rates/selling.hpp"

#include <cmath>
#include <optional>

namespace fpk {
namespace {

/// Products below this part of the matrix's size are rounding.
constexpr double rounding = 1e-13;
constexpr int most_exchanges = 200;

double product(const Tensor& matrix, const Index& one, const Index& other) {
  double total = 0;
  for (int a = 0; a < 3; ++a) {
    for (int b = 0; b < 3; ++b) total += one[a] * matrix[a][b] * other[b];
  }
  return total;
}

Index cross(const Index& u, const Index& v) {
  return {u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]};
}

/// Lattice vectors that span the lattice and add up to zero: one more than there are axes.
struct Superbase {
  int count;
  std::array<Index, 4> vectors;

  /// Selling's exchange, for a pair whose product is positive.
  void exchange(int i, int j) {
    for (int k = 0; k < count; ++k) {
      for (int a = 0; k != i && k != j && a < 3; ++a)
        vectors[k][a] += (count == 3 ? 2 : 1) * vectors[i][a];
    }
    for (int& entry : vectors[i]) entry = -entry;
  }

  /// The direction at right angles to all but a pair.
  Index direction(int i, int j) const {
    std::array<Index, 2> others{Index{}, Index{0, 0, 1}};
    for (int k = 0, found = 0; k < count; ++k) {
      if (k != i && k != j) others.at(found++) = vectors[k];
    }
    return cross(others[0], others[1]);
  }
};

std::optional<Decomposition> within_reach(const Tensor& matrix, int dimension, int reach) {
  const double zero = rounding * (matrix[0][0] + matrix[1][1] + matrix[2][2]);
  Superbase base = dimension == 2 ? Superbase{3, {{{1, 0, 0}, {0, 1, 0}, {-1, -1, 0}}}}
                                  : Superbase{4, {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}, {-1, -1, -1}}}};
  const auto length = [](const Index& e) {
    return std::max({std::abs(e[0]), std::abs(e[1]), std::abs(e[2])});
  };
  for (int exchanges = 0; exchanges < most_exchanges; ++exchanges) {
    Decomposition result;
    bool obtuse = true;
    bool fits = true;
    for (int i = 0, part = 0; obtuse && i < base.count; ++i) {
      if (length(base.vectors[i]) > 2 * reach * reach) return {};
      for (int j = i + 1; obtuse && j < base.count; ++j) {
        const double weight = -product(matrix, base.vectors[i], base.vectors[j]);
        obtuse = weight >= -zero;
        if (!obtuse) base.exchange(i, j);
        if (weight <= zero) continue;
        result.parts.at(part++) = {base.direction(i, j), weight};
        fits = fits && length(base.direction(i, j)) <= reach;
      }
    }
    if (obtuse) return fits ? std::optional(result) : std::nullopt;
  }
  return {};
}

/// A part of its diagonal that a matrix can lose and stay definite: the determinant of its
/// correlations over the sum of their minors, which is less than their least eigenvalue.
double spare_part(const Tensor& matrix, int dimension) {
  const auto correlation = [&](int a, int b) {
    return matrix[a][b] == 0 ? 0 : matrix[a][b] / std::sqrt(matrix[a][a] * matrix[b][b]);
  };
  const double xy = correlation(0, 1);
  if (dimension == 2) return (1 - xy * xy) / 2 * 0.75;
  const double xz = correlation(0, 2);
  const double yz = correlation(1, 2);
  const double squares = xy * xy + xz * xz + yz * yz;
  return squares < 3 - 1e-6 ? (1 + 2 * xy * xz * yz - squares) / (3 - squares) * 0.75 : 0;
}

/// For a matrix whose trace is about one.
Decomposition decompose_scaled(const Tensor& matrix, int dimension, int reach) {
  if (const double spare = spare_part(matrix, dimension); spare > 1e-6) {
    Tensor rest = matrix;
    for (int a = 0; a < dimension; ++a) rest[a][a] *= 1 - spare;
    if (std::optional<Decomposition> found = within_reach(rest, dimension, reach)) {
      for (int a = 0; a < dimension; ++a)
        found->parts.at(6 + a) = {shifted({}, a, 1), spare * matrix[a][a]};
      return *found;
    }
  }
  const double trace = matrix[0][0] + matrix[1][1] + matrix[2][2];
  for (double added = 0;; added = std::max(1.5 * added, 1e-6)) {
    Tensor widened = matrix;
    for (int a = 0; a < dimension; ++a) widened[a][a] += matrix[a][a] > 0 ? added * trace : 0;
    if (std::optional<Decomposition> found = within_reach(widened, dimension, reach)) {
      found->added = added;
      return *found;
    }
  }
}

}  // namespace

Decomposition decompose(const Tensor& matrix, int dimension, int reach) {
  const double trace = matrix[0][0] + matrix[1][1] + matrix[2][2];
  Decomposition found;
  if (!std::isnormal(trace)) {
    for (int a = 0; a < dimension; ++a) found.parts.at(a) = {shifted({}, a, 1), matrix[a][a]};
    return found;
  }
  // A power of two changes no digit. A row whose diagonal has underflowed is as good as zero.
  const double unit = std::ldexp(1.0, std::ilogb(trace));
  Tensor scaled{};
  for (int a = 0; a < dimension; ++a) {
    for (int b = 0; b < dimension; ++b)
      scaled[a][b] = matrix[a][a] > 0 && matrix[b][b] > 0 ? matrix[a][b] / unit : 0;
  }
  found = decompose_scaled(scaled, dimension, reach);
  for (Decomposition::Part& part : found.parts) part.weight *= unit;
  return found;
}

}  // namespace fpk
