#include "solver/space_time_run.hpp"

#include <fmt/format.h>

namespace fpk {
namespace {

class SpaceTimeRun final : public Run {
 public:
  SpaceTimeRun(std::unique_ptr<Setup> setup, Pacing pacing);

  Solution& solve(Monitor& monitor) override;
  Effort effort() const override;
  std::optional<SpaceTimeSolver::Start> end() const override { return solver_.end(); }
  void start_from(const SpaceTimeSolver::Start& start) override { solver_.start_from(start); }
  void start_beside(const Run& finer) override {
    solver_.start_beside(dynamic_cast<const SpaceTimeRun&>(finer).solver_);
  }
  bool lacks_steps(double error) const override { return solver_.lacks_levels(error); }
  void archive(Archive& archive) override { solver_.archive(archive); }

  double time() const override { return time_; }
  std::int64_t steps() const override { return level_; }
  void advance(double target, Listener& listener) override;
  std::span<const Field> value(int population) override {
    return {&solver_.value(population, level_), 1};
  }
  std::span<const Field> control(int population) override {
    return solver_.control(population, level_);
  }
  const Losses& losses() const override { return losses_; }
  double supply(int population) override { return supplies_[population]; }
  Totals totals(int population) const override;
  bool is_first_order() const override {
    return solver_.is_solved() && solver_.search().lacks_corrections();
  }
  Coefficients& coefficients() override { return coefficients_; }
  std::vector<std::string> warnings() override { return warnings_; }
  Remarks remarks() override;

 private:
  std::vector<Field>& densities() override { return densities_; }
  Couplings& couplings() override { return setup_->guessed.value(); }
  void show(int level);

  SpaceTimeSolver solver_;
  Coefficients coefficients_;
  std::vector<Field> densities_;
  Losses losses_;
  std::vector<double> supplies_;
  std::vector<std::string> warnings_;
  int level_ = 0;
  double time_ = 0;
};

SpaceTimeRun::SpaceTimeRun(std::unique_ptr<Setup> setup, Pacing pacing)
    : Run(std::move(setup), std::move(pacing)),
      solver_(problem(), {{pacing_.iteration, pacing_.stop_on, pacing_.most_iterations,
                           pacing_.window, pacing_.accuracy},
                          pacing_.tolerance,
                          pacing_.stationary,
                          pacing_.snapshots,
                          pacing_.breakpoints,
                          pacing_.step > 0 ? even_levels() : std::vector<double>(),
                          pacing_.accuracy,
                          pacing_.most_levels,
                          pacing_.scale,
                          &method()}),
      coefficients_(problem(), setup_->grids, couplings(), MotionOf::cells),
      losses_(problem()) {
  // What the set-up found on trying the rates is all that is wanted of its march.
  for (const Population& population : problem().populations) {
    supplies_.push_back(
        has_inflow(problem(), population) ? march().stepper().supply(population.density.index) : 0);
  }
  warnings_ = march().stepper().warnings(march().densities());
  densities_ = std::move(march().densities());
  setup_->march.reset();
  couplings().set(0, densities_);
  coefficients_.try_sampling([] {});
}

void SpaceTimeRun::show(int level) {
  const SpaceTimeVector& path = solver_.path();
  level_ = level;
  time_ = path.layout.times()[level];
  for (int p = 0; p < path.layout.populations(); ++p) solver_.load_density(p, level, densities_[p]);
  couplings().set_numbers(path.layout.at_level(path.layout.numbers_of(path.values), level));
  losses_.rates = solver_.accounts().rates[level];
  couplings().set_exit_rates(losses_.rates.by_exit());
  couplings().set(time_, densities_);
}

Solution& SpaceTimeRun::solve(Monitor& monitor) {
  if (!solver_.solve(monitor)) {
    failure_ = fmt::format(
        "not converged after {} Newton steps and {} sweeps, so the results are not an equilibrium. "
        "{}",
        solver_.search().count().newton_steps, solver_.search().count().sweeps, solver_.failure());
  }
  couplings().survey(solver_.levels(), [&](std::size_t level) { show(static_cast<int>(level)); });
  show(0);
  coefficients_.try_sampling([] {});
  return *this;
}

void SpaceTimeRun::advance(double /*target*/, Listener& listener) {
  const double before = time_;
  show(level_ + 1);
  losses_.masses = solver_.accounts().lost[level_];
  for (std::size_t p = 0; p < densities_.size(); ++p) {
    const double absorbed = losses_.masses.outflow(p);
    losses_.timed[p] +=
        (absorbed - std::exchange(losses_.absorbed[p], absorbed)) * (before + time_) / 2;
  }
  listener.stepped(NAN, level_);
}

Solution::Totals SpaceTimeRun::totals(int p) const {
  if (!solver_.is_solved()) return {};
  const SpaceTimeAccounts& accounts = solver_.accounts();
  return {accounts.scores[p].cost, accounts.scores[p].exploitability, accounts.ergodic_costs[p],
          accounts.stakes[p], accounts.decay_rates[p]};
}

Effort SpaceTimeRun::effort() const {
  return {.steps = std::max(solver_.levels() - 1, 0),
          .sweeps = solver_.search().count().sweeps,
          .newton_steps = solver_.search().count().newton_steps,
          .finest = solver_.last_count(),
          .last = solver_.report(),
          .work = solver_.is_solved() ? solver_.work() : 0,
          .progress = solver_.progress()};
}

Remarks SpaceTimeRun::remarks() {
  if (!failure_.empty()) return {};
  Remarks found{solver_.warnings()};
  if (solver_.is_first_order())
    found.notices.emplace_back(
        "Steps of second order did not converge, so these are of first order.");
  if (solver_.search().lacks_corrections())
    found.notices.emplace_back(
        "The correction of the drift to second order did not converge, so this is of first order.");
  if (solver_.search().unlearnt()) {
    found.notices.emplace_back(
        "Learning did not settle, so if the game has several equilibria, this one may not be one "
        "that it reaches.");
  }
  return found;
}

}  // namespace

std::unique_ptr<Run> space_time_run(std::unique_ptr<Setup> setup, Pacing pacing) {
  return std::make_unique<SpaceTimeRun>(std::move(setup), std::move(pacing));
}

}  // namespace fpk
