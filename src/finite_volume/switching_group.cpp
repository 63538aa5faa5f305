#include "finite_volume/switching_group.hpp"

#include <cmath>

#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A node that should hold nothing keeps this part of what passes through it.
constexpr double least_kept = 1e-9;

double sum(std::span<const double> values) {
  return rows::sum(values.data(), static_cast<int>(values.size()));
}

/// A source over a step, as what it adds and what it takes.
std::array<double, 2> gain_and_sink(double early, double late, double late_part) {
  return {std::lerp(std::max(early, 0.0), std::max(late, 0.0), late_part),
          std::lerp(std::max(-early, 0.0), std::max(-late, 0.0), late_part)};
}

}  // namespace

SwitchingGroup::SwitchingGroup(std::vector<int> members, std::deque<Generator>& generators)
    : members_(std::move(members)),
      nodes_(generators[members_[0]].grid().owned().size()),
      layers_(members_.size()),
      swept_(members_.size()) {
  std::vector<const Field*> fractions;
  for (const int p : members_) {
    const Obstacles* obstacles = generators_.emplace_back(&generators[p])->obstacles();
    fractions.push_back(obstacles != nullptr ? &obstacles->fractions() : nullptr);
  }
  solver_ = LinearSolver::make(generators_[0]->grid(), fractions);
}

void SwitchingGroup::add_gains(double step, std::span<const double> b) {
  right_.assign(b.begin(), b.end());
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    const Rates& now = generators_[k]->now();
    double* right = layer(right_, k).data();
    rows::combine(right, 1, right, step, now.source.data(), static_cast<int>(now.source.size()));
    now.add_supplies(step, layer(right_, k));
  }
}

void SwitchingGroup::sweep(std::span<double> x) {
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    const std::vector<Rates::Held>& cells = generators_[k]->now().held;
    swept_[k].resize(cells.size());
    std::ranges::transform(cells, swept_[k].begin(), [masses = layer(x, k)](const auto& held) {
      const double swept = sum(held.of(masses)) - held.mass;
      std::ranges::fill(held.of(masses), held.mass);
      return swept;
    });
  }
}

bool SwitchingGroup::solve(double step, std::span<const double> b, std::span<double> x,
                           double enough) {
  std::pair<double, std::int64_t> wanted{step, 0};
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    layers_[k] = &generators_[k]->now().jumps;
    wanted.second += generators_[k]->revision();
  }
  if (std::exchange(set_for_, wanted) != wanted) solver_->set(layers_, step, {});
  add_gains(step, b);
  if (!solver_->solve(right_, x, enough)) return false;
  sweep(x);
  return true;
}

bool SwitchingGroup::iterate(double step, const std::vector<Field>& densities,
                             std::span<const double> b, std::span<double> x, double enough) {
  add_gains(step, b);
  keep_.clear();
  bool feeds_back = false;
  std::pair<double, std::int64_t> wanted{step, 0};
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    Generator& generator = *generators_[k];
    layers_[k] = &generator.linearised(step, densities[members_[k]], layer(x, k), layer(right_, k));
    feeds_back = feeds_back || layers_[k] != &generator.now().jumps;
    wanted.second += generator.revision();
    const std::vector<double>& damping = generator.reactions().damping();
    if (damping.empty()) continue;
    keep_.resize(size(), 1);
    for (std::size_t i = 0; i < nodes_; ++i) layer(keep_, k)[i] += step * damping[i];
    for (const Rates::Held& held : generator.now().held)
      std::ranges::fill(held.of(layer(keep_, k)), 1);
    for (std::size_t i = 0; i < nodes_; ++i) {
      const double damped = (layer(keep_, k)[i] - 1) * layer(x, k)[i];
      layer(right_, k)[i] += damped;
      generator.now().source[i] += damped / step;
    }
  }
  if (feeds_back || !keep_.empty()) wanted = {};
  if (std::exchange(set_for_, wanted) != wanted || wanted.first == 0)
    solver_->set(layers_, step, keep_);
  if (!solver_->solve(right_, x, enough)) return false;
  // The source that this solve has used is the one that is booked.
  for (std::size_t k = 0; !keep_.empty() && k < generators_.size(); ++k) {
    std::vector<double>& source = generators_[k]->now().source;
    for (std::size_t i = 0; i < source.size(); ++i)
      source[i] -= (layer(keep_, k)[i] - 1) * layer(x, k)[i] / step;
  }
  if (feeds_back && !restore_rounding(step, b, x)) return false;
  sweep(x);
  return true;
}

/// The feedback step R'x adds up to zero, but only to its own rounding, which a long step makes
/// large.
bool SwitchingGroup::restore_rounding(double step, std::span<const double> b,
                                      std::span<double> x) const {
  std::array<double, 2> sums{sum(b), sum(x) + step * leak(x)};
  for (const Generator* generator : generators_)
    sums[0] += step * (sum(generator->now().source) + sum(generator->now().supplies));
  reduce(sums, {});
  if (sums[0] == sums[1] || sums[1] == 0) return true;
  const double rounding = sums[0] / sums[1] - 1;
  if (!(std::abs(rounding) < 1e-5)) return false;
  rows::combine(x.data(), 1, x.data(), rounding, x.data(), static_cast<int>(x.size()));
  return true;
}

void SwitchingGroup::book(double step, std::span<const double> x, double weight,
                          Ledger& lost) const {
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    const Rates& now = generators_[k]->now();
    const std::span<double> own = lost[members_[k]];
    now.book(layer(x, k), weight * step, weight * step, own);
    own[loss::source] -= weight * step * sum(now.source);
    for (std::size_t h = 0; h < now.held.size(); ++h) {
      if (swept_[k][h] != 0) own[now.held[h].way] += weight * swept_[k][h];
    }
  }
}

void SwitchingGroup::book_swept(double weight, Ledger& lost) const {
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    const std::vector<Rates::Held>& held = generators_[k]->now().held;
    for (std::size_t h = 0; h < held.size(); ++h) {
      if (swept_[k][h] != 0 && held[h].moves)
        lost[members_[k]][held[h].way] += weight * swept_[k][h];
    }
  }
}

double SwitchingGroup::switching_into(std::size_t k, std::ptrdiff_t node,
                                      std::span<const double> x) const {
  double total = 0;
  for (std::size_t from = 0; from < generators_.size(); ++from) {
    const auto& switches = generators_[from]->now().jumps.switches;
    if (const auto found = switches.find(static_cast<int>(k)); found != switches.end())
      total += found->second[node] * std::max(layer(x, from)[node], 0.0);
  }
  return total;
}

double SwitchingGroup::book_rates(std::span<const double> x, Ledger& rates) const {
  double gross = 0;
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    const Rates& now = generators_[k]->now();
    const std::span<double> own = rates[members_[k]];
    for (std::size_t o = 0; o < now.supplies.size(); ++o) {
      const Jumps::Outlet& outlet = now.jumps.outlets[o];
      const double leaving = outlet.rate * std::max(layer(x, k)[outlet.node], 0.0);
      own[outlet.way] += leaving - now.supplies[o];
      gross += leaving + now.supplies[o];
    }
    for (const Rates::Held& held : now.held) {
      for (std::ptrdiff_t node = held.begin; !held.moves && node < held.end; ++node) {
        const double arriving =
            (now.source.empty() ? 0 : now.source[node]) + switching_into(k, node, x);
        own[held.way] += arriving;
        gross += std::abs(arriving);
      }
    }
  }
  return gross;
}

/// The mean of the earlier and the present jumps, by the masses that each moves. Sinks join the
/// leak.
Jumps SwitchingGroup::mixed_jumps(std::size_t k, double late_part, std::span<const double> early,
                                  std::span<const double> flowing) {
  Rates& earlier = generators_[k]->earlier();
  const Rates& now = generators_[k]->now();
  Jumps mixed = now.jumps;
  const auto mix = [&](std::vector<double>& rates, const std::vector<double>& before) {
    for (std::size_t i = 0; i < nodes_; ++i) {
      if (flowing[i] > 0)
        rates[i] = early[i] / flowing[i] * before[i] + (1 - early[i] / flowing[i]) * rates[i];
    }
  };
  for (std::size_t d = 0; d < mixed.rates.size(); ++d)
    mix(mixed.rates[d], earlier.jumps.along(mixed.directions[d]));
  for (auto& [to, rates] : mixed.switches) mix(rates, earlier.jumps.switches.at(to));
  mix(mixed.leak, earlier.jumps.leak);
  for (std::size_t i = 0; i < now.source.size(); ++i) {
    if (flowing[i] > 0)
      mixed.leak[i] += gain_and_sink(earlier.source[i], now.source[i], late_part)[1] / flowing[i];
  }
  return mixed;
}

bool SwitchingGroup::solve_patankar(double step, double late_part, std::span<const double> start,
                                    std::span<double> early, std::span<double> late,
                                    std::span<double> x, Ledger& lost) {
  right_.assign(start.begin(), start.end());
  keep_.resize(size());
  std::vector<double> flowing(size());
  std::vector<Jumps> mixed;
  mixed.reserve(generators_.size());
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    const Rates& earlier = generators_[k]->earlier();
    const Rates& now = generators_[k]->now();
    for (const Rates::Held& held : now.held) {
      for (const std::span<double> masses : {early, late})
        std::ranges::fill(held.of(layer(masses, k)), 0);
    }
    for (std::size_t i = k * nodes_; i < (k + 1) * nodes_; ++i) {
      flowing[i] = early[i] + late[i];
      keep_[i] = flowing[i] > 0 ? std::max(x[i] / flowing[i], least_kept) : 1;
    }
    layers_[k] = &mixed.emplace_back(mixed_jumps(k, late_part, layer(early, k), layer(flowing, k)));
    earlier.add_supplies((1 - late_part) * step, layer(right_, k));
    now.add_supplies(late_part * step, layer(right_, k));
    for (std::size_t i = 0; i < now.source.size(); ++i)
      layer(right_, k)[i] += step * gain_and_sink(earlier.source[i], now.source[i], late_part)[0];
  }
  solver_->set(layers_, step, keep_);
  set_for_ = {};
  std::ranges::copy(flowing, x.begin());
  if (!solver_->solve(right_, x)) return false;
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    const Rates& earlier = generators_[k]->earlier();
    const Rates& now = generators_[k]->now();
    const std::span<double> own = lost[members_[k]];
    std::ranges::fill(own, 0);
    for (std::size_t i = 0, at = k * nodes_; i < nodes_; ++i, ++at) {
      early[at] = flowing[at] > 0 ? early[at] / flowing[at] * x[at] : 0;
      late[at] = x[at] - early[at];
      if (!now.source.empty()) {
        const auto [gain, sink] = gain_and_sink(earlier.source[i], now.source[i], late_part);
        own[loss::source] += step * ((flowing[at] > 0 ? sink / flowing[at] * x[at] : 0) - gain);
      }
      x[at] *= keep_[at];
    }
    earlier.book(layer(early, k), step, (1 - late_part) * step, own);
    now.book(layer(late, k), step, late_part * step, own);
  }
  sweep(x);
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    const std::vector<Rates::Held>& held = generators_[k]->now().held;
    for (std::size_t h = 0; h < held.size(); ++h) lost[members_[k]][held[h].way] += swept_[k][h];
  }
  return true;
}

double SwitchingGroup::leak(std::span<const double> x) const {
  double total = 0;
  for (std::size_t k = 0; k < generators_.size(); ++k)
    total += rows::dot(generators_[k]->now().jumps.leak.data(), layer(x, k).data(),
                       static_cast<int>(nodes_));
  return total;
}

double SwitchingGroup::loss(std::span<const double> x) const {
  double total = leak(x);
  for (std::size_t k = 0; k < generators_.size(); ++k) {
    for (const Rates::Held& held : generators_[k]->now().held) {
      for (std::ptrdiff_t node = held.begin; node < held.end; ++node)
        total += switching_into(k, node, x);
    }
  }
  return total;
}

}  // namespace fpk
