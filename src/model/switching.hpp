#pragma once

#include "fpk/model/coefficient.hpp"

namespace fpk {

/// Marks the row function of a coefficient that is known to have comparisons or steps.
struct Switching {
  Coefficient::RowFunction rows;
  /// If it is comparisons joined by `and` and `or`: by how much it holds, from the same inputs.
  Coefficient::RowFunction margin;

  void operator()(const double* const* inputs, double* out, int count) const {
    rows(inputs, out, count);
  }

  static bool marks(const Coefficient& coefficient) {
    return coefficient.rows_.target<Switching>() != nullptr;
  }
  /// Empty if none is known.
  static Coefficient margin_of(const Coefficient& coefficient) {
    const auto* found = coefficient.rows_.target<Switching>();
    return found != nullptr ? Coefficient::from_rows(found->margin, coefficient.inputs())
                            : Coefficient();
  }
};

}  // namespace fpk
