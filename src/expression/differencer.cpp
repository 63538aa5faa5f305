#include "expression/differencer.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "expression/evaluate.hpp"

namespace fpk {
namespace {

/// A step is chosen so many times at most. Each time it can grow by ten decades.
constexpr int rounds = 4;
/// The size that stands in for |x| at zero. It is small, because a step can only grow.
constexpr double size_of_zero = 1e-12;

struct Differencer {
  Coefficient function;
  int arity;
  int which;
  double precision;  ///< The relative error of the function's values.

  /// The relative step, at which the errors of truncation and of rounding are alike.
  double step() const { return std::cbrt(precision); }
  void operator()(const double* const* inputs, double* out, int count) const;
};

/// The step at one point.
struct Stencil {
  double length;
  int side;  ///< 0 if it is central.

  double offset(int point) const {
    return side == 0 ? (point == 0 ? length : -length) : side * (point + 1) * length;
  }
};

void Differencer::operator()(const double* const* inputs, double* out, int count) const {
  const double* x = inputs[which];
  const double relative = step();
  std::vector<double> centre(count);
  function.evaluate(inputs, centre.data(), count);
  std::vector<Stencil> stencils(count);
  for (int i = 0; i < count; ++i) {
    const double length = relative * std::abs(x[i]);
    stencils[i] = std::isnormal(length) ? Stencil{length, 0}
                                        : Stencil{relative * size_of_zero, x[i] < 0 ? -1 : 1};
  }
  std::vector<const double*> rows(inputs, inputs + arity);
  std::array points{centre, centre};
  std::array values{centre, centre};
  bool again = true;
  for (int round = 1; std::exchange(again, false) && round <= rounds; ++round) {
    for (const int p : {0, 1}) {
      for (int i = 0; i < count; ++i) points[p][i] = x[i] + stencils[i].offset(p);
      rows[which] = points[p].data();
      try_evaluating(function, rows.data(), values[p].data(), count);
    }
    for (int i = 0; i < count; ++i) {
      const double a = points[0][i] - x[i];
      const double b = points[1][i] - x[i];
      const std::array rise{values[0][i] - centre[i], values[1][i] - centre[i]};
      const double slope = (rise[0] * (b / a) - rise[1] * (a / b)) / (b - a);
      if (round == 1 || std::isfinite(slope)) out[i] = slope;
      if (!std::isfinite(centre[i])) continue;
      auto& [length, side] = stencils[i];
      if (!std::isfinite(slope)) {
        side = side != 0 ? -side : (std::isfinite(rise[0]) ? 1 : -1);
        again = true;
        continue;
      }
      const double change = std::max(std::abs(rise[0]), precision * std::abs(centre[i]));
      const double wanted = relative * std::abs(centre[i]);
      const double longest = relative * std::max(1.0, std::abs(x[i]));
      if (!(1000 * change < wanted) || length >= longest) continue;
      length = std::clamp(length * (wanted / change), rise[0] == 0 ? relative * size_of_zero : 0,
                          longest);
      if (side == 0 && length >= std::abs(x[i])) side = x[i] < 0 ? -1 : 1;
      again = true;
    }
  }
}

}  // namespace

Coefficient::RowFunction differenced(Coefficient::RowFunction function, int arity, int which) {
  const auto* inner = function.target<Differencer>();
  const double precision =
      inner != nullptr ? inner->precision / inner->step() : std::numeric_limits<double>::epsilon();
  return Differencer{Coefficient::from_rows(std::move(function), {}), arity, which, precision};
}

}  // namespace fpk
