#include <fmt/format.h>

#include <cmath>

#include "solver/marched_run.hpp"
#include "time/equilibrium.hpp"

namespace fpk {
namespace {

/// The fewest sweeps that a coarse run is allowed.
constexpr int fewest_for_coarse_run = 100;

class SweepRun final : public MarchedRun {
 public:
  SweepRun(std::unique_ptr<Setup> setup, Pacing pacing)
      : MarchedRun(std::move(setup), std::move(pacing)),
        equilibrium_(problem(), method(), pacing_.iteration, march(), setup_->guessed.value(),
                     even_levels(), pacing_.window) {}

  Solution& solve(Monitor& monitor) override;
  void start_beside(const Run& finer) override;
  void advance(double /*target*/, Listener& listener) override {
    equilibrium_.next_level(listener);
  }
  std::span<const Field> value(int population) override {
    return equilibrium_.player(population)->value_at(equilibrium_.level());
  }
  std::span<const Field> control(int population) override {
    return equilibrium_.player(population)->control_at(equilibrium_.level());
  }
  Totals totals(int population) const override {
    const Player::Score& score = equilibrium_.scores()[population];
    return {score.cost, score.exploitability};
  }
  Effort effort() const override {
    return {.steps = steps_,
            .sweeps = last_.sweep,
            .last = last_,
            .work = MarchedRun::effort().work,
            .progress = equilibrium_.report().sweep};
  }
  void archive(Archive& archive) override { equilibrium_.archive(archive); }

 private:
  bool has_converged() const;

  Equilibrium equilibrium_;
  SweepReport last_;
  std::int64_t steps_ = 0;  ///< Of the last sweep.
};

bool SweepRun::has_converged() const {
  const double part = pacing_.stop_on == StoppingRule::residual || last_.residual == 0
                          ? 1
                          : last_.increment / last_.residual;
  return pacing_.tolerance.excess({part * last_.residual, part * last_.relative}) <= 1;
}

/// A pause holds the guess before its sweep, so a restart repeats a sweep that was cut short, or
/// the last one.
Solution& SweepRun::solve(Monitor& monitor) {
  for (;;) {
    equilibrium_.sweep(monitor);
    steps_ = steps();
    monitor.swept(last_ = equilibrium_.report());
    if (!std::isfinite(last_.residual))
      throw Error("the iteration has diverged; try --solver picard");
    if (has_converged() || last_.sweep >= pacing_.most_iterations) break;
    equilibrium_.update();
    monitor.may_pause();
  }
  if (has_converged()) {
    equilibrium_.settle();
  } else {
    failure_ = fmt::format(
        "not converged after {} sweeps of {} steps: the residual is {:.2e}, so the results are not "
        "an equilibrium. Go on with --restart and a larger --max-sweeps, or try a shorter step, "
        "more noise or more smoothing",
        last_.sweep, steps_, last_.residual);
  }
  equilibrium_.rewind();
  return *this;
}

/// The largest density of a coarse grid says little, so its tolerance is a part of the mean one.
void SweepRun::start_beside(const Run& finer) {
  double mean = HUGE_VAL;
  for (const Population& population : problem().populations) {
    const Grid& grid = density(population.density.index).grid();
    mean = std::min(mean, population.mass / (grid.cell_volume() * node_count(grid.box())));
  }
  pacing_.tolerance = {.absolute = pacing_.tolerance.relative * mean};
  pacing_.most_iterations = std::max(fewest_for_coarse_run, 2 * finer.effort().sweeps);
}

}  // namespace

std::unique_ptr<Run> sweep_run(std::unique_ptr<Setup> setup, Pacing pacing) {
  return std::make_unique<SweepRun>(std::move(setup), std::move(pacing));
}

}  // namespace fpk
