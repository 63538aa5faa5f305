#pragma once

#include <cmath>
#include <span>
#include <vector>

#include "expression/expression.hpp"

namespace fpk {

/// The numbers from `lower` to `upper`, and perhaps NaN. It starts empty. -0 counts as less
/// than 0, since a quotient tells them apart.
struct Interval {
  double lower = HUGE_VAL;
  double upper = -HUGE_VAL;
  bool has_nan = false;

  bool empty() const { return lower > upper; }
  double width() const { return lower < upper ? upper - lower : 0; }
  void include(double value) {
    lower = value < lower || (value == lower && std::signbit(value)) ? value : lower;
    upper = value > upper || (value == upper && !std::signbit(value)) ? value : upper;
    has_nan = has_nan || std::isnan(value);
  }
};

/// Interval arithmetic on a formula f: for a box X it gives F(X) with f(x) in F(X) for all x in X,
/// to within the rounding of f itself.
///
/// F(X) is the range of f if each input appears once and f is continuous. Otherwise it may be
/// wider, by an excess that shrinks with X.
class IntervalProgram {
 public:
  explicit IntervalProgram(const Coefficient& function);

  /// False if the function has an opaque part. It must then not be called.
  explicit operator bool() const { return !steps_.empty(); }
  /// The box has an interval for each input.
  Interval operator()(std::span<const Interval> box);

 private:
  using Rule = Interval (*)(const Operation& operation, std::span<const Interval> operands);
  struct Step {
    int node;
    int input;  ///< Its place in the box, if it is one.
    Rule rule;
  };

  Expression formula_;
  std::vector<Step> steps_;
  std::vector<Interval> values_;  ///< By node.
};

}  // namespace fpk
