#pragma once

#include <deque>
#include <map>
#include <optional>
#include <vector>

#include "linear/multigrid.hpp"
#include "space_time/linearisation.hpp"
#include "space_time/scalar_unknowns.hpp"

namespace fpk {

/// The derivative of a path's equations. Whatever is local on a grid is a stencil. Mollifiers,
/// moments, convolutions and other grids are applied to each vector anew, and the preconditioner
/// knows just the first of those. Every call is collective.
class SpaceTimeJacobian {
 public:
  /// Of a product. Those that are not asked for may be spoilt.
  enum class Rows { all, numbers };

  SpaceTimeJacobian(SpaceTimeGenerators& generators, const SpaceTimeLayout& layout,
                    ScalarUnknowns& numbers, Unknowns unknowns);
  /// For each time level.
  static double bytes(const Problem& problem, Grids& grids);

  /// `scales` has a typical size of each part. `directly` is as for `Multigrid`.
  void assemble(std::span<const double> path, const TimeTerms& time,
                const std::vector<double>& scales, bool directly);
  /// Without the correction of the time terms.
  void multiply(std::span<const double> change, std::span<double> product, Rows rows);
  /// Roughly solves for a residual whose parts are over their scales, with the numbers held.
  void precondition(std::span<const double> residual, std::span<double> change);

 private:
  /// The populations of one grid.
  struct Group {
    Group(const SpaceTimeGenerators& generators, const SpaceTimeLayout& layout, int population);
    double* line(int place, int column) {
      return &vector[(std::size_t{1} * place * stencil.columns() + column) * stencil.levels()];
    }

    const Grid& grid;
    SpaceTimeColumns columns;
    Stencil stencil;
    Multigrid multigrid;
    std::vector<double> scales;
    std::vector<double> vector;
    std::vector<double>
        origin;  ///< The coupling values of the lifted path, by column, level and node.
    /// By number, the derivative of this rank's integral. It is laid out like `vector`.
    std::map<int, std::vector<double>> integrals;
  };

  std::vector<double> sizes_of(const Group& group) const;
  double lifted(int population, double density, double change) const;
  template <class Visitor>
  void for_each_signal(Visitor&& visit);

  void set_coupling_values(std::span<const double> change, std::span<double> product);

  SpaceTimeGenerators& generators_;
  const SpaceTimeLayout& layout_;
  ScalarUnknowns& numbers_;
  Unknowns unknowns_;
  std::deque<Group> groups_;
  std::optional<SpaceTimeCouplings> tangent_;
  std::span<const double> path_;
  std::vector<double> scales_;
  std::vector<double> lifted_;
  std::vector<double> lifted_numbers_;
  std::vector<double> clears_;        ///< Of the lifted path, by price and level,
  std::vector<double> first_clears_;  ///< and before it was changed.
  std::vector<double> row_;
};

}  // namespace fpk
