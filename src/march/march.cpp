#include "march/march.hpp"

#include <fmt/core.h>

#include <cmath>

namespace fpk {
namespace {

/// Times closer than this, relative to a step, are the same.
constexpr double slack = 1e-9;

}  // namespace

Error unsolvable_step(double step, double time) {
  return Error(
      fmt::format("no step could be solved for at t = {:g}, down to a length of {:.2g}: the "
                  "solution may be blowing up, "
                  "or a coefficient leaving its range; check the coefficients that read densities",
                  time, step));
}

March::March(const Problem& problem, const Method& method, bool fixed_step, Grids& grids,
             const Couplings* future)
    : problem_(problem),
      couplings_(problem, grids, future),
      stepper_(method.stepper(problem, grids, couplings_)),
      stable_(problem, fixed_step),
      lost_(problem.populations.size()),
      lost_in_step_(lost_.size()) {
  for (const Population& population : problem.populations) {
    densities_.emplace_back(grids.of(population.box));
  }
}

void March::rewind() {
  time_ = 0;
  steps_ = 0;
  last_step_ = 0;
  absorbed_.assign(densities_.size(), 0);
  stable_.rewind();
  stepper_->reset();
  couplings_.forget();
  couplings_.set(0, densities_);
  couplings_.record();
}

double March::limit(double longest, Pace pace, Listener& listener) {
  if (!stepper_->conditionally_stable()) return longest;
  if (stable_.due(steps_))
    stable_.measured(stepper_->stiffness(densities_), steps_, pace == Pace::even);
  return stable_.limit(longest, time_, listener);
}

void March::step(double target, double longest, Pace pace, Listener& listener) {
  const double left = target - time_;
  const double stable = limit(longest, pace, listener);
  const double count = std::max(1.0, std::ceil(left / stable - slack));
  double step = pace == Pace::even || count == 1 ? left / count : stable;
  // Keeping a step that differs only by rounding lets a scheme keep its traced paths.
  if (std::abs(step - last_step_) < 1e-13 * problem_.end_time / count) step = last_step_;
  last_step_ = step;
  if (!advance(step).solved) {
    if (step < 1e-12 * problem_.end_time) throw unsolvable_step(step, time_);
    attempted_ = 0;
    couplings_.set(time_, densities_);
    return this->step(target, step / 2, pace, listener);
  }
  accept(count == 1 ? target : target - (left - step));
}

StepReport March::advance(double step) {
  const StepReport report = stepper_->advance(time_ + attempted_, step, densities_, lost_in_step_);
  attempted_ += step;
  for (std::size_t p = 0; report.solved && p < lost_.size(); ++p) lost_[p] += lost_in_step_[p];
  return report;
}

StepReport March::attempt(double step) {
  if (attempted_ > 0) couplings_.set(time_ + attempted_, densities_);
  for (std::size_t p = 0; attempted_ == 0 && p < densities_.size(); ++p) {
    if (before_.size() == p) before_.emplace_back(densities_[p].grid());
    before_[p].assign(densities_[p]);
  }
  return advance(step);
}

void March::accept(double time) {
  for (std::size_t p = 0; p < lost_.size(); ++p) absorbed_[p] += std::exchange(lost_[p], 0);
  attempted_ = 0;
  time_ = time;
  ++steps_;
  couplings_.set(time_, densities_);
  couplings_.record();
}

void March::discard() {
  for (std::size_t p = 0; p < lost_.size(); ++p) {
    densities_[p].assign(before_.at(p));
    lost_[p] = 0;
  }
  attempted_ = 0;
  couplings_.set(time_, densities_);
}

std::vector<Statistics> March::statistics() {
  std::vector<Statistics> all;
  for (std::size_t p = 0; p < densities_.size(); ++p) {
    all.push_back(fpk::statistics(densities_[p]));
    all.back().absorbed = absorbed_[p];
  }
  return all;
}

void March::archive(Archive& archive) {
  archive.number("time", time_);
  archive.number("last_step", last_step_);
  archive.number("steps", steps_);
  archive.numbers("absorbed", absorbed_);
  stable_.archive(archive);
  double done = work();
  if (archive.holds("work")) archive.number("work", done);
  earlier_work_ = done - stepper_->work();
  for (std::size_t p = 0; p < densities_.size(); ++p) {
    archive.field(problem_.populations[p].name + ".density", densities_[p]);
  }
  stepper_->archive(archive);
  couplings_.archive(archive);
  if (archive.restoring()) couplings_.set(time_, densities_);
}

}  // namespace fpk
