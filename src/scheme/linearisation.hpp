#pragma once

#include <functional>
#include <vector>

#include "multigrid/assembly.hpp"
#include "scheme/path_columns.hpp"
#include "scheme/time_terms.hpp"
#include "scheme/unknowns.hpp"

namespace fpk {

/// The derivatives of one population's equations, at the level that the chains show. Those by the
/// masses and values are exact. Those through its coefficients are differences: an input is nudged
/// at all nodes at once, or at every other if moves depend on both of their ends.
class Linearisation {
 public:
  /// Takes a derivative of the integral of one of its moments that read controls.
  using Integrals =
      std::function<void(int moment, int column, int place, int level, double derivative)>;

  /// `sizes` has a typical size of each column.
  Linearisation(PathChains& chains, const PathLayout& layout, int population,
                const PathColumns& columns, std::vector<double> sizes, Unknowns unknowns,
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
  void add_flux(std::size_t node, const Move& move, int column, int place, double derivative);
  template <class Visitor>
  void for_each_end(std::size_t node, const Move& move, Visitor&& visit) const;
  void add_flux_by_fall(std::size_t node, const Move& move, const Move& along, double derivative);
  void add_moves(std::size_t node);
  void add_speed_limit(std::size_t node);
  void add_steering(std::size_t node);
  int nudged_near(std::size_t node) const;
  void add_reading(const Reading& reading, int colour);
  void add_differences(int column, bool is_number);

  PathChains& chains_;
  const PathLayout& layout_;
  int population_;
  const PathColumns& columns_;
  std::vector<double> sizes_;
  Unknowns unknowns_;
  Integrals integrals_;
  const Lattice& lattice_;
  Moves& moves_;
  bool steers_;  ///< By named controls.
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
