#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

namespace fpk {

/// How the nodes of an axis are spread. Node i of N lies at the part
///
///     (f(i / N) - f(0)) / (f(1) - f(0))
///
/// of the way from the lower side to the upper, for a rising function f. Cells meet halfway between
/// nodes. A grid with more or fewer cells keeps its f.
class Grading {
 public:
  /// Equal cells if their number is given, and `automatic` if the population has `refine_grid`.
  Grading() = default;
  /// Equal cells in any case.
  static Grading uniform();
  /// The solver places the nodes, unequally where that pays. It starts from equal cells.
  static Grading automatic();
  /// The solver's placing: a smooth f with these values, from 0 to 1, at equal steps in s.
  static Grading through(std::vector<double> parts);
  /// `text` stands for f in messages, and tells a restart whether it has changed.
  explicit Grading(std::function<double(double)> rising, std::string text = "");
  /// Equal steps in the logarithm of the coordinate, which must keep one sign on the axis.
  static Grading logarithmic();

  bool is_uniform() const { return shape_ == nullptr; }
  bool is_logarithmic() const;
  bool is_stated() const { return choice_ != Choice::open; }
  bool is_automatic() const { return choice_ == Choice::solver; }
  /// Those that it was made `through`, or none.
  std::vector<double> knots() const;
  std::string text() const;
  /// That part, at s from 0 to 1, on an axis with these sides.
  double part(double s, double lower, double upper) const;
  /// Whether they put the nodes in the same places.
  bool operator==(const Grading& other) const;

 private:
  struct Shape;
  enum class Choice { open, user, solver };

  Choice choice_ = Choice::open;
  std::shared_ptr<const Shape> shape_;
};

}  // namespace fpk
