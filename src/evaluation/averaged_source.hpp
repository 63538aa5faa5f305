#pragma once

#include <vector>

#include "evaluation/sampler.hpp"
#include "grid/archive.hpp"

namespace fpk {

/// The cell averages of a source that reads no field. Its values at the nodes would misjudge the
/// mass of a narrow or sharp one, such as one that puts back what an exit has taken.
///
/// Averaging is slow, so it is done for the first few shapes that the source takes. A sum of those
/// has the same sum of averages. Any other shape keeps its values at the nodes.
class AveragedSource {
 public:
  AveragedSource(const Coefficient& source, const Grid& grid) : source_(source), grid_(grid) {}
  static double bytes(const Grid& grid) { return 2 * most_shapes * grid.field_bytes(); }

  /// Turns the present values at the nodes into averages, if it can. Collective.
  void improve(Signals& signals, std::vector<double>& values);
  void archive(Archive& archive, const std::string& name);

 private:
  static constexpr int most_shapes = 3;

  /// The values at the nodes are orthonormal.
  struct Shape {
    std::vector<double> nodes;
    std::vector<double> averages;
  };

  void add_shape(std::span<const double> numbers);

  const Coefficient& source_;
  const Grid& grid_;
  std::vector<Shape> shapes_;
  std::vector<double> numbers_;  ///< For each shape, the value of each input.
};

}  // namespace fpk
