#include "time/stable_step.hpp"

#include <fmt/format.h>

#include <cmath>

namespace fpk {
namespace {

/// A step times the rate: explicit steps fail past 2, and are kept at half of that.
constexpr double unstable = 2;
constexpr double safe = 1;

/// While the rate changes by less than this between checks, they grow further apart.
constexpr double steady_change = 0.05;
constexpr int longest_check_interval = 16;

}  // namespace

void StableStep::measured(const Stiffness& stiffness, std::int64_t steps, bool may_rest) {
  const double before = std::exchange(stiffness_, stiffness).rate;
  const bool steady = may_rest && std::abs(stiffness.rate - before) <= steady_change * before;
  check_interval_ = steady ? std::min(2 * check_interval_, longest_check_interval) : 1;
  next_check_ = steps + check_interval_;
}

double StableStep::limit(double step, double time, Listener& listener) {
  const std::string& name = problem_.populations[stiffness_.population].name;
  if (step * stiffness_.rate <= (only_warns_ ? unstable : safe)) return step;
  if (!only_warns_ && !(stiffness_.rate * problem_.end_time < 1e12)) {
    throw Error(
        fmt::format("population {} needs steps below {:.2g} at t = {:g}: it may be blowing up; "
                    "add smoothing or diffusion, or weaken its potential",
                    name, safe / stiffness_.rate, time));
  }
  if (!std::exchange(told_, true)) {
    if (stiffness_.of_reactions) {
      const std::string need =
          fmt::format("the sources, deaths or switches of {} need steps of {:.3g}", name,
                      safe / stiffness_.rate);
      only_warns_
          ? listener.warning(fmt::format("from t = {:.3g}, {}, and the fixed step is longer; "
                                         "shorten it, or use --scheme finite-volume",
                                         time, need))
          : listener.notice(
                fmt::format("From t = {:.3g}, steps shorten themselves, since {}.", time, need));
    } else if (only_warns_) {
      listener.warning(
          fmt::format("the fixed step {:.3g} is unstable from t = {:.3g}: the density-dependent "
                      "coefficients of "
                      "{} need a step below {:.3g}, and the result will be wrong. Pass "
                      "--fixed-step false to let "
                      "steps shorten themselves, or --step {:.2g}",
                      step, time, name, unstable / stiffness_.rate, safe / stiffness_.rate));
    } else {
      listener.notice(
          fmt::format("From t = {:.3g}, steps shorten themselves (to {:.3g} at first) to keep "
                      "the density-dependent coefficients of {} stable.",
                      time, safe / stiffness_.rate, name));
    }
  }
  return only_warns_ ? step : safe / stiffness_.rate;
}

void StableStep::archive(Archive& archive) {
  archive.number("rate", stiffness_.rate);
  archive.number("rate_population", stiffness_.population);
  archive.number("next_check", next_check_);
  archive.number("check_interval", check_interval_);
}

}  // namespace fpk
