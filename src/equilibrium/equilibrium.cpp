#include "equilibrium/equilibrium.hpp"

#include <cmath>

#include "parallel/log.hpp"
#include "parallel/memory.hpp"
#include "parallel/reduction.hpp"

namespace fpk {

Equilibrium::Equilibrium(const Problem& problem, const Settings& settings, March& march,
                         Couplings& foresight, std::vector<double> times, int window)
    : problem_(problem),
      midpoint_(settings.scheme == Scheme::remap),
      march_(march),
      foresight_(foresight),
      times_(std::move(times)),
      offsets_(problem.populations.size()),
      report_{.sweep = 1, .increment = NAN},
      costs_(problem.populations.size(), {NAN, NAN}) {
  const auto length = [&](std::size_t p) {
    return times_.size() * shown_[p].grid().owned().size();
  };
  for (std::size_t p = 0; p < offsets_.size(); ++p) {
    const Population& population = problem.populations[p];
    const Grid& grid = shown_.emplace_back(march.densities()[p].grid()).grid();
    players_.push_back(population.plays()
                           ? std::make_unique<Player>(population, grid, settings.scheme, times_)
                           : nullptr);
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
  accelerator_.emplace(settings.solver, active_, size, window);
  for (std::size_t p = 0; p < offsets_.size(); ++p) {
    for (std::size_t level = 0; level < times_.size(); ++level) {
      march.densities()[p].store(conduct(guess_, p).density.level(level));
    }
  }
}

Player::Conduct Equilibrium::conduct(std::span<double> iterate, std::size_t population) const {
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
    conduct(guess_, p).density.interpolate(level, fraction, shown_[p]);
    for_each_row(shown_[p].grid().owned(), [&](const Row& row) {
      double* values = shown_[p].at(row.first);
      for (int i = 0; i < row.count; ++i) values[i] = values[i] > 0 ? values[i] : 0;
    });
  }
  foresight_.set(
      fraction == 0 ? times_[level] : std::lerp(times_[level], times_[level + 1], fraction),
      shown_);
}

bool Equilibrium::sweep_backward(Observer& observer) {
  foresight_.survey(times_.size(), [&](std::size_t level) { show(level, 0); });
  if (std::count(players_.begin(), players_.end(), nullptr) == std::ssize(players_)) return true;
  show(times_.size() - 1, 0);
  for (const auto& player : players_) {
    if (player) player->finish(foresight_);
  }
  for (std::size_t level = times_.size() - 1; level-- > 0;) {
    show(level, midpoint_ ? 0.5 : 0);
    for (const auto& player : players_) {
      if (player) player->step_back(level, foresight_);
    }
    observer.stepped(NAN, 0);
    if (agreed_pause() == Pause::stop) return false;
  }
  return true;
}

bool Equilibrium::sweep_forward(Observer& observer, const Recorder* recorder) {
  std::vector<Field>& densities = march_.densities();
  for (std::size_t p = 0; p < densities.size(); ++p)
    densities[p].load(conduct(guess_, p).density.level(0));
  march_.rewind();
  for (std::size_t level = 0;; ++level) {
    if (recorder != nullptr) {
      recorder->record(march_, level > 0 ? times_[level - 1] : -1, observer,
                       [&](std::vector<Portrait>& all) {
                         for (std::size_t p = 0; p < all.size(); ++p) {
                           if (players_[p]) players_[p]->portray(level, all[p]);
                         }
                       });
    }
    for (std::size_t p = 0; p < densities.size(); ++p) {
      const Player::Conduct response = conduct(response_, p);
      densities[p].store(response.density.level(level));
      if (!players_[p] || level + 1 == times_.size()) continue;
      march_.steer(static_cast<int>(p), &players_[p]->policy(level));
      if (recorder == nullptr) players_[p]->spend(level, densities[p], response);
    }
    if (level + 1 == times_.size()) return true;
    while (march_.time() < times_[level + 1]) {
      march_.step(times_[level + 1], times_[level + 1] - times_[level], March::Pace::continuous,
                  observer);
      observer.stepped(NAN, march_.steps());
      if (agreed_pause() == Pause::stop) return false;
    }
  }
}

bool Equilibrium::sweep(Observer& observer) {
  if (!sweep_backward(observer) || !sweep_forward(observer, nullptr)) return false;
  double residual = 0;
  report_.exploitability = NAN;
  for (std::size_t p = 0; p < players_.size(); ++p) {
    const Player::Conduct guess = conduct(guess_, p);
    const Player::Conduct response = conduct(response_, p);
    for (std::size_t level = 0; level < times_.size(); ++level) {
      const std::span<double> values = guess.density.level(level);
      residual = std::max(
          residual, rows::max_abs_difference(values.data(), response.density.level(level).data(),
                                             static_cast<int>(values.size())));
    }
    if (!players_[p]) continue;
    costs_[p] = players_[p]->cost_and_exploitability(guess, response);
    // No policy gives the first guess.
    if (report_.sweep == 1) costs_[p][1] = NAN;
    report_.exploitability =
        costs_[p][1] + (std::isnan(report_.exploitability) ? 0 : report_.exploitability);
  }
  report_.residual = global_max(residual);
  return true;
}

void Equilibrium::update() {
  report_.increment = accelerator_->update(guess_, response_);
  ++report_.sweep;
}

bool Equilibrium::replay(const Recorder& recorder, Observer& observer) {
  return sweep_forward(observer, &recorder);
}

void Equilibrium::archive(Archive& archive) {
  const auto vector = [&](const std::string& name, std::span<double> iterate) {
    for (std::size_t p = 0; p < players_.size(); ++p) {
      const std::string prefix = problem_.populations[p].name + "." + name;
      const Player::Conduct part = conduct(iterate, p);
      archive.trajectory(prefix + ".density", part.density);
      if (!part.energy.empty()) archive.trajectory(prefix + ".energy", part.energy);
      archive.number(prefix + ".effort", *part.effort);
    }
  };
  archive.number("sweep", report_.sweep);
  archive.number("increment", report_.increment);
  vector("guess", guess_);
  accelerator_->archive(archive, vector);
}

}  // namespace fpk
