#pragma once

#include "fpk/model/coefficient.hpp"

namespace fpk {

/// Marks the row function of a coefficient that is known to have comparisons or steps.
struct Switching {
  Coefficient::RowFunction rows;

  void operator()(const double* const* inputs, double* out, int count) const {
    rows(inputs, out, count);
  }

  static bool marks(const Coefficient& coefficient) {
    return coefficient.rows_.target<Switching>() != nullptr;
  }
};

}  // namespace fpk
