#pragma once

#include "solver/run.hpp"

namespace fpk {

/// A run whose solution is the state of a `March`.
class MarchedRun : public Run {
 public:
  double time() const override { return own().time(); }
  std::int64_t steps() const override { return own().steps(); }
  const Losses& losses() const override { return own().losses(); }
  double extrapolated(int population) const override { return own().extrapolated(population); }
  double supply(int population) override { return march().stepper().supply(population); }
  Coefficients& coefficients() override { return march().stepper(); }
  std::vector<std::string> warnings() override { return march().stepper().warnings(densities()); }
  Effort effort() const override {
    return {.steps = steps(), .work = own().work(), .progress = steps()};
  }

 protected:
  MarchedRun(std::unique_ptr<Setup> setup, Pacing pacing)
      : Run(std::move(setup), std::move(pacing)) {
    tune_stepper();
  }

  void tune_stepper() {
    march().stepper().allow(pacing_.accuracy / 2);
    march().stepper().scale_limits(pacing_.scale);
  }
  std::vector<Field>& densities() override { return march().densities(); }
  Couplings& couplings() override { return march().couplings(); }

 private:
  const March& own() const { return setup_->march.value(); }
};

/// Forward in time, once.
std::unique_ptr<Run> march_run(std::unique_ptr<Setup> setup, Pacing pacing);
/// To the steady state that the initial data lead to.
std::unique_ptr<Run> steady_run(std::unique_ptr<Setup> setup, Pacing pacing);
/// Backward and forward in turn, to a fixed point. The solution is the march of the last sweep.
std::unique_ptr<Run> sweep_run(std::unique_ptr<Setup> setup, Pacing pacing);

}  // namespace fpk
