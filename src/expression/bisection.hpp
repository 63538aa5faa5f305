#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "expression/interval.hpp"

/// The search for what a function does within a box of its inputs: its jumps, pulses, spots, poles
/// and signs. A box has a finite interval for each input, in the order of the function's list.
namespace fpk {

struct Sample {
  std::vector<double> at;
  double value = 0;
};

/// A part of the box, with what is known of the function there.
struct Piece {
  std::vector<Interval> box;
  int depth = 0;                ///< How often it has been cut.
  bool is_last = false;         ///< It is too small to be cut.
  std::vector<Sample> inside;   ///< One that falls into a feature is never lost.
  std::vector<Sample> corners;  ///< From the lowest to the highest. There are at most eight.
  Interval seen;                ///< The hull of all those.
  /// The enclosure of its values: by interval arithmetic for a formula, and `seen` for an opaque
  /// function.
  Interval bound;

  /// How far the bound reaches beyond an interval.
  double excess_over(const Interval& other) const;
};

struct SearchLimits {
  int samples = 1 << 14;  ///< Of an opaque function, in the whole box.
  int pieces = 1 << 14;   ///< The most of one depth that are cut.
};

/// Cuts the box in two along each axis in turn, a depth at a time, for as long as the `urgency` of
/// a piece is positive and rounding allows. If there are too many, the most urgent are cut.
void bisect(const Coefficient& function, std::vector<Interval> box,
            const std::function<double(const Piece&)>& urgency, SearchLimits limits = {});

/// The `Piece::bound` of a whole box.
Interval enclosure(const Coefficient& function, std::vector<Interval> box);

/// The mean of a formula over a box. A piece is halved along each axis in turn, at most `depth`
/// times, while its enclosure is wide. What is then still in doubt is taken at a scattered point,
/// so that a layer counts by its width however thin it is. `seed` picks those points.
double mean_over(const Coefficient& function, IntervalProgram& intervals, std::vector<Interval> box,
                 int depth, int seed);

/// A point at which the value is a number outside `allowed`, if one is found.
std::optional<Sample> find_outside(const Coefficient& function, std::vector<Interval> box,
                                   const Interval& allowed, SearchLimits limits = {});

/// The rising places at which a function of one input starts or ceases to be positive. For a
/// formula, two of them may be as close as rounding allows.
std::vector<double> sign_changes(const Coefficient& function, const Interval& line);

}  // namespace fpk
