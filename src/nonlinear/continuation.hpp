#pragma once

#include <functional>
#include <string>

namespace fpk {

/// A family of equations F(x, s) = 0, of which the one with s = 0 is wanted.
struct Homotopy {
  std::string parameter;  ///< What s is, for the log.
  double start;           ///< The s whose solution is at hand.
  /// How far s moves in the first stage, and at least. It is a difference of logarithms if
  /// `negligible` is positive, and an s below that is taken for zero.
  double stride;
  double least_stride;
  double negligible = 0;
};

/// How the solve of one stage has ended. One that has `failed` has put the last solution back.
enum class StageEnd { solved_quickly, solved, failed, out_of_work };

/// Solves for ever smaller s, each time from the last solution. The stride doubles after a quick
/// solve, and is halved after a failure. Returns the least s that has been solved for.
double continue_to_zero(const Homotopy& homotopy, const std::function<StageEnd(double s)>& solve);

}  // namespace fpk
