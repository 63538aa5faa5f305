#pragma once

#include <array>
#include <deque>
#include <functional>
#include <limits>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "fpk/grid/box.hpp"
#include "fpk/model/coefficient.hpp"

namespace fpk {

/// A density that is constant on each cell of a rectilinear grid, and zero outside it.
struct Table {
  /// For each axis, the rising positions of the cells' edges.
  std::vector<std::vector<double>> edges;
  /// Returns the cells from `begin` up to `end`, with x running fastest. Each rank asks only for
  /// those that it needs, and may ask for none.
  std::function<std::vector<double>(Index begin, Index end)> read;
};

/// A number that each member of a population chooses. A missing bound is infinite.
struct Control {
  std::string name;
  Coefficient lower = {};
  Coefficient upper = {};
};

/// A density m that solves the Fokker-Planck equation of
///
///     dX = (drift - grad potential + alpha) dt + volatility dW + sqrt(2 diffusion) dB.
///
/// The control alpha is zero, unless the population has a running, terminal or exit cost. Then each
/// member chooses it to minimise the discounted expectation of
///
///     integral of (running_cost + control_cost |alpha|^2 / 2) dt + terminal_cost.
///
/// With named `controls` there is no alpha. Members then choose those, to minimise the running and
/// the terminal cost alone.
struct Population {
  std::string name;
  Box box;
  /// This population's density, mollified by `smoothing`, for coefficients to read.
  Input density;
  double smoothing = 0;

  /// Exactly one of these three gives the initial data, which are scaled to `mass`.
  Coefficient initial;
  std::optional<Point> initial_point;
  std::optional<Table> initial_table;
  double mass = 1;

  std::array<Coefficient, max_axes> drift;
  Coefficient potential;
  Coefficient diffusion;
  std::vector<std::array<Coefficient, max_axes>> volatility;  ///< By noise column, then by axis.

  Coefficient running_cost;
  Coefficient terminal_cost;
  Coefficient control_cost;  ///< 1 if not given.
  /// Bounds alpha. With 0, members pay their costs but choose nothing.
  double max_speed = std::numeric_limits<double>::infinity();
  double discount = 0;
  double value_smoothing = 0;  ///< The control descends the value, mollified by this.

  Coefficient
      diffusivity;  ///< D in Fick's form div(D grad m), where `diffusion` is Ito's Lap(D m).
  /// Whether the solver may add cells to the box and place them, to meet the accuracy.
  bool refine_grid = false;

  /// A condition on position, which is 1 or 0. The rest of the box is an obstacle.
  Coefficient domain;
  Coefficient source;  ///< Added to dm/dt.
  Coefficient death_rate;
  /// The rates at which members join other populations on the same grid, by their names.
  std::map<std::string, Coefficient> switch_rates;
  /// The initial data are not scaled to `mass`, and may be zero.
  bool mass_as_given = false;
  /// Further fields of each snapshot, by name.
  std::map<std::string, Coefficient> outputs;
  /// What a player pays on an absorbing side. It may read no field.
  Coefficient exit_cost;

  static constexpr int most_controls = 3;
  std::vector<Control> controls;
  /// Members take the present as lasting, and solve their stationary problem anew at each time.
  bool myopic = false;

  /// Points of `initial` that lie on peaks far narrower than a cell. The solver finds those of a
  /// formula itself, but may miss those of a function.
  std::vector<Point> initial_peaks;
  /// By axis and side: the kind of that wall is just a default, so the result has a notice if much
  /// mass presses on it.
  std::array<std::array<bool, 2>, max_axes> assumed_walls{};
  /// With four axes or more: snapshots hold the marginals on each plane, and no whole fields.
  bool only_marginals = false;

  /// The input is for this population's drift, diffusion, volatility, death rate, switch rates,
  /// running cost, moments and outputs.
  Input add_control(Control control);

  bool plays() const { return running_cost || terminal_cost || exit_cost; }
};

/// The time at which to look at a population, given the present time. It is kept within the
/// horizon. Empty means now; any later time makes the problem implicit.
using Lookup = std::function<double(double)>;

/// A number: the integral of `of` against a population.
struct Moment {
  /// Whether to integrate over time too: not at all, up to the time `at`, or over the horizon.
  enum class Over { instant, past, all };

  std::string name;
  Input population;  ///< The `density` of a population. It is not mollified here.
  Coefficient of;    ///< It may read moments that were added earlier.
  Lookup at = {};
  Over over = Over::instant;
  bool normalise = false;  ///< Divides by the population's mass, and is zero if there is none.
};

/// A field: a kernel convolved with a population.
struct Convolution {
  std::string name;
  Input population;    ///< The `density` of a population. It is not mollified here.
  Coefficient kernel;  ///< It reads coordinates only, and they stand for the offset.
  Lookup at = {};
};

/// A place that mass leaves by: a region, a door in a wall, or a bound that moves.
struct Exit {
  std::string name;
  Coefficient where;  ///< A condition on position and time.
  /// The `density` of each population that it takes. Empty means all.
  std::vector<Input> populations = {};
  /// What it holds the density at, if not zero. That makes it an inflow. It may read no field.
  Coefficient density = {};
  Coefficient cost = {};  ///< What a player pays to leave by it. It may read no field.
};

/// An unknown number that clears a market: one if the problem is stationary, or else one at each
/// time.
struct Price {
  std::string name;
  Input value;  ///< For coefficients to read.
  double guess = 0;
  /// What must be zero. It may read moments, prices and the time.
  Coefficient clears = {};
  /// Where to look. A market that does not clear between these has no solution.
  double lower = -std::numeric_limits<double>::infinity();
  double upper = std::numeric_limits<double>::infinity();
};

/// Populations, and how they see each other, from time 0 to `end_time`.
struct Problem {
  double end_time = 1;
  std::deque<Population> populations;
  std::vector<Moment> moments;
  std::vector<Convolution> convolutions;
  /// Times at which a coefficient jumps, for steps to land on. The solver looks for such times
  /// itself, but may miss a pulse that is shorter than a ten-thousandth of the horizon.
  std::vector<double> switch_times = {};
  std::vector<Exit> exits = {};
  std::deque<Price> prices = {};

  /// The reference stays valid while more populations are added.
  Population& add_population(std::string name, Box box);
  Input add_moment(Moment moment);
  Input add_convolution(Convolution convolution);
  /// The input is the net rate at which mass leaves by it.
  Input add_exit(Exit exit);
  /// The reference stays valid while more prices are added.
  Price& add_price(std::string name, double guess);
};

}  // namespace fpk
