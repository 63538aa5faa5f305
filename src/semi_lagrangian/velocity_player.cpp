#include "semi_lagrangian/velocity_player.hpp"

#include <cmath>

#include "coupling/moments.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// The rows of one level of a trajectory.
class LevelRows final : public RowSource {
 public:
  LevelRows(const Grid& grid, std::span<const double> values) : grid_(grid), values_(values) {}
  const double* row(const Row& row) const override {
    return &values_[grid_.owned().offset(row.first)];
  }
  bool varies(int axis) const override { return axis < grid_.dimension(); }
  std::int64_t revision() const override { return ++revision_; }

 private:
  const Grid& grid_;
  std::span<const double> values_;
  mutable std::int64_t revision_ = 0;
};

}  // namespace

VelocityPlayer::VelocityPlayer(const Population& population, const Grid& grid,
                               const std::vector<double>& times, std::unique_ptr<Bellman> bellman,
                               Reading reading)
    : population_(population),
      grid_(grid),
      times_(times),
      bellman_(std::move(bellman)),
      reading_(reading),
      dynamics_(population, grid),
      policy_(grid, population.max_speed),
      value_(grid),
      work_(grid),
      price_field_(grid),
      values_(times.size() * grid.owned().size()) {
  for (const Term& term : terms_of(population)) {
    if (term.role == Role::running_cost) running_.emplace(term, grid);
    if (term.role == Role::terminal_cost) terminal_.emplace(term, grid);
    if (term.role == Role::control_cost) price_.emplace(term, grid);
  }
  if (running_) running_costs_.resize(values_.size());
  if (price_) prices_.resize(values_.size());
  if (population.value_smoothing > 0) {
    mollifier_.emplace(grid, population.value_smoothing);
    smoothed_.emplace(grid);
  }
  for (int a = 0; reading.on_nodes && a < grid.dimension(); ++a) {
    for (int side = 0; side < 2; ++side)
      escapes_[a][side].resize(times.size() * grid.wall(a, side).size());
  }
}

double VelocityPlayer::bytes(const Population& population, const Grid& grid, double levels) {
  const bool mobile = population.control_cost || std::isfinite(population.max_speed);
  const int fields =
      3 + grid.dimension() + (population.value_smoothing > 0 ? 1 : 0) + (mobile ? 1 : 0);
  const int trajectories =
      1 + (population.running_cost ? 1 : 0) + (population.control_cost ? 1 : 0);
  double total = Dynamics(population, grid).bytes() + fields * grid.field_bytes() +
                 trajectories * levels * sizeof(double) * static_cast<double>(grid.owned().size());
  for (const Term& term : terms_of(population))
    total += term.moves ? 0 : Sampler(term, grid).bytes();
  return total;
}

void VelocityPlayer::start_at_end(CouplingValues& coupling_values) {
  value_.fill(grid_.owned(), 0);
  if (terminal_) {
    terminal_->update(coupling_values);
    terminal_->copy_to(value_, grid_.whole());
  }
  const std::size_t last = times_.size() - 1;
  value_.store(view(values_).level(last));
  if (price_) {
    price_->update(coupling_values);
    price_->copy_to(price_field_, grid_.whole());
    price_field_.store(view(prices_).level(last));
  }
  effort_ = 0;
}

void VelocityPlayer::step_back(std::size_t level, CouplingValues& coupling_values) {
  std::optional<LevelRows> running;
  const FieldRows price(price_field_);
  Costs costs{.max_speed = population_.max_speed, .discount = population_.discount};
  dynamics_.update(coupling_values, grid_.whole());
  dynamics_.fill_halo();
  const PhaseScope scope(Phase::control);
  if (running_) {
    running_->update(coupling_values);
    const std::span<double> stored = view(running_costs_).level(level);
    for_each_row(grid_.owned(), [&](const Row& row) {
      std::copy_n(running_->row(row), row.count, &stored[grid_.owned().offset(row.first)]);
    });
    costs.running = &running.emplace(grid_, stored);
  }
  if (price_) {
    price_->update(coupling_values);
    price_->copy_to(price_field_, grid_.whole());
    price_field_.store(view(prices_).level(level));
    costs.control = price_->reads_fields() ? &price : static_cast<const RowSource*>(&*price_);
  }
  bellman_->step_back(value_, dynamics_.motion(), costs, times_[level + 1] - times_[level]);
  const std::span<double> stored = view(values_).level(level);
  bool finite = true;
  for_each_row(grid_.owned(), [&](const Row& row) {
    std::copy_n(value_.at(row.first), row.count, &stored[grid_.owned().offset(row.first)]);
    finite = finite && rows::all_finite(value_.at(row.first), row.count);
  });
  if (!finite) {
    defer(Error(place_of(population_, ""),
                "has a value that has diverged past 1e308; scale its costs down"));
  }
  if (reading_.on_nodes) note_escapes(level);
}

/// Each of r columns sends its part of a wall node's mass sqrt(r h) sigma inwards.
void VelocityPlayer::note_escapes(std::size_t level) {
  const std::vector<Motion::Vector>& columns = dynamics_.motion().volatility;
  const double root =
      std::sqrt(static_cast<double>(columns.size()) * (times_[level + 1] - times_[level]));
  for (int a = 0; a < grid_.dimension(); ++a) {
    for (int side = 0; side < 2; ++side) {
      const Block wall = grid_.wall(a, side);
      for_each_row(wall, [&](const Row& row) {
        double* speeds = &escapes_[a][side][level * wall.size() + wall.offset(row.first)];
        std::fill_n(speeds, row.count, 0.0);
        for (const Motion::Vector& column : columns) {
          if (column[a] == nullptr) continue;
          const double* volatility = column[a]->row(row);
          for (int i = 0; i < row.count; ++i) speeds[i] += std::abs(volatility[i]) / root;
        }
      });
    }
  }
}

void VelocityPlayer::follow(std::size_t level, double fraction) {
  const PhaseScope scope(Phase::control);
  view(values_).interpolate(level, fraction, value_);
  if (price_) price_field_.load(view(prices_).level(level));
  if (mollifier_) {
    value_.fill_halo(mollifier_->halo());
    mollifier_->apply(value_, *smoothed_);
  }
  const auto escape = [this, step = std::min(level, times_.size() - 2)](const Index& node,
                                                                        int axis) {
    const int side = node[axis] == 0 ? 0 : 1;
    const Block wall = grid_.wall(axis, side);
    return escapes_[axis][side][step * wall.size() + wall.offset(node)];
  };
  policy_.follow(smoothed_ ? *smoothed_ : value_, price_ ? &price_field_ : nullptr,
                 reading_.on_nodes ? Policy::Escape(escape) : nullptr);
}

Motion::Slope VelocityPlayer::control(std::size_t level) {
  follow(level, reading_.time);
  return policy_.slope();
}

double VelocityPlayer::weight(std::size_t level) const {
  const double step = times_[level + 1] - times_[level];
  return step * std::exp(-population_.discount * (times_[level] + reading_.time * step));
}

void VelocityPlayer::spend(std::size_t level, const Play& response) {
  const PhaseScope scope(Phase::control);
  response.density.interpolate(level, reading_.time, work_);
  policy_.energy(work_, work_);
  if (response.energy.empty()) {
    effort_ += weight(level) *
               (price_ ? local_moment(FieldRows(price_field_), work_) : work_.local_integral());
  } else {
    work_.store(response.energy.level(level));
  }
  if (level + 2 == times_.size()) *response.effort = global_sum(effort_);
}

double VelocityPlayer::integral(const double* one, const double* other) const {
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

/// What the mass of the guess pays as it moves, which owes nothing to the value but its end.
Player::Score VelocityPlayer::score(const Play& guess) const {
  const PhaseScope scope(Phase::control);
  const auto paid = [&](const std::vector<double>& prices, std::size_t level, const Trajectory& use,
                        std::size_t used) {
    if (prices.empty() || use.empty()) return 0.0;
    return integral(&prices[level * grid_.owned().size()], use.level(used).data());
  };
  const std::size_t last = times_.size() - 1;
  double total =
      std::exp(-population_.discount * times_[last]) * paid(values_, last, guess.density, last);
  for (std::size_t level = 0; level < last; ++level) {
    double running = paid(running_costs_, level, guess.density, level);
    if (reading_.time > 0) {
      running =
          std::lerp(running, paid(running_costs_, level, guess.density, level + 1), reading_.time);
    }
    total += weight(level) * (running + paid(prices_, level, guess.energy, level));
  }
  std::array<double, 2> sums{paid(values_, 0, guess.density, 0), total};
  reduce(sums, {});
  return {sums[0], sums[1] + *guess.effort - sums[0]};
}

std::span<const Field> VelocityPlayer::value_at(std::size_t level) {
  value_.load(view(values_).level(level));
  return {&value_, 1};
}

std::span<const Field> VelocityPlayer::control_at(std::size_t level) {
  follow(level, 0);
  while (std::ssize(control_) < grid_.dimension()) control_.emplace_back(grid_);
  for (int a = 0; a < grid_.dimension(); ++a) policy_.control(a, control_[a]);
  return control_;
}

}  // namespace fpk
