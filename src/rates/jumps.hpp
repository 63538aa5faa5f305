#pragma once

#include <map>
#include <vector>

#include "grid/grid.hpp"
#include "rates/jump_law.hpp"

namespace fpk {

/// The generator Q of a Markov chain on the nodes of a grid, as the rates of the jumps from each
/// owned node. Masses obey dm/dt = Q' m. Arrays are laid out as `Field::store` does.
struct Jumps {
  /// Starts with the two directions of each axis: down along axis a is 2a, and up is 2a + 1.
  explicit Jumps(const Grid& grid) : leak(grid.owned().size()) {
    for (int way = 0; way < 2 * grid.dimension(); ++way)
      along(shifted({}, way / 2, way % 2 * 2 - 1));
  }

  /// The rates of a direction, which is added if it is new. All ranks must add the same.
  std::vector<double>& along(const Index& direction) {
    const auto found = std::ranges::find(directions, direction);
    if (found != directions.end()) return rates[found - directions.begin()];
    directions.push_back(direction);
    return rates.emplace_back(leak.size());
  }

  /// In nodes. A jump that passes a side ends on the node that `fold` gives.
  std::vector<Index> directions;
  std::vector<std::vector<double>> rates;  ///< By direction.
  std::vector<double> leak;                ///< The rate of leaving, by all ways together.
  /// If it is given a vector for each direction along an axis, how those rates answer a control.
  std::vector<std::vector<JumpLaw>> laws;

  /// A way out of one node, through a side or an exit.
  struct Outlet {
    std::ptrdiff_t node;
    int way;
    double rate;
    double opening = 0;  ///< The cells of mass that come in, per time and density outside.
    Point position{};    ///< Where that density is taken.
    JumpLaw law = JumpLaw::fixed(rate);
    Index neighbour{};  ///< The offset of the other node whose coefficients it depends on.
    int side = -1;      ///< Its direction, if that is along an axis.
    double ratio = 1;   ///< As in `face::Outflow`.
  };
  std::vector<Outlet> outlets;
  /// Where several chains share a grid, the rates of switching to each other one, by its layer.
  std::map<int, std::vector<double>> switches;

  void add(const Outlet& outlet) {
    outlets.push_back(outlet);
    leak[outlet.node] += outlet.rate;
  }
};

}  // namespace fpk
