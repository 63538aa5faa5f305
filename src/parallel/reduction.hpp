#pragma once

#include <span>

namespace fpk {

/// Replaces `sums` by their sums and `maxima` by their maxima over all ranks, in one message.
/// Deferred failures and requests to pause travel with it. Collective.
void reduce(std::span<double> sums, std::span<double> maxima);

/// Numbers that are not needed at once, and travel with the next `reduce`, whoever calls that. All
/// ranks post and wait at the same points.
class PendingReduction {
 public:
  PendingReduction() = default;
  PendingReduction(const PendingReduction&) = delete;
  PendingReduction& operator=(const PendingReduction&) = delete;
  ~PendingReduction();

  /// They must stay in place, and be left alone, until `wait` has returned.
  void post(std::span<double> sums, std::span<double> maxima);
  /// Reduces them, unless that has happened.
  void wait() const;
};

double global_sum(double value);  ///< Collective.
double global_max(double value);  ///< Collective.

/// Drops a deferred failure that another has overtaken.
void forget_deferred();

}  // namespace fpk
