#include "coupling/heat_mollifier.hpp"

#include <cmath>
#include <numeric>

#include "grid/rows.hpp"
#include "parallel/log.hpp"

namespace fpk {
namespace {

/// The coefficients e^-z I_k(z) of exp(z (s - 1)) in the polynomials T_k(s), by Miller's
/// recurrence.
std::vector<double> chebyshev_series(double z) {
  const int count = 12 + static_cast<int>(std::sqrt(50 * z));
  std::vector<double> series(count + 1, 1);
  double ratio = 0;
  for (int k = 2 * count; k > 0; --k) {
    ratio = z / (2 * k + z * ratio);
    if (k <= count) series[k] = ratio;
  }
  series[1] *= 2;
  std::partial_sum(series.begin(), series.end(), series.begin(), std::multiplies());
  const double total = std::accumulate(series.begin(), series.end(), 0.0);
  for (double& coefficient : series) coefficient /= total;
  return series;
}

}  // namespace

HeatMollifier::HeatMollifier(const Grid& grid, const Obstacles* obstacles, double deviation)
    : grid_(grid), terms_{Field(grid_, grid_.on_all_axes(1)), Field(grid_, grid_.on_all_axes(1))} {
  double fastest = 0;
  double diagonal = 0;
  for (const Axis& axis : grid_.box().axes) {
    fastest += 2 / std::pow(smallest_spacing(axis), 2);
    diagonal = std::hypot(diagonal, axis.upper - axis.lower);
  }
  series_ = chebyshev_series(fastest * std::pow(std::min(deviation, 10 * diagonal), 2) / 2);
  for (int d = 0; d < 2 * grid_.dimension(); ++d) {
    std::vector<double>& weights = weights_.emplace_back();
    for_each_node(grid_.owned(), [&](const Index& node) {
      // No face is wider than its cells are open, so that slivers do not lengthen the series. Past
      // a side lies the mirror image, with the face that is opposite.
      const int a = d / 2;
      const bool outward = grid_.on_wall(a, node[a]) && (node[a] == 0) == (d % 2 == 0);
      double open = 1;
      if (obstacles != nullptr) {
        const Field& fractions = obstacles->fractions();
        open = std::min({obstacles->apertures(outward ? d ^ 1 : d)[weights.size()], fractions[node],
                         fractions[shifted(node, a, d % 2 * 2 - 1)]});
        if (open > 0) open /= fractions[node];
      }
      weights.push_back(open * std::pow(grid_.cells_per_length(a), 2) /
                        (fastest * grid_.stretch(a, node[a]) * grid_.gap(a, node[a] + d % 2 - 1)));
    });
  }
}

void HeatMollifier::apply(const Field& source, Field& target) {
  const PhaseScope scope(Phase::coupling);
  const Block& owned = grid_.owned();
  for (Field& term : terms_) term.assign(source);
  target.assign(source);
  target.scale(owned, series_[0]);
  for (std::size_t k = 1; k < series_.size(); ++k) {
    Field& last = terms_[k % 2];
    Field& next = terms_[(k + 1) % 2];  // It holds the term before the last.
    const double factor = k == 1 ? 1 : 2;
    last.fill_halo(grid_.on_all_axes(1));
    for_each_row(owned, [&](const Row& row) {
      const double* in = last.at(row.first);
      double* out = next.at(row.first);
      rows::combine(out, factor, in, 1 - factor, out, row.count);
      for (int d = 0; d < std::ssize(weights_); ++d) {
        const double* weights = &weights_[d][owned.offset(row.first)];
        const double* neighbour = in + (d % 2 * 2 - 1) * last.stride(d / 2);
        for (int i = 0; i < row.count; ++i) out[i] += factor * weights[i] * (neighbour[i] - in[i]);
      }
      rows::combine(target.at(row.first), 1, target.at(row.first), series_[k], out, row.count);
    });
  }
  // The series is cut off at 1e-11, by which it can be negative.
  for_each_node(owned, [&](const Index& node) { target[node] = std::max(target[node], 0.0); });
}

}  // namespace fpk
