#pragma once

#include <functional>
#include <memory>
#include <string>

namespace fpk {

/// How the nodes of an axis are spread. Node i of N lies at the part
///
///     (f(i / N) - f(0)) / (f(1) - f(0))
///
/// of the way from the lower side to the upper, for a rising function f. Cells meet halfway between
/// nodes. A grid with more or fewer cells keeps its f.
class Grading {
 public:
  /// Equal cells.
  Grading() = default;
  /// `text` stands for f in messages, and tells a restart whether it has changed.
  explicit Grading(std::function<double(double)> rising, std::string text = "");
  /// Equal steps in the logarithm of the coordinate, which must keep one sign on the axis.
  static Grading logarithmic();

  bool is_uniform() const { return shape_ == nullptr; }
  bool is_logarithmic() const;
  std::string text() const;
  /// That part, at s from 0 to 1, on an axis with these sides.
  double part(double s, double lower, double upper) const;
  bool operator==(const Grading& other) const;

 private:
  struct Shape;
  std::shared_ptr<const Shape> shape_;
};

}  // namespace fpk
