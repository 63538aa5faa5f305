#pragma once

#include <optional>
#include <span>

#include "evaluation/dynamics.hpp"
#include "evaluation/reactions.hpp"
#include "evaluation/regions.hpp"
#include "finite_volume/flux_correction.hpp"
#include "finite_volume/rates.hpp"
#include "rates/rate_builder.hpp"

namespace fpk {

/// The generator Q of the Markov chain that stands for one population, and what else changes its
/// masses:
///
///     dm/dt = Q(t, m)' m + source + supplies.
///
/// Vectors are masses on the owned nodes. Calls are collective unless they are const.
class Generator {
 public:
  /// `switching group` lists the populations that are the layers of its linear systems.
  Generator(const Problem& problem, int population, const std::vector<int>& switching_group,
            const Dynamics& dynamics, Reactions& reactions, const Grids& grids);
  Generator(const Generator&) = delete;
  Generator& operator=(const Generator&) = delete;
  static double bytes(const Problem& problem, const Population& population, const Grid& grid,
                      int layers);

  /// Has its jumps come with their laws. Call it before the first update.
  void make_steerable();

  /// Takes up the coupling values, and the dynamics, which must have been sampled. A whole cell at
  /// unit density has the mass `unit`.
  void update(CouplingValues& coupling_values, double unit);
  /// Decides by those masses whether `correct` is worth its iterations, until the next call.
  bool weigh_correction(std::span<const double> masses);
  /// Then makes the fluxes of those masses of second order. Call it after each update.
  void correct(std::span<const double> masses);
  /// Changes whenever the jumps do.
  std::int64_t revision() const { return revision_; }
  Rates& now() { return now_; }
  const Rates& now() const { return now_; }

  /// Sets the cells that inflows hold to their densities, for the coefficients beside them to read.
  void show_inflows(Field& density) const;

  /// Keeps the present rates as the `earlier` ones.
  void remember();
  Rates& earlier() { return earlier_ ? *earlier_ : now_; }

  /// For a Newton-like iteration from the masses x: returns Q + R, where R has the rates at which a
  /// change in this density spreads through its own coefficients, and takes step R'x from `right`.
  const Jumps& linearised(double step, const Field& density, std::span<const double> x,
                          std::span<double> right);
  /// The largest rate in R, as of the last iteration.
  double feedback() const { return feedback_; }

  /// If just a potential and a constant diffusion act, in a closed box, sets the steady density.
  void set_to_boltzmann(Field& density) const;

  Reactions& reactions() { return reactions_; }
  const Grid& grid() const { return grid_; }
  const Obstacles* obstacles() const { return obstacles_; }
  /// Null if it has none.
  const Exits* exits() const { return exits_.get(); }
  bool exits_move() const { return exits_move_; }
  /// Whether an exit touches a cell of this rank now.
  bool touches(int exit) const;
  double fastest_rate() const;  ///< On this rank.
  std::vector<std::string> warnings() const;
  double work() const { return work_; }

 private:
  void survey_exits();
  FluxCorrection& fitted_correction();

  void hold_cells();
  void take_rates();
  void take_gains(CouplingValues& coupling_values, double unit);
  void measure_faces();
  void linearise(const Field& density);

  const Problem& problem_;
  const Population& population_;
  const Dynamics& dynamics_;
  Reactions& reactions_;
  const Grid& grid_;
  const Obstacles* obstacles_;
  /// For each switch: its layer, and the obstacles that it cannot lead into.
  std::vector<std::pair<int, const Obstacles*>> targets_;

  double time_ = 0;  ///< Of the exits.
  bool exits_move_;
  std::unique_ptr<Exits> exits_;
  bool misses_exit_ = false;
  RateBuilder builder_;
  Diffusivity diffusivity_;
  std::optional<Field> cell_potential_;

  std::optional<FluxCorrection> correction_;
  bool knows_fitted_ = false;  ///< Whether that has the present rates.
  bool corrects_ = false;
  bool is_corrected_ = false;  ///< Whether those in `now_` are.

  Rates now_;
  std::optional<Rates> earlier_;  ///< Absent if they cannot change.
  std::optional<Jumps> mixed_;
  std::int64_t motion_revision_ = -1;
  std::int64_t rate_revision_ = -1;
  std::int64_t revision_ = 0;
  bool varies_ = false;
  bool reads_itself_ = false;
  double feedback_ = 0;
  double work_ = 0;
  Motion motion_;
  std::vector<Field> scratch_;
  /// By direction and index: what turns a drift and a diffusion into the rate of a jump.
  std::array<std::vector<double>, loss::sides> per_width_;
  std::array<std::vector<double>, loss::sides> per_area_;
};

}  // namespace fpk
