#pragma once

#include "evaluation/couplings.hpp"
#include "scheme/path.hpp"

namespace fpk {

/// What coefficients read along a path, whose densities are known at all times. Every call is
/// collective.
class PathSignals {
 public:
  PathSignals(const Problem& problem, const PathLayout& layout)
      : layout_(layout), couplings_(problem, layout.grids()) {
    for (int p = 0; p < layout.populations(); ++p)
      shown_.push_back(layout.grids().density(p, problem.populations[p].box));
  }

  /// The vector must stay as it is for as long as levels are shown.
  void follow(std::span<const double> path) {
    path_ = path;
    couplings_.survey(layout_.levels(), [&](std::size_t level) { show(static_cast<int>(level)); });
  }

  /// A coefficient may have a switch or a pole at the very end, so that level is taken just before.
  void show(int level) {
    for (int p = 0; p < layout_.populations(); ++p) shown_[p].load(layout_.of(path_, p, level));
    couplings_.set(layout_.times()[level] * (level + 1 < layout_.levels() ? 1 : 1 - 1e-13), shown_);
  }

  Signals& signals() { return couplings_; }

 private:
  const PathLayout& layout_;
  Couplings couplings_;
  std::vector<Field> shown_;
  std::span<const double> path_;
};

}  // namespace fpk
