#pragma once

#include <cmath>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "coupling/moments.hpp"
#include "grid/marginals.hpp"
#include "nonlinear/tolerance.hpp"
#include "solver/setup.hpp"

namespace fpk {

/// How a solver goes through time.
struct Pacing {
  double step = 0;  ///< The largest, or 0 for error control.
  double accuracy = 0;
  double scale = 1;    ///< Of controlled steps.
  double stride = 1;   ///< Of their least length, where they have one.
  double longest = 0;  ///< Of controlled steps.
  std::vector<double> breakpoints = {};
  bool stationary = false;
  std::vector<double> snapshots = {};
  bool balances = false;  ///< Whether the blocks of a march may follow the mass.
  /// For an implicit problem.
  Iteration iteration = Iteration::anderson;
  int window = 0;
  bool by_space_time = false;  ///< Whether it solves for all times at once.
  Tolerance tolerance = {};
  StoppingRule stop_on = StoppingRule::residual;
  int most_iterations = 0;
  int most_levels = 0;
};

/// What a solve has to say besides its numbers.
struct Remarks {
  std::vector<std::string> warnings;
  std::vector<std::string> notices;

  /// Adds those that it does not have yet.
  void add(const Remarks& others);
  void archive(Archive& archive);
};

/// The fields, numbers and losses of all populations, read forward in time. Output and the error
/// estimate see any solve as this.
///
/// No rank could hold all times of a march, so a solution stands at one time and `advance` moves it
/// on. Every call that is not const is collective.
class Solution {
 public:
  /// The numbers of a population that belong to no one time. Those that do not apply are NaN.
  struct Totals {
    double cost = NAN;
    double exploitability = NAN;
    double ergodic_cost = NAN;
    double stake = NAN;  ///< The sizes of all that it pays, added up.
    double decay_rate = NAN;
  };

  virtual ~Solution() = default;

  const Problem& problem() const { return setup_->problem; }
  const Method& method() const { return setup_->method; }
  /// Whether it is the fixed point of an iteration over all times.
  bool is_implicit() const { return setup_->guessed.has_value(); }
  const Pacing& pacing() const { return pacing_; }
  const std::vector<InitialData>& initial_data() const { return setup_->initial_data; }

  virtual double time() const = 0;
  virtual std::int64_t steps() const = 0;
  /// Moves on by one step or level, and not past `target`. It may throw `Stopped`.
  virtual void advance(double target, Listener& listener) = 0;

  const Field& density(int population) { return densities()[population]; }
  /// The same as results have it, whatever its grid holds. It is valid until the next call.
  const Field& cell_means(int population);
  /// Those of the cell means. A box of three axes or fewer has none.
  Marginals marginals(int population);
  /// A density as coefficients read it.
  const Field& as_read(int population);
  /// Null unless the population is confined.
  const Obstacles* obstacles(int population) const { return setup_->grids.obstacles(population); }
  /// Each of these is valid until the next call. The first two are empty but for a player.
  virtual std::span<const Field> value(int /*population*/) { return {}; }
  virtual std::span<const Field> control(int /*population*/) { return {}; }
  const Field& output(int population, const std::string& name);
  const Field& volumes(int population);
  /// The density times the size of the weight of a moment.
  const Field& integrand(int moment);

  /// A moment or a price.
  double number(const Input& input) { return couplings().number(input); }
  /// By population. They travel with the moments, and take no reduction of their own.
  std::vector<double> masses();
  /// They take none either if `meanwhile` has one.
  std::vector<Statistics> statistics(const std::function<void()>& meanwhile = {});
  /// What a moment is made of now, whichever times it looks at.
  Weighing weigh(int index);
  /// The same, if a number that it reads were larger by so much.
  Weighing weigh(int index, const Input& nudged, double by);

  virtual const Losses& losses() const = 0;
  /// The mass that a rate of loss may be off by in the last step, if it was extrapolated.
  virtual double extrapolated(int /*population*/) const { return 0; }
  /// The rate at which inflows bring mass, before what goes back to them.
  virtual double supply(int population) = 0;
  virtual Totals totals(int /*population*/) const { return {}; }

  /// Whether its scheme has had to fall back on the first order in space.
  virtual bool is_first_order() const { return false; }
  /// The sum of the errors of its steps, over the mass, if that is known.
  virtual double error_of_steps() const { return HUGE_VAL; }

  /// The motion without any control.
  virtual Coefficients& coefficients() = 0;
  /// Reasons why its scheme may not suit the present state.
  virtual std::vector<std::string> warnings() = 0;
  /// What its solver has to say of it as a whole.
  virtual Remarks remarks() { return {}; }

 protected:
  Solution(std::unique_ptr<Setup> setup, Pacing pacing)
      : setup_(std::move(setup)), pacing_(std::move(pacing)) {}

  virtual std::vector<Field>& densities() = 0;
  /// They are set to the present densities.
  virtual Couplings& couplings() = 0;

  std::unique_ptr<Setup> setup_;
  Pacing pacing_;
  std::optional<Field> shown_;

 private:
  void sample(Sampler& sampler, CouplingValues& plain);
};

}  // namespace fpk
