#include <fmt/format.h>

#include <cmath>

#include "evaluation/indicators.hpp"
#include "parallel/options.hpp"
#include "parallel/reduction.hpp"
#include "solver/marched_run.hpp"
#include "time/steady_state.hpp"

namespace fpk {
namespace {

class SteadyRun final : public MarchedRun {
 public:
  SteadyRun(std::unique_ptr<Setup> setup, Pacing pacing)
      : MarchedRun(std::move(setup), std::move(pacing)), steady_(march(), pacing_.accuracy) {}

  Solution& solve(Monitor& monitor) override;
  void start_beside(const Run& finer) override;
  void advance(double /*target*/, Listener& /*listener*/) override {}
  Totals totals(int population) const override {
    return {.decay_rate = steady_.decay_rate(population)};
  }
  Remarks remarks() override;
  Effort effort() const override {
    return {.steps = steady_.steps(),
            .last = {.residual = steady_.change()},
            .work = MarchedRun::effort().work,
            .progress = iterations_};
  }
  void archive(Archive& archive) override {
    march().archive(archive);
    steady_.archive(archive);
  }

 private:
  std::string describe_failure() const;

  SteadyState steady_;
  std::int64_t iterations_ = 0;
};

Solution& SteadyRun::solve(Monitor& monitor) {
  monitor.visited(true);
  SteadyState::Progress progress{};
  while ((progress = steady_.iterate(monitor)) == SteadyState::Progress::going) {
    ++iterations_;
    monitor.stepped(NAN, steady_.steps());
    monitor.visited(false);
    monitor.may_pause();
  }
  if (progress != SteadyState::Progress::reached) failure_ = describe_failure();
  return *this;
}

/// A linear problem with noise everywhere has one steady state. But wells may exchange mass so
/// slowly that an iteration takes them for closed, and then two starts end differently.
void SteadyRun::start_beside(const Run& /*finer*/) {
  if (!steady_.is_at_start() || is_coupled(problem())) return;
  for (const Population& population : problem().populations) {
    const int p = population.density.index;
    const bool plain = !population.domain && !reacts(problem(), population) &&
                       exits_of(problem(), population).empty();
    if (!plain || !indicators::noisy_everywhere(coefficients().dynamics()[p])) continue;
    Field& tilted = densities()[p];
    // An uneven tilt gives any two wells different shares, whatever the symmetry.
    for_each_node(tilted.grid().owned(), [&](const Index& node) {
      const Index& count = tilted.grid().whole().end;
      tilted[node] = std::exp(3.0 * node[0] / count[0] - 1.9 * node[1] / count[1] +
                              0.7 * node[2] / count[2] - 1.3 * node[3] / count[3]);
    });
    tilted.scale(tilted.grid().owned(), population.mass / global_sum(tilted.local_integral()));
  }
}

std::string SteadyRun::describe_failure() const {
  const bool grows = std::ranges::any_of(switching_groups(problem()),
                                         [&](const std::vector<int>& switching_group) {
                                           return gains_mass(problem(), switching_group);
                                         });
  const char* cause = "Mass may cross a barrier too slowly for the linear solver";
  if (is_coupled(problem())) cause = "The model may oscillate for ever";
  if (grows) cause = "Its mass may grow without bound, or it may oscillate for ever";
  const bool tampered = has_option("-pc_type") || has_option("-ksp_type");
  return fmt::format(
      "not converged: after {} steps the density changes by {:.1e} of its mass in each, or its "
      "decay rate still moves. {}{}; solve it in time to see, or go on with --restart",
      steady_.steps(), steady_.change(),
      tampered ? "The linear solver that -pc_type or -ksp_type names may be too weak for such long "
                 "steps, so try without those. "
               : "",
      cause);
}

Remarks SteadyRun::remarks() {
  if (steady_.doubtful() < 0) return {};
  return {{fmt::format(
      "{} has died out in this steady state, but a few of it could grow again. If it should "
      "have lived, start it nearer to the state that you expect",
      problem().populations[steady_.doubtful()].name)}};
}

}  // namespace

std::unique_ptr<Run> steady_run(std::unique_ptr<Setup> setup, Pacing pacing) {
  return std::make_unique<SteadyRun>(std::move(setup), std::move(pacing));
}

}  // namespace fpk
