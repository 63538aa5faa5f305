#pragma once

#include <functional>
#include <span>
#include <vector>

#include "linear/stencil.hpp"

namespace fpk {

/// What stands in for a column of a stencil in a preconditioner: a multiple of a field.
struct Proxy {
  int field = 0;
  double weight = 0;
};

/// Gauss-Seidel over the nodes of each rank, solving for all fields and levels of a node at once.
/// That block is banded. A row without a diagonal entry is no equation, and its unknown is zero.
/// Vectors have a column for each field. Sweeps are collective.
class Smoother {
 public:
  static double bytes_per_unknown(int fields) {
    return sizeof(float) * (2.0 * Stencil::longest_lag * fields + 1);
  }

  void factorise(const Stencil& stencil, std::span<const Proxy> proxies);

  /// A sweep from zero, which then calls `take(place, residual)` for each owned place.
  void sweep_forward(std::span<const double> right, std::span<double> x,
                     const std::function<void(int, const double*)>& take);
  void sweep_backward(std::span<const double> right, std::span<double> x);

 private:
  struct Neighbour {
    const Stencil::Entry* entry;
    Proxy proxy;
  };

  template <class Filter>
  void subtract_neighbours(int place, std::span<const double> x, const Filter& counts);
  void solve(std::size_t node, double* x);

  const Stencil* stencil_ = nullptr;
  std::vector<Neighbour> neighbours_;
  std::vector<float> factors_;  ///< Single precision will do, since a sweep only damps ripples.
  std::vector<double> sum_;
};

}  // namespace fpk
