#include "time/step_control.hpp"

#include <cmath>

#include "evaluation/indicators.hpp"
#include "model/openness.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr double fastest_growth = 4;
constexpr double safety = 0.9;
constexpr int longest_check_interval = 16;

/// A step that is checked by doubling is at most this many times its least length, since halos and
/// traced paths grow with it.
constexpr double longest_stride = 16;

/// A step this short beside the time is taken whatever its error, since the time would not change.
constexpr double shortest = 1e-13;

/// The errors that a step may make. Either way the error at the end comes to about a tenth of
/// the accuracy for each time scale of the solution that passes. An embedded estimate is that of a
/// first-order step, and so overstates.
double allowed_error(Method::Control kind, double accuracy, double scale) {
  if (kind == Method::Control::embedded) return accuracy / 2 * scale * scale;
  return std::pow(accuracy, 1.5) / 8 * std::pow(scale, 3);
}

/// Lengths keep to a ladder, so that matrices and traced paths serve for many steps, and so that
/// rounding does not make them differ between numbers of ranks.
double on_ladder(double step) { return std::exp2(std::floor(4 * std::log2(step)) / 4); }

/// The step of at most `longest` that gets to `target` evenly, and the time after it.
std::array<double, 2> even_step(double time, double target, double longest) {
  const double count = std::max(1.0, std::ceil((target - time) / longest - 1e-9));
  if (count == 1) return {target - time, target};
  const double step = count > 64 ? longest : (target - time) / count;
  return {step, time + step};
}

}  // namespace

StepControl::StepControl(Method::Control kind, double accuracy, double scale, double stride,
                         double longest)
    : kind_(kind),
      scale_(scale),
      stride_(stride),
      allowed_(allowed_error(kind, accuracy, scale)),
      longest_(longest),
      proposal_(kind == Method::Control::embedded ? longest_ : 0) {}

void StepControl::step(March& march, double target, double stretch, Listener& listener) {
  if (kind_ == Method::Control::embedded) return step_by_estimate(march, target, listener);
  step_by_doubling(march, target, stretch, listener);
}

void StepControl::step_by_estimate(March& march, double target, Listener& listener) {
  march.stepper().allow(allowed_);
  const double stable = march.limit(std::min(proposal_, longest_), March::Pace::even, listener);
  for (bool retried = false;; retried = true) {
    const auto [step, reached] = even_step(march.time(), target, std::min(proposal_, stable));
    const StepReport report = march.attempt(step);
    const bool last_resort = step < shortest * march.time() || step < 1e-40 * target;
    const double factor = report.solved ? safety / std::sqrt(report.excess) : 0.3;
    if (report.solved && (report.excess <= 1 || last_resort)) {
      // A step that was cut short to land says nothing against a longer one.
      const double next = on_ladder(step * std::clamp(factor, 0.5, retried ? 1 : fastest_growth));
      proposal_ = factor >= 1 ? std::max(std::min(proposal_, longest_), next) : next;
      committed_ += report.error;
      return march.accept(reached);
    }
    march.discard();
    if (last_resort) throw unsolvable_step(march.stepper(), step, march.time());
    proposal_ = on_ladder(step * std::clamp(factor, 0.05, 0.7));
  }
}

double StepControl::doubling_error(March& march, double step) {
  std::vector<Field>& densities = march.densities();
  const auto attempt = [&](bool halves) {
    for (int k = halves ? 2 : 1; k > 0; --k) march.attempt(halves ? step / 2 : step);
  };
  // The layer at a side that absorbs depends on the step, so halves would put a spike in its rate.
  const bool keeps_halves = std::ranges::all_of(
      march.problem().populations,
      [&](const Population& each) { return ways_out(march.problem(), each).empty(); });
  attempt(!keeps_halves);
  for (std::size_t p = 0; p < densities.size(); ++p) {
    if (other_.size() == p) other_.emplace_back(densities[p].grid());
    other_[p].assign(densities[p]);
  }
  march.discard();
  attempt(keeps_halves);
  std::vector<double> sums;
  for (std::size_t p = 0; p < densities.size(); ++p) {
    sums.insert(sums.end(),
                {densities[p].local_distance(other_[p]), densities[p].local_integral()});
  }
  reduce(sums, {});
  double worst = 0;
  for (std::size_t p = 0; p < densities.size(); ++p) {
    worst = std::max(
        worst, sums[2 * p] / std::max(sums[2 * p + 1], 0.01 * march.problem().populations[p].mass));
  }
  return worst;
}

void StepControl::step_by_doubling(March& march, double target, double stretch,
                                   Listener& listener) {
  if (unchecked_-- > 0) return march.step(target, proposal_, March::Pace::even, listener);
  // At a switch, the coefficients that count are those after it.
  march.couplings().set(march.time() + 1e-6 * std::min(stretch, target - march.time()),
                        march.densities());
  march.stepper().sample();
  double rate = 0;
  for (std::size_t p = 0; p < march.densities().size(); ++p) {
    const Field& density = march.densities()[p];
    rate = std::max(rate, indicators::crossing_rate(march.stepper().dynamics()[p],
                                                    density.grid().box(), &density));
  }
  march.couplings().set(march.time(), march.densities());
  const double crossing = on_ladder(stride_ / rate);
  const double least = std::min({crossing, longest_, scale_ * stretch / 2});
  const double most = std::min(longest_, longest_stride * least);
  const double before = proposal_;
  for (proposal_ = std::clamp(proposal_, least, most);;) {
    const auto [step, reached] =
        even_step(march.time(), target, march.limit(proposal_, March::Pace::even, listener));
    const double factor = safety * std::cbrt(allowed_ / (doubling_error(march, step) + 1e-300));
    const double next = std::clamp(on_ladder(step * std::clamp(factor, 0.2, 2.0)), least, most);
    if (factor >= safety || proposal_ <= least || step <= least) {
      if (factor < 1 || next > 1.4 * proposal_ || next == most) proposal_ = next;
      march.accept(reached);
      break;
    }
    march.discard();
    proposal_ = std::max(least, std::min(next, 0.9 * proposal_));
  }
  const bool steady = proposal_ > 0.8 * before && proposal_ < 1.3 * before;
  check_interval_ = steady ? std::min(2 * check_interval_, longest_check_interval) : 1;
  unchecked_ = check_interval_ - 1;
}

void StepControl::archive(Archive& archive) {
  if (!archive.includes("control.proposal", true)) return;
  archive.number("control.proposal", proposal_);
  if (archive.includes("control.committed", true)) archive.number("control.committed", committed_);
  archive.number("control.unchecked", unchecked_);
  archive.number("control.check_interval", check_interval_);
}

}  // namespace fpk
