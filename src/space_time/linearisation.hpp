#pragma once

#include <functional>
#include <vector>

#include "linear/assembly.hpp"
#include "space_time/columns.hpp"
#include "space_time/time_terms.hpp"
#include "space_time/unknowns.hpp"

namespace fpk {

/// The derivatives of one population's equations, at the level that the generators show. Those by
/// the masses and values are exact. Those through its coefficients are differences: an input is
/// nudged at all nodes at once, or at every other if transitions depend on both of their ends.
class Linearisation {
 public:
  /// Takes a derivative of the integral of one of its moments that read controls.
  using Integrals =
      std::function<void(int moment, int column, int place, int level, double derivative)>;

  /// `sizes` has a typical size of each column.
  Linearisation(SpaceTimeGenerators& generators, const SpaceTimeLayout& layout, int population,
                const SpaceTimeColumns& columns, std::vector<double> sizes, Unknowns unknowns,
                Integrals integrals);

  /// Collective.
  void add(int level, const TimeTerms& time, Assembly& assembly);

 private:
  /// A column that coefficients read, and how far its effect reaches.
  struct Reading {
    int column;
    bool by_costs_alone;  ///< The running and the terminal one.
    int colours;
  };

  void add_time_terms(int level, const TimeTerms& time);
  void add_flux(std::size_t node, const Transition& transition, int column, int place,
                double derivative);
  template <class Visitor>
  void for_each_end(std::size_t node, const Transition& transition, Visitor&& visit) const;
  void add_flux_by_difference(std::size_t node, const Transition& transition,
                              const Transition& along, double derivative);
  void add_transitions(std::size_t node);
  void add_speed_limit(std::size_t node);
  void add_named_controls(std::size_t node);
  int nudged_near(std::size_t node) const;
  void add_reading(const Reading& reading, int colour);
  void add_differences(int column, bool is_number);

  SpaceTimeGenerators& generators_;
  const SpaceTimeLayout& layout_;
  int population_;
  const SpaceTimeColumns& columns_;
  std::vector<double> sizes_;
  Unknowns unknowns_;
  Integrals integrals_;
  const Lattice& lattice_;
  Transitions& transitions_;
  bool steers_;   ///< By named controls.
  bool is_tied_;  ///< Whether all that a node does answers the coefficients of each neighbour.
  std::vector<Reading> readings_;
  std::vector<int> densities_;  ///< The field of each population's, or -1,
  std::vector<int> values_;     ///< and of its value.
  int followed_ = -1;
  Assembly* assembly_ = nullptr;
  int level_ = 0;
  double mass_step_ = 0;  ///< 0 where the density is given.
  double value_step_ = 0;
  Field nudged_;
  std::vector<double> nudges_;  ///< By place.
  std::vector<std::array<double, 3>> by_time_;
  Flows flows_;
};

}  // namespace fpk
