#pragma once

#include <vector>

#include "evaluation/sampler.hpp"
#include "grid/archive.hpp"

namespace fpk {

/// The cell averages of a source that reads no field. Its values at the nodes would misjudge the
/// mass of a narrow or sharp one, such as one that puts back what an exit has taken.
///
///     s(x, t) = sum of c_k(t) s_k(x)   gives   average of s = sum of c_k(t) average of s_k.
///
/// Averaging is slow, so it is done for the first few shapes s_k that the source takes. Any shape
/// that is no sum of those keeps its values at the nodes. Shapes are told
/// apart at the nodes, and at probes where the source is furthest from its value at the node.
class AveragedSource {
 public:
  /// Averages are over the `free` part of each cell, unless that is null. Collective.
  AveragedSource(const Problem& problem, const Population& population, const Grid& grid,
                 const Obstacles* free);
  static double bytes(const Grid& grid) { return 2 * most_shapes * grid.field_bytes(); }

  /// Replaces the present values at the nodes by averages, if it can. Collective.
  void improve(CouplingValues& coupling_values, std::vector<double>& values);
  void archive(Archive& archive, const std::string& name);

 private:
  static constexpr int most_shapes = 3;

  struct Profile {
    std::vector<double>
        marks;  ///< At the nodes and then the probes. Those of all shapes are orthonormal.
    std::vector<double> averages;
  };

  void add_probe(std::span<const double> numbers);
  void add_shape(std::span<const double> numbers);
  std::vector<double> marks(std::span<const double> numbers) const;

  const Coefficient& source_;
  const Grid& grid_;
  const Obstacles* free_;
  std::vector<Point> probes_;
  std::vector<Profile> shapes_;
  std::vector<double> numbers_;  ///< For each shape, the value of each input.
};

}  // namespace fpk
