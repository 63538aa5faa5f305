#include "fpk/grid/grading.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <boost/math/interpolators/cubic_hermite.hpp>
#include <cmath>

#include "fpk/grid/box.hpp"

namespace fpk {

struct Grading::Shape {
  std::function<double(double)> rising;  ///< Empty for the logarithm.
  std::string text;
  double first = 0;
  double last = 1;
  std::vector<double> knots = {};

  double part(double s) const { return (rising(s) - first) / (last - first); }
};

Grading::Grading(std::function<double(double)> rising, std::string text) : choice_(Choice::user) {
  const double first = rising(0);
  const double last = rising(1);
  Shape shape{std::move(rising), std::move(text), first, last};
  if (shape.text.empty())
    shape.text = fmt::format("a function with its middle node at {:.9g}", shape.part(0.5));
  shape_ = std::make_shared<const Shape>(std::move(shape));
}

Grading Grading::uniform() {
  Grading grading;
  grading.choice_ = Choice::user;
  return grading;
}

Grading Grading::automatic() {
  Grading grading;
  grading.choice_ = Choice::solver;
  return grading;
}

/// Harmonic means for the slopes keep a cubic rising.
Grading Grading::through(std::vector<double> parts) {
  const std::size_t count = parts.size() - 1;
  std::vector<double> slopes;
  for (std::size_t k = 0; k <= count; ++k) {
    const double before = k > 0 ? parts[k] - parts[k - 1] : parts[1] - parts[0];
    const double after = k < count ? parts[k + 1] - parts[k] : before;
    slopes.push_back(2 * before * (after / (before + after)));
  }
  std::vector<double> values = parts;
  const boost::math::interpolators::cardinal_cubic_hermite cubic(std::move(values),
                                                                 std::move(slopes), 0.0, 1.0);
  const auto rising = [cubic, count](double s) { return cubic(s * static_cast<double>(count)); };
  Grading grading = automatic();
  grading.shape_ =
      std::make_shared<const Shape>(Shape{rising, "placed nodes", 0, 1, std::move(parts)});
  return grading;
}

std::vector<double> Grading::knots() const {
  return is_uniform() ? std::vector<double>() : shape_->knots;
}

Grading Grading::logarithmic() {
  Grading grading = uniform();
  grading.shape_ = std::make_shared<const Shape>(Shape{{}, "log"});
  return grading;
}

bool Grading::is_logarithmic() const { return shape_ != nullptr && !shape_->rising; }

std::string Grading::text() const { return is_uniform() ? "uniform" : shape_->text; }

double Grading::part(double s, double lower, double upper) const {
  if (is_uniform()) return s;
  if (is_logarithmic()) return std::expm1(s * std::log(upper / lower)) * (lower / (upper - lower));
  return shape_->last > shape_->first ? shape_->part(s) : NAN;
}

bool Grading::operator==(const Grading& other) const {
  return shape_ == other.shape_ ||
         (!is_uniform() && !other.is_uniform() && text() == other.text() &&
          shape_->knots == other.shape_->knots && part(0.3, 1, 2) == other.part(0.3, 1, 2));
}

/// It is linear between nodes. Past a side, the axis repeats or is mirrored.
double Axis::graded_coordinate(double node) const {
  if (node < 0 || node > cells) {
    const double turns = std::floor(node / cells);
    if (periodic()) return graded_coordinate(node - turns * cells) + turns * (upper - lower);
    return node < 0 ? 2 * lower - graded_coordinate(-node)
                    : 2 * upper - graded_coordinate(2 * cells - node);
  }
  const auto at = [&](double whole) {
    return whole == cells ? upper
                          : lower + (upper - lower) * grid.part(whole / cells, lower, upper);
  };
  const double before = std::floor(node);
  return before == node ? at(node) : std::lerp(at(before), at(before + 1), node - before);
}

double Axis::index(double position) const {
  if (grid.is_uniform()) return (position - lower) / spacing();
  const double turns = periodic() ? std::floor((position - lower) / (upper - lower)) : 0;
  position -= turns * (upper - lower);
  int before = 0;
  for (int after = cells; after - before > 1;) {
    const int middle = (before + after) / 2;
    (coordinate(middle) <= position ? before : after) = middle;
  }
  const double start = coordinate(before);
  return turns * cells + before + (position - start) / (coordinate(before + 1) - start);
}

}  // namespace fpk
