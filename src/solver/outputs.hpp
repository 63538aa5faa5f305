#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "fpk/model/problem.hpp"
#include "fpk/solver/result.hpp"
#include "grid/marginals.hpp"

/// The tables of what a run gives out. Files and results in memory both go by them.
namespace fpk {

class Solution;

/// A field of each snapshot.
struct FieldOutput {
  std::string name;
  bool is_vector;  ///< With a component per axis.
  /// The components at the present time, valid until the next call. Collective.
  std::function<std::span<const Field>(Solution&, int population)> of;

  int components(const Population& population) const {
    return is_vector ? population.box.dimension() : 1;
  }
};
std::vector<FieldOutput> field_outputs(const Problem& problem, const Population& population);

/// Snapshots also hold the marginal on each of the `marginal_planes`, under this name.
std::string marginal_name(const Box& box, const Plane& plane);

/// The owned values, with the components of each node side by side.
std::vector<double> interleaved(std::span<const Field> components);

/// A column of the diagnostics.
struct Diagnostic {
  const char* pattern;  ///< Of its name, with {0} for that of the first axis.
  int dimension;        ///< The least that a population needs to have it.
  double (*of)(const Statistics&);

  std::string name(const Problem& problem) const;
};
/// Those of three axes are always there.
std::vector<Diagnostic> diagnostic_columns(const Problem& problem);

/// A number of each population in the summary.
struct Figure {
  const char* name;
  double (*of)(const Result::Population&);
};
std::span<const Figure> figures();

}  // namespace fpk
