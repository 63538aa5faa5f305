#include "scheme/player.hpp"

#include <cmath>

#include "control/markov_bellman.hpp"
#include "control/remap_bellman.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

namespace fpk {

Player::Player(const Population& population, const Grid& grid, Scheme scheme,
               const std::vector<double>& times)
    : population_(population),
      grid_(grid),
      times_(times),
      midpoint_(scheme == Scheme::remap),
      dynamics_(population, grid),
      policy_(grid, population.max_speed),
      value_(grid),
      work_(grid),
      price_field_(grid),
      values_(times.size() * grid.owned().size()) {
  if (population.running_cost) {
    running_.emplace(population.running_cost, grid, place_of(population, "running-cost"));
    running_costs_.resize(values_.size());
  }
  if (population.terminal_cost) {
    terminal_.emplace(population.terminal_cost, grid, place_of(population, "terminal-cost"));
  }
  if (population.control_cost) {
    price_.emplace(population.control_cost, grid, place_of(population, "control-cost"),
                   Sampler::Range::positive);
    prices_.resize(values_.size());
  }
  if (midpoint_) {
    bellman_ = std::make_unique<RemapBellman>(grid);
  } else {
    bellman_ = std::make_unique<MarkovBellman>(grid);
  }
  if (population.value_smoothing > 0) {
    mollifier_.emplace(grid, population.value_smoothing);
    smoothed_.emplace(grid);
  }
}

int Player::trajectories(const Population& population) {
  return 1 + (population.running_cost ? 1 : 0) + (population.control_cost ? 1 : 0);
}

bool Player::congested(const Population& population) {
  return reads_populations(population.control_cost);
}

void Player::finish(Signals& signals) {
  value_.fill(grid_.owned(), 0);
  if (terminal_) {
    terminal_->update(signals);
    terminal_->copy_to(value_, grid_.whole());
  }
  const std::size_t last = times_.size() - 1;
  value_.store(view(values_).level(last));
  if (price_) {
    price_->update(signals);
    price_->copy_to(price_field_, grid_.whole());
    price_field_.store(view(prices_).level(last));
  }
  effort_ = 0;
  regret_ = 0;
}

void Player::step_back(std::size_t level, Signals& signals) {
  const FieldRows running(work_);
  const FieldRows price(price_field_);
  Costs costs{.max_speed = population_.max_speed, .discount = population_.discount};
  dynamics_.update(signals, grid_.whole());
  dynamics_.fill_halo();
  const PhaseScope scope(Phase::control);
  if (running_) {
    running_->update(signals);
    running_->copy_to(work_, grid_.whole());
    work_.store(view(running_costs_).level(level));
    costs.running = &running;
  }
  if (price_) {
    price_->update(signals);
    price_->copy_to(price_field_, grid_.whole());
    price_field_.store(view(prices_).level(level));
    costs.control = price_->reads_fields() ? &price : static_cast<const RowSource*>(&*price_);
  }
  bellman_->step_back(value_, dynamics_.motion(), costs, times_[level + 1] - times_[level]);
  value_.store(view(values_).level(level));
}

void Player::follow(std::size_t level, double fraction) {
  const PhaseScope scope(Phase::control);
  view(values_).interpolate(level, fraction, value_);
  if (price_) price_field_.load(view(prices_).level(level));
  if (mollifier_) {
    value_.fill_halo(mollifier_->halo());
    mollifier_->apply(value_, *smoothed_);
  }
  policy_.follow(smoothed_ ? *smoothed_ : value_, price_ ? &price_field_ : nullptr);
}

const Policy& Player::policy(std::size_t level) {
  follow(level, midpoint_ ? 0.5 : 0);
  return policy_;
}

double Player::weight(std::size_t level) const {
  return (times_[level + 1] - times_[level]) * std::exp(-population_.discount * times_[level]);
}

void Player::spend(std::size_t level, const Field& density, const Conduct& response) {
  const PhaseScope scope(Phase::control);
  policy_.energy(density, work_);
  if (response.energy.empty()) {
    effort_ += weight(level) *
               (price_ ? local_moment(FieldRows(price_field_), work_) : work_.local_integral());
  } else {
    work_.store(response.energy.level(level));
  }
  if (mollifier_) regret_ += weight(level) * policy_.regret(value_, density);
  if (level + 2 == times_.size()) *response.effort = global_sum(effort_);
}

double Player::integral(const double* one, const double* other) const {
  double total = 0;
  for_each_row(grid_.owned(), [&](const Row& row) {
    const int last = row.count - 1;
    total += grid_.integrate(row, rows::dot(one, other, row.count), one[0] * other[0],
                             one[last] * other[last]);
    one += row.count;
    other += row.count;
  });
  return total;
}

/// The guess's policy costs more than the response's by the difference of their spending, and that
/// one costs more than the best by its regret, which is zero without smoothing.
std::array<double, 2> Player::cost_and_exploitability(const Conduct& guess,
                                                      const Conduct& response) const {
  const PhaseScope scope(Phase::control);
  const auto excess = [&](const std::vector<double>& prices, std::size_t level,
                          const Trajectory& used, const Trajectory& best) {
    if (prices.empty() || used.empty()) return 0.0;
    const double* price = &prices[level * grid_.owned().size()];
    return integral(price, used.level(level).data()) - integral(price, best.level(level).data());
  };
  const std::size_t last = times_.size() - 1;
  double total = regret_ + std::exp(-population_.discount * times_[last]) *
                               excess(values_, last, guess.density, response.density);
  for (std::size_t level = 0; level < last; ++level) {
    total += weight(level) * (excess(running_costs_, level, guess.density, response.density) +
                              excess(prices_, level, guess.energy, response.energy));
  }
  std::array<double, 2> sums{integral(values_.data(), response.density.level(0).data()), total};
  reduce(sums, {});
  sums[1] += *guess.effort - *response.effort;
  return sums;
}

void Player::portray(std::size_t level, Portrait& portrait) {
  follow(level, 0);
  while (std::ssize(control_) < grid_.dimension()) control_.emplace_back(grid_);
  for (int a = 0; a < grid_.dimension(); ++a) policy_.control(a, control_[a]);
  portrait.value = &value_;
  portrait.control = control_;
}

}  // namespace fpk
