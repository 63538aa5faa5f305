#pragma once

#include <vector>

#include "linear/stencil.hpp"

namespace fpk {

/// Fills a stencil level by level, from the first to the last. A few levels are gathered at a time,
/// since the stencil holds them side by side.
class Assembly {
 public:
  /// Entries are scaled so that the unknowns, and the rows of the fields, count in `scales`.
  Assembly(Stencil& stencil, std::vector<double> scales)
      : stencil_(stencil), scales_(std::move(scales)), places_(stencil.lattice().places()) {}

  void add(int row, int place, int column, int other, double value) {
    if (value != 0) at(stencil_.spatial(row, column, other - place), place) += value;
  }
  void add_temporal(int row, int place, int lag, double value) {
    if (value != 0) at(stencil_.temporal(row, lag), place) += value;
  }

  /// After the last level, this completes the stencil. Collective then.
  void next_level() {
    const int count = level_++ % batch + 1;
    offset_ = level_ % batch * places_;
    if (count < batch && level_ < stencil_.levels()) return;
    for (int k = 0; k < std::ssize(stencil_.entries()); ++k) {
      const Stencil::Entry& entry = stencil_.entries()[k];
      const double factor = scales_[entry.column] / scales_[entry.row];
      double* values = gathered(k);
      for (int place = 0; place < places_; ++place) {
        double* line = stencil_.line(k, place) + level_ - count;
        for (int n = 0; n < count; ++n)
          line[n] = factor * std::exchange(values[n * places_ + place], 0);
      }
    }
    if (level_ == stencil_.levels()) stencil_.complete();
  }

  static constexpr int batch = 8;

 private:
  [[gnu::noinline]] double* gathered(int entry) {
    while (entry >= std::ssize(gathered_))
      starts_.push_back(
          gathered_.emplace_back(std::min(batch, stencil_.levels()) * places_).data());
    return starts_[entry];
  }
  double& at(int entry, int place) {
    double* values = entry < static_cast<int>(starts_.size()) ? starts_[entry] : gathered(entry);
    return values[offset_ + place];
  }

  Stencil& stencil_;
  std::vector<double> scales_;
  int places_;
  int level_ = 0;
  std::vector<std::vector<double>> gathered_;
  std::vector<double*> starts_;
  int offset_ = 0;  ///< Of the present level in those.
};

}  // namespace fpk
