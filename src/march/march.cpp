#include "march/march.hpp"

#include <fmt/core.h>

#include <cmath>

#include "parallel/reduction.hpp"
#include "transport/markov.hpp"
#include "transport/remap.hpp"

namespace fpk {
namespace {

/// A step times the rate: explicit steps fail past 2, and are kept at half of that.
constexpr double unstable = 2;
constexpr double safe = 1;

/// While the rate changes by less than this between checks, they grow further apart.
constexpr double steady_change = 0.05;
constexpr int longest_check_interval = 16;

/// This part of the mean density, dropped at every node for 1e12 steps, is still below rounding.
constexpr double negligible = 1e-30;

/// Times closer than this, relative to a step, are the same.
constexpr double slack = 1e-9;

}  // namespace

March::March(const Problem& problem, const Settings& settings, Grids& grids,
             const Couplings* future)
    : problem_(problem),
      midpoint_(settings.scheme == Scheme::remap),
      fixed_step_(settings.fixed_step),
      couplings_(problem, grids, future),
      policies_(problem.populations.size()),
      lost_(problem.populations.size()) {
  for (const Population& population : problem.populations) {
    const Grid& grid = grids.of(population.box);
    densities_.emplace_back(grid);
    dynamics_.emplace_back(population, grid);
    if (midpoint_) {
      transports_.push_back(std::make_unique<Remap>(grid));
    } else {
      transports_.push_back(std::make_unique<Markov>(
          grid, negligible * population.mass / (grid.cell_volume() * node_count(grid.box()))));
    }
    for (const Term& term : motion_terms(population)) {
      coupled_ = coupled_ || reads_populations(*term.coefficient);
    }
    absorbing_ = absorbing_ || std::ranges::any_of(population.box.axes, absorbs);
  }
  for (std::size_t p = 0; midpoint_ && coupled_ && p < densities_.size(); ++p) {
    predicted_.emplace_back(densities_[p].grid());
  }
  stability_.emplace(problem, dynamics_, densities_, *transports_[0]);
}

void March::rewind() {
  time_ = 0;
  steps_ = 0;
  last_step_ = 0;
  next_check_ = 0;
  absorbed_.assign(densities_.size(), 0);
  for (const auto& transport : transports_) transport->reset();
  couplings_.forget();
  couplings_.set(0, densities_);
  couplings_.record();
}

void March::sample() { sample(densities_, false); }

void March::sample(std::vector<Field>& densities, bool lean) {
  for (std::size_t p = 0; p < densities.size(); ++p) {
    dynamics_[p].update(couplings_, transports_[p]->reads(densities[p]), lean);
  }
  for (Dynamics& dynamics : dynamics_) dynamics.fill_halo();
}

double March::stable_step(double longest, Pace pace, Observer& observer) {
  if (!stability_->matters()) return longest;
  if (steps_ >= next_check_) {
    const double before = std::exchange(rate_, stability_->rate(couplings_, densities_)).value;
    const bool steady =
        pace == Pace::even && std::abs(rate_.value - before) <= steady_change * before;
    check_interval_ = steady ? std::min(2 * check_interval_, longest_check_interval) : 1;
    next_check_ = steps_ + check_interval_;
  }
  const std::string& name = problem_.populations[rate_.population].name;
  if (longest * rate_.value <= (fixed_step_ ? unstable : safe)) return longest;
  if (!fixed_step_ && !(rate_.value * problem_.end_time < 1e12)) {
    throw Error(
        fmt::format("population {} needs steps below {:.2g} at t = {:g}: it may be blowing up; "
                    "add smoothing or diffusion, or weaken its potential",
                    name, safe / rate_.value, time_));
  }
  if (!std::exchange(told_, true)) {
    if (fixed_step_) {
      observer.warning(
          fmt::format("the fixed step {:.3g} is unstable from t = {:.3g}: the density-dependent "
                      "coefficients of "
                      "{} need a step below {:.3g}, and the result will be wrong. Pass "
                      "--fixed-step false to let "
                      "steps shorten themselves, or --step {:.2g}",
                      longest, time_, name, unstable / rate_.value, safe / rate_.value));
    } else {
      observer.notice(
          fmt::format("From t = {:.3g}, steps shorten themselves (to {:.3g} at first) to keep "
                      "the density-dependent coefficients of {} stable.",
                      time_, safe / rate_.value, name));
    }
  }
  return fixed_step_ ? longest : safe / rate_.value;
}

void March::move(std::vector<Field>& densities, double step) {
  for (std::size_t p = 0; p < densities.size(); ++p) {
    const Motion* motion = &dynamics_[p].motion();
    if (policies_[p] != nullptr) {
      steered_ = *motion;
      steered_.slopes.push_back(policies_[p]->slope());
      motion = &steered_;
    }
    transports_[p]->begin(densities[p], *motion, step);
  }
  for (std::size_t p = 0; p < densities.size(); ++p) lost_[p] = transports_[p]->end(densities[p]);
}

void March::predict(double step) {
  for (std::size_t p = 0; p < predicted_.size(); ++p) predicted_[p].assign(densities_[p]);
  move(predicted_, step / 2);
  std::vector<Field>& middle = coupled_ ? predicted_ : densities_;
  couplings_.set(time_ + step / 2, middle);
  sample(middle, true);
}

void March::step(double target, double longest, Pace pace, Observer& observer) {
  const bool lean = steps_ < next_check_;  // Only a check of the step reads a potential again.
  if (!midpoint_ || coupled_) sample(densities_, lean);
  const double left = target - time_;
  const double stable = stable_step(longest, pace, observer);
  const double count = std::max(1.0, std::ceil(left / stable - slack));
  double step = pace == Pace::even || count == 1 ? left / count : stable;
  // Keeping a step that differs only by rounding lets a scheme keep its traced paths.
  if (std::abs(step - last_step_) < 1e-13 * problem_.end_time / count) step = last_step_;
  last_step_ = step;
  if (midpoint_) predict(step);
  move(densities_, step);
  // Every step needs a reduction to carry errors and pauses, and `markov` has its own.
  if (absorbing_ || midpoint_) reduce(lost_, {});
  for (std::size_t p = 0; p < lost_.size(); ++p) absorbed_[p] += lost_[p];
  time_ = count == 1 ? target : target - (left - step);
  ++steps_;
  couplings_.set(time_, densities_);
  couplings_.record();
}

std::vector<Statistics> March::statistics() {
  std::vector<Statistics> all;
  for (std::size_t p = 0; p < densities_.size(); ++p) {
    all.push_back(fpk::statistics(densities_[p]));
    all.back().absorbed = absorbed_[p];
  }
  return all;
}

std::vector<Portrait> March::portraits() {
  std::vector<Portrait> all;
  for (std::size_t p = 0; p < densities_.size(); ++p) {
    const Population& population = problem_.populations[p];
    all.push_back({population.name, &densities_[p]});
    if (population.smoothing == 0) continue;
    all.back().smoothed_density = &couplings_.field(population.density, densities_[p].grid());
  }
  return all;
}

void March::archive(Archive& archive) {
  archive.number("time", time_);
  archive.number("last_step", last_step_);
  archive.number("steps", steps_);
  archive.numbers("absorbed", absorbed_);
  archive.number("rate", rate_.value);
  archive.number("rate_population", rate_.population);
  archive.number("next_check", next_check_);
  archive.number("check_interval", check_interval_);
  for (std::size_t p = 0; p < densities_.size(); ++p) {
    archive.field(problem_.populations[p].name + ".density", densities_[p]);
    transports_[p]->archive(archive, problem_.populations[p].name);
  }
  couplings_.archive(archive);
  if (archive.restoring()) couplings_.set(time_, densities_);
}

}  // namespace fpk
