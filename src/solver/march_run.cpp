#include "grid/handover.hpp"
#include "parallel/log.hpp"
#include "solver/marched_run.hpp"
#include "time/balancer.hpp"
#include "time/step_control.hpp"

namespace fpk {
namespace {

class MarchRun final : public MarchedRun {
 public:
  MarchRun(std::unique_ptr<Setup> setup, Pacing pacing)
      : MarchedRun(std::move(setup), std::move(pacing)) {
    if (pacing_.balances) balancer_.emplace(method(), density(0).grid());
    if (pacing_.step == 0) {
      control_.emplace(method().control(), pacing_.accuracy, pacing_.scale, pacing_.stride,
                       pacing_.longest);
    }
  }

  void advance(double target, Listener& listener) override;
  double error_of_steps() const override { return control_ ? control_->committed() : HUGE_VAL; }
  void archive(Archive& archive) override;

 private:
  void repartition(const Partition& partition);

  std::optional<Balancer> balancer_;
  std::optional<StepControl> control_;
};

void MarchRun::advance(double target, Listener& listener) {
  // A breakpoint that is a snapshot's time but for rounding is that time.
  const std::vector<double>& marks = pacing_.breakpoints;
  const auto next_mark = [&] { return std::ranges::upper_bound(marks, time() * (1 + 1e-14)); };
  const auto mark = next_mark();
  if (mark != marks.end() && *mark < target * (1 - 1e-14)) target = *mark;
  shown_.reset();
  if (balancer_) balancer_->look(problem(), densities(), steps());
  if (control_) {
    const double stretch =
        (mark != marks.end() ? *mark : problem().end_time) - (mark != marks.begin() ? mark[-1] : 0);
    control_->step(march(), target, stretch, listener);
    if (next_mark() != mark) control_->expect_change();
  } else {
    march().step(target, pacing_.step, March::Pace::even, listener);
  }
  if (balancer_ && balancer_->advises_moving(march().stepper()))
    repartition(balancer_->partition());
  listener.stepped(time(), steps());
}

void MarchRun::archive(Archive& archive) {
  march().archive(archive);
  if (control_) control_->archive(archive);
  if (!balancer_) return;
  balancer_->archive(archive);
  if (balancer_->partition() != density(0).grid().partition()) repartition(balancer_->partition());
}

/// Moves the march onto other blocks, as a restart would, but through memory.
void MarchRun::repartition(const Partition& partition) {
  const PhaseScope scope(Phase::halo);
  shown_.reset();
  if (control_) control_->leave_grids();
  Grids grids;
  Handover state(grids.of(problem().populations[0].box, &partition).owned());
  march().archive(state);
  const bool told = march().stable_step().told();
  setup_->march.reset();
  setup_->grids = std::move(grids);
  setup_->march.emplace(problem(), method(), setup_->fixed_step, setup_->grids, nullptr);
  tune_stepper();
  state.turn();
  march().archive(state);
  march().stable_step().told() = told;
}

}  // namespace

std::unique_ptr<Run> march_run(std::unique_ptr<Setup> setup, Pacing pacing) {
  return std::make_unique<MarchRun>(std::move(setup), std::move(pacing));
}

}  // namespace fpk
