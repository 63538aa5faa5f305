#include "time/equilibrium.hpp"

#include <cmath>

#include "parallel/log.hpp"
#include "parallel/memory.hpp"
#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"

namespace fpk {

Equilibrium::Equilibrium(const Problem& problem, const Method& method, Iteration iteration,
                         March& march, Couplings& guessed, std::vector<double> times, int window)
    : problem_(problem),
      coefficient_time_(method.coefficient_time()),
      march_(march),
      guessed_(guessed),
      times_(std::move(times)),
      offsets_(problem.populations.size()),
      report_{.sweep = 1, .increment = NAN},
      scores_(problem.populations.size(), {NAN, NAN}) {
  const auto length = [&](std::size_t p) {
    return times_.size() * shown_[p].grid().owned().size();
  };
  for (std::size_t p = 0; p < offsets_.size(); ++p) {
    const Population& population = problem.populations[p];
    const Grid& grid = shown_.emplace_back(march.densities()[p].grid()).grid();
    shown_.back().confine(march.densities()[p].fractions());
    players_.push_back(population.plays() ? method.player(population, grid, times_) : nullptr);
    offsets_[p].density = std::exchange(active_, active_ + length(p));
  }
  std::size_t size = active_;
  for (std::size_t p = 0; p < offsets_.size(); ++p) {
    offsets_[p].energy = size;
    if (Player::congested(problem.populations[p])) size += length(p);
    offsets_[p].effort = size++;
  }
  resize_large(guess_, size);
  resize_large(response_, size);
  anderson_.emplace(iteration, active_, size, window);
  for (std::size_t p = 0; p < offsets_.size(); ++p) {
    for (std::size_t level = 0; level < times_.size(); ++level) {
      march.densities()[p].store(play(guess_, p).density.level(level));
    }
  }
}

Play Equilibrium::play(std::span<double> iterate, std::size_t population) const {
  const Grid& grid = shown_[population].grid();
  const Offsets& at = offsets_[population];
  return {{grid, iterate.subspan(at.density, times_.size() * grid.owned().size())},
          {grid, iterate.subspan(at.energy, at.effort - at.energy)},
          &iterate[at.effort]};
}

/// Lets the coefficients see the guess. An extrapolated guess may dip below zero, where they need
/// not be defined, so they see zero there. No fixed point is changed by that.
void Equilibrium::show(std::size_t level, double fraction) {
  const PhaseScope scope(Phase::coupling);
  for (std::size_t p = 0; p < shown_.size(); ++p) {
    const double* now = play(guess_, p).density.level(level).data();
    const Block& owned = shown_[p].grid().owned();
    const std::array<rows::Tap, 2> both{
        {{now, 0, 1 - fraction}, {now + owned.size(), 0, fraction}}};
    const std::span taps(both.data(), fraction > 0 ? 2 : 1);
    for_each_row(owned, [&](const Row& row) {
      rows::weighted_sum(shown_[p].at(row.first), taps,
                         static_cast<std::ptrdiff_t>(owned.offset(row.first)), 0, row.count);
    });
    shown_[p].set_support(shown_[p].grid().whole());
  }
  guessed_.set(
      fraction == 0 ? times_[level] : std::lerp(times_[level], times_[level + 1], fraction),
      shown_);
}

void Equilibrium::sweep_backward(Listener& listener) {
  guessed_.survey(times_.size(), [&](std::size_t level) { show(level, 0); });
  if (std::count(players_.begin(), players_.end(), nullptr) == std::ssize(players_)) return;
  show(times_.size() - 1, 0);
  for (const auto& player : players_) {
    if (player) player->start_at_end(guessed_);
  }
  for (std::size_t level = times_.size() - 1; level-- > 0;) {
    show(level, coefficient_time_);
    for (const auto& player : players_) {
      if (player) player->step_back(level, guessed_);
    }
    listener.stepped(NAN, 0);
    stop_if_agreed();
  }
}

void Equilibrium::rewind() {
  std::vector<Field>& densities = march_.densities();
  for (std::size_t p = 0; p < densities.size(); ++p)
    densities[p].load(play(guess_, p).density.level(0));
  march_.rewind();
  level_ = 0;
}

void Equilibrium::next_level(Listener& listener) {
  for (int p = 0; p < std::ssize(players_); ++p) {
    if (players_[p]) march_.stepper().steer(p, players_[p]->control(level_));
  }
  const double target = times_[level_ + 1];
  while (march_.time() < target) {
    march_.step(target, target - times_[level_], March::Pace::continuous, listener);
    listener.stepped(NAN, march_.steps());
    stop_if_agreed();
  }
  ++level_;
}

void Equilibrium::sweep_forward(Listener& listener) {
  for (rewind();;) {
    for (std::size_t p = 0; p < players_.size(); ++p) {
      const Play response = play(response_, p);
      march_.densities()[p].store(response.density.level(level_));
      if (players_[p] && level_ > 0) players_[p]->spend(level_ - 1, response);
    }
    if (level_ + 1 == times_.size()) return;
    next_level(listener);
  }
}

/// Returns whether the values are finite.
bool Equilibrium::score_players() {
  report_.exploitability = NAN;
  for (std::size_t p = 0; p < players_.size(); ++p) {
    if (!players_[p]) continue;
    scores_[p] = players_[p]->score(play(guess_, p));
    if (!std::isfinite(scores_[p].cost)) return false;
    // No policy gives the first guess.
    if (report_.sweep == 1) scores_[p].exploitability = NAN;
    report_.exploitability = scores_[p].exploitability +
                             (std::isnan(report_.exploitability) ? 0 : report_.exploitability);
  }
  return true;
}

void Equilibrium::sweep(Listener& listener) {
  sweep_backward(listener);
  if (!score_players()) {
    report_.residual = HUGE_VAL;
    return;
  }
  sweep_forward(listener);
  std::vector<double> most(2 * players_.size());
  for (std::size_t p = 0; p < players_.size(); ++p) {
    const std::span<const double> guess = play(guess_, p).density.values();
    const std::span<const double> response = play(response_, p).density.values();
    constexpr std::size_t cached = 1024;
    for (std::size_t at = 0; at < guess.size(); at += cached) {
      const std::size_t count = std::min(cached, guess.size() - at);
      most[2 * p] = std::max(most[2 * p],
                             rows::distance(guess.subspan(at, count), response.subspan(at, count)));
      most[2 * p + 1] =
          std::max(most[2 * p + 1], rows::max_abs(&response[at], static_cast<int>(count)));
    }
  }
  reduce({}, most);
  report_.residual = report_.relative = 0;
  for (std::size_t p = 0; p < players_.size(); ++p) {
    report_.residual = std::max(report_.residual, most[2 * p]);
    if (most[2 * p] > 0)
      report_.relative = std::max(report_.relative, most[2 * p] / most[2 * p + 1]);
  }
}

void Equilibrium::update() {
  report_.increment = anderson_->update(guess_, response_);
  ++report_.sweep;
}

void Equilibrium::archive(Archive& archive) {
  const auto vector = [&](const std::string& name, std::span<double> iterate) {
    for (std::size_t p = 0; p < players_.size(); ++p) {
      const std::string prefix = problem_.populations[p].name + "." + name;
      const Play part = play(iterate, p);
      archive.trajectory(prefix + ".density", part.density);
      if (!part.energy.empty()) archive.trajectory(prefix + ".energy", part.energy);
      archive.number(prefix + ".effort", *part.effort);
    }
  };
  archive.number("sweep", report_.sweep);
  archive.number("increment", report_.increment);
  vector("guess", guess_);
  anderson_->archive(archive, vector);
}

}  // namespace fpk
