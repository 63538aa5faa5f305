#pragma once

#include <vector>

#include "grid/rows.hpp"
#include "semi_lagrangian/minimiser.hpp"

namespace fpk {

/// The backward step of Carlini and Silva, on the multilinear interpolant I:
///
///     v(x) = h V + min over alpha of [h c |alpha|^2 / 2 + the mean, over 2r branches, of
///                                     I[v](x + h (b + alpha) +- sqrt(r h) sigma_p)].
///
/// In 1D the bracket is piecewise quadratic, and the minimum is exact. Above 1D the mean comes
/// first, then the minimum along each axis. Both are monotone, with a speed limit too.
class MarkovBellman final : public Bellman {
 public:
  explicit MarkovBellman(const Grid& grid);

  void step_back(Field& value, const Motion& motion, const Costs& costs, double step) override;

 private:
  void minimise_exactly(Field& value, const Motion& motion, const Costs& costs, double step,
                        const Minimiser::Reach& reach);
  bool find_taps(const Field& value, const Motion& motion, double root);
  void average_over_noise(Field& value, const Motion& motion, double step, const Point& noise);

  const Grid& grid_;
  Minimiser minimiser_;
  Field spare_;
  std::vector<double> buffer_;
  std::vector<double> jumps_;
  std::vector<rows::Tap> taps_;
  std::vector<const double*> columns_;
};

}  // namespace fpk
