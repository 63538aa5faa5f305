#include "time/march.hpp"

#include <fmt/format.h>

#include <cmath>

namespace fpk {
namespace {

/// Times closer than this, relative to a step, are the same.
constexpr double slack = 1e-9;

}  // namespace

Error unsolvable_step(const Stepper& stepper, double step, double time) {
  const std::optional<Error> last_error = stepper.last_error();
  return caused_by(
      last_error ? last_error->cause : Error::Cause::problem,
      Error(fmt::format("no step could be solved for at t = {:g}, down to a length of {:.2g}: the "
                        "solution may be "
                        "blowing up, or a coefficient leaving its range{}",
                        time, step,
                        last_error ? fmt::format(". In the last try, {}", last_error->what())
                                   : "; check the coefficients that read densities")));
}

March::March(const Problem& problem, const Method& method, bool fixed_step, Grids& grids,
             const Couplings* future)
    : problem_(problem),
      couplings_(problem, grids, future),
      stepper_(method.stepper(problem, grids, couplings_)),
      stable_(problem, fixed_step),
      losses_(problem),
      mean_rates_(losses_.masses),
      lost_in_attempts_(losses_.masses),
      lost_in_step_(losses_.masses) {
  for (int p = 0; p < std::ssize(problem.populations); ++p)
    densities_.push_back(grids.density(p, problem.populations[p].box));
}

void March::rewind() {
  time_ = 0;
  steps_ = 0;
  last_step_ = 0;
  losses_.clear();
  rated_step_ = 0;
  stable_.rewind();
  stepper_->reset();
  const auto record = [&] {
    couplings_.set_exit_rates(losses_.rates.by_exit());
    couplings_.forget();
    couplings_.set(0, densities_);
    couplings_.record();
  };
  record();
  if (stepper_->rates() == nullptr) return;
  // The rates may depend on the records, and those on the rates.
  stepper_->measure_rates(0, densities_);
  losses_.rates = *stepper_->rates();
  record();
}

double March::limit(double longest, Pace pace, Listener& listener) {
  if (!stepper_->conditionally_stable()) return longest;
  if (stable_.due(steps_))
    stable_.measured(stepper_->stiffness(densities_), steps_, pace == Pace::even);
  return stable_.limit(longest, time_, listener);
}

void March::step(double target, double longest, Pace pace, Listener& listener) {
  const double left = target - time_;
  const bool late = pace == Pace::even && stable_.due(steps_) && stable_.rests();
  if (late) stepper_->ask_stiffness(densities_);
  const double stable =
      late ? stable_.limit(longest, time_, listener) : limit(longest, pace, listener);
  const double count = std::max(1.0, std::ceil(left / stable - slack));
  double step = pace == Pace::even || count == 1 ? left / count : stable;
  // Keeping a step that differs only by rounding lets a scheme keep its traced paths.
  if (std::abs(step - last_step_) < 1e-13 * problem_.end_time / count) step = last_step_;
  last_step_ = step;
  const bool solved = advance(step).solved;
  if (late) stable_.measured(stepper_->asked_stiffness(), steps_, true);
  if (!solved) {
    if (step < 1e-12 * problem_.end_time) throw unsolvable_step(*stepper_, step, time_);
    if (!std::exchange(has_halved_, true)) {
      listener.notice(fmt::format(
          "At t = {:.3g}, a step of {:.3g} could not be solved for. Such steps are halved.", time_,
          step));
    }
    attempted_ = 0;
    couplings_.set_exit_rates(losses_.rates.by_exit());
    couplings_.set(time_, densities_);
    return this->step(target, step / 2, pace, listener);
  }
  accept(count == 1 ? target : target - (left - step));
}

StepReport March::advance(double step) {
  const StepReport report = stepper_->advance(time_ + attempted_, step, densities_, lost_in_step_);
  attempted_ += step;
  if (report.solved) lost_in_attempts_.add(lost_in_step_);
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

/// If the scheme knows only totals, the rates are extrapolated from their means over two steps.
void March::take_rates(double step) {
  if (const Ledger* known = stepper_->rates()) {
    losses_.rates = *known;
    return couplings_.set_exit_rates(losses_.rates.by_exit());
  }
  const double onward = rated_step_ > 0 ? step / (step + rated_step_) : 0;
  for (std::size_t i = 0; i < losses_.rates.entries().size(); ++i) {
    const double mean = lost_in_attempts_.entries()[i] / step;
    losses_.rates.entries()[i] =
        std::max(0.0, mean + onward * (mean - std::exchange(mean_rates_.entries()[i], mean)));
  }
  rated_step_ = step;
}

double March::extrapolated(int population) const {
  return rated_step_ *
         std::abs(losses_.rates.outflow(population) - mean_rates_.outflow(population));
}

void March::accept(double time) {
  take_rates(attempted_);
  losses_.add(lost_in_attempts_, (time_ + time) / 2);
  lost_in_attempts_.clear();
  attempted_ = 0;
  time_ = time;
  ++steps_;
  couplings_.set_after_step(time_, densities_);
  couplings_.record();
}

void March::discard() {
  for (std::size_t p = 0; p < densities_.size(); ++p) densities_[p].assign(before_.at(p));
  lost_in_attempts_.clear();
  couplings_.set_exit_rates(losses_.rates.by_exit());
  attempted_ = 0;
  couplings_.set(time_, densities_);
}

void March::archive(Archive& archive) {
  archive.number("time", time_);
  archive.number("last_step", last_step_);
  archive.number("steps", steps_);
  archive.numbers("absorbed", losses_.absorbed);
  archive.numbers("losses.masses", losses_.masses.entries());
  archive.numbers("losses.rates", losses_.rates.entries());
  archive.numbers("losses.mean_rates", mean_rates_.entries());
  archive.number("losses.step", rated_step_);
  archive.numbers("losses.timed", losses_.timed);
  couplings_.set_exit_rates(losses_.rates.by_exit());
  stable_.archive(archive);
  double done = work();
  archive.number("work", done);
  earlier_work_ = done - stepper_->work();
  for (std::size_t p = 0; p < densities_.size(); ++p) {
    archive.field(problem_.populations[p].name + ".density", densities_[p]);
  }
  stepper_->archive(archive);
  couplings_.archive(archive);
  if (archive.restoring()) couplings_.set(time_, densities_);
}

}  // namespace fpk
