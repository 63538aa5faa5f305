#pragma once

#include <optional>
#include <span>

#include "finite_volume/flows.hpp"
#include "finite_volume/flux_correction.hpp"

namespace fpk {

/// Finds the `Corrections` that take the upwind flows of a population to second order. Newton's
/// method then holds them fixed, so its equations stay monotone. That is Stetter's defect
/// correction. Calls that are not const are collective.
///
/// The rates of the built-in control belong to faces, and their fluxes get the `FluxCorrection`.
/// The two nodes of a face should each have half of its Hamiltonian. The upwind one has A more, so
/// the limited difference of A is taken off.
///
/// Named controls belong to nodes, whose jumps have the right drift and too much diffusion, by e.
/// The flux gains the limited slope of e m, and the difference of the value along a jump loses the
/// limited curvature.
class Defects {
 public:
  Defects(const Transitions& transitions, const Grid& grid, const Obstacles* obstacles);

  /// Sets the corrections of the level that the flows belong to, which start at `first`. Returns
  /// this rank's mass whose drift dominates its noise, by axis.
  Point find(const Flows& flows, const Flows::State& state, std::size_t first,
             Corrections& corrections);

 private:
  /// The jumps of a node down and up an axis, or -1.
  std::array<int, 2> jumps_of(std::size_t node, int axis) const;
  template <class Visitor>
  void for_each_cell(int axis, Visitor&& visit) const;
  void fill_halos(int axis);
  Point along_faces(const Flows& flows, const Flows::State& state, std::size_t first,
                    Corrections& corrections);
  void add_hamiltonian(int axis, const Flows& flows, const Flows::State& state,
                       std::span<double> defects);
  double at_nodes(int axis, const Flows& flows, const Flows::State& state, std::size_t first,
                  Corrections& corrections);
  double price_ratio(const Index& node, int direction) const;

  const Transitions& transitions_;
  const Grid& grid_;
  std::optional<FluxCorrection> fluxes_;
  Field prices_;
  std::array<Field, 3> scratch_;
};

}  // namespace fpk
