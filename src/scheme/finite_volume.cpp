#include "scheme/finite_volume.hpp"

#include <fmt/core.h>

#include <cmath>
#include <numbers>
#include <numeric>

#include "generator/fixed_point.hpp"
#include "grid/rows.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"
#include "scheme/chain.hpp"

namespace fpk {
namespace {

constexpr double stage = 1 - std::numbers::sqrt2 / 2;

/// Errors are relative to the mass that is left, down to this part of the initial one.
constexpr double least_mass = 1e-6;

/// A nonlinear solve ends within this part of the allowed error and of the step's own change.
constexpr double iteration_margin = 1e-2;
constexpr double rounding = 1e-13;
constexpr int most_iterations = 60;
/// Each of its linear solves cuts the residual by this much.
constexpr double inner_reduction = 0.05;

/// A coupled step errs by at most this part of its change, however small that is. A longer one
/// would damp a small disturbance that ought to grow. While a change grows, its growth within a
/// step is held to the root of the allowed error, so that it arrives on time.
constexpr double largest_relative_error = 0.3;
constexpr double smallest_disturbance = 1e-9;

class ImplicitStepper final : public Stepper, public Relaxation {
 public:
  ImplicitStepper(const Problem& problem, Grids& grids, Couplings& couplings)
      : Stepper(problem, grids, couplings) {
    starts_.push_back(0);
    for (std::size_t p = 0; p < dynamics_.size(); ++p) {
      chains_.emplace_back(problem.populations[p], dynamics_[p]);
      trial_.emplace_back(dynamics_[p].grid());
      starts_.push_back(starts_.back() + dynamics_[p].grid().owned().size());
    }
    for (std::vector<double>* vector : {&start_, &first_, &right_, &end_})
      vector->resize(starts_.back());
    if (is_coupled(problem)) fixed_point_.emplace(starts_.back());
  }

  StepReport advance(double time, double step, std::vector<Field>& densities,
                     std::span<double> lost) override;

  double work() const override {
    double total = work_;
    for (const Chain& chain : chains_) total += chain.work();
    return total;
  }

  std::vector<std::string> doubts(const std::vector<Field>& densities) override;

  Relaxation* relaxation() override { return this; }
  std::array<double, 2> rate_and_longest_step(std::vector<Field>& densities) override;
  void recall(std::vector<Field>& densities) override {
    for (std::size_t p = 0; p < chains_.size(); ++p) chains_[p].set_to_boltzmann(densities[p]);
  }
  bool relax(double step, std::vector<Field>& densities) override;
  double decay_rate(int population, const Field& density) override;

 private:
  template <class Vector>
  auto part(Vector& vector, std::size_t p) const {
    return std::span(vector).subspan(starts_[p], starts_[p + 1] - starts_[p]);
  }
  /// The mass of a whole cell at unit density, over the population's. Vectors count in its inverse,
  /// so that all populations weigh alike in any units.
  double unit(std::size_t p) const {
    return trial_[p].grid().cell_volume() / problem_.populations[p].mass;
  }

  void take(const std::vector<Field>& densities);
  void give(std::span<const double> masses, std::vector<Field>& densities) const;
  void evaluate(double time, std::span<const double> masses);
  bool solve_stage(double time, double step, std::span<const double> right,
                   std::span<double> masses);
  FixedPoint::Verdict iterate(double time, double step, std::span<const double> right,
                              std::span<const double> from, std::span<double> to);
  bool make_positive(double step, std::span<double> lost);
  bool balances(std::span<double> lost);
  double excess();

  std::deque<Chain> chains_;
  std::vector<Field> trial_;  ///< The densities that coefficients read.
  std::vector<std::size_t> starts_;
  std::vector<double> start_;
  std::vector<double> first_;
  std::vector<double> right_;
  std::vector<double> end_;
  std::vector<double> sums_;
  std::optional<FixedPoint> fixed_point_;
  double noise_ = rounding;  ///< Below which the last iteration could not go.
  double work_ = 0;
};

void ImplicitStepper::take(const std::vector<Field>& densities) {
  for (std::size_t p = 0; p < densities.size(); ++p) {
    trial_[p].assign(densities[p]);
    trial_[p].scale_walls(0.5);
    trial_[p].scale(trial_[p].grid().owned(), unit(p));
    trial_[p].store(part(start_, p));
  }
}

void ImplicitStepper::give(std::span<const double> masses, std::vector<Field>& densities) const {
  for (std::size_t p = 0; p < densities.size(); ++p) {
    Field& density = densities[p];
    density.load(part(masses, p));
    for_each_row(density.grid().owned(), [&, cell = unit(p)](const Row& row) {
      double* values = density.at(row.first);
      // Only a stage or an iterate can be negative, and coefficients need not be defined there.
      for (int i = 0; i < row.count; ++i) values[i] = std::max(values[i], 0.0) / cell;
    });
    density.scale_walls(2);
  }
}

void ImplicitStepper::evaluate(double time, std::span<const double> masses) {
  if (fixed_point_) give(masses, trial_);
  couplings_.set(time, trial_);
  sample();
  for (Chain& chain : chains_) chain.update();
}

FixedPoint::Verdict ImplicitStepper::iterate(double time, double step,
                                             std::span<const double> right,
                                             std::span<const double> from, std::span<double> to) {
  evaluate(time, from);
  std::ranges::copy(from, to.begin());
  const std::size_t count = chains_.size();
  sums_.assign(3 * count, 0);
  double stiffness = 0;
  for (std::size_t p = 0; p < count; ++p) {
    if (!chains_[p].iterate(step, trial_[p], part(right, p), part(to, p), inner_reduction))
      return FixedPoint::Verdict::failed;
    stiffness = std::max(stiffness, step * chains_[p].feedback());
    for (std::size_t i = starts_[p]; i < starts_[p + 1]; ++i) {
      sums_[3 * p] += std::abs(to[i] - from[i]);
      sums_[3 * p + 1] += std::abs(to[i] - start_[i]);
      sums_[3 * p + 2] += start_[i];
    }
    work_ += 60 * node_count(trial_[p].grid().box()) + 2e4;
  }
  reduce(sums_, {&stiffness, 1});
  noise_ = rounding * std::sqrt(1 + stiffness);
  bool converged = true;
  for (std::size_t p = 0; p < count; ++p) {
    const double mass = std::max(sums_[3 * p + 2], least_mass);
    if (!(sums_[3 * p] < 1e3 * mass)) return FixedPoint::Verdict::failed;
    // Stiff rates magnify what is left when they are used to make the step positive.
    const double wanted = iteration_margin * std::min(allowed_ * mass / std::sqrt(1 + stiffness),
                                                      0.1 * sums_[3 * p + 1]);
    converged = converged && sums_[3 * p] <= std::max(wanted, noise_ * mass);
  }
  return converged ? FixedPoint::Verdict::converged : FixedPoint::Verdict::go_on;
}

/// Solves y - step Q(time, y)' y = right, from the guess in `masses`.
bool ImplicitStepper::solve_stage(double time, double step, std::span<const double> right,
                                  std::span<double> masses) {
  if (fixed_point_) {
    // The guess for the first stage is the solution itself. Any other iterate may take a
    // coefficient out of its range where the solution does not.
    bool on_solution = masses.data() == first_.data();
    const auto map = [&](std::span<const double> from, std::span<double> to) {
      const bool at_fault = std::exchange(on_solution, false);
      try {
        return iterate(time, step, right, from, to);
      } catch (const Error&) {
        if (at_fault) throw;
        return FixedPoint::Verdict::failed;
      }
    };
    return fixed_point_->solve(map, masses, most_iterations);
  }
  evaluate(time, masses);
  for (std::size_t p = 0; p < chains_.size(); ++p) {
    if (!chains_[p].solve(step, part(right, p), part(masses, p))) return false;
  }
  return true;
}

bool ImplicitStepper::make_positive(double step, std::span<double> lost) {
  sums_.assign(2 * chains_.size(), 0);
  for (std::size_t p = 0; p < chains_.size(); ++p) {
    for (const double mass : part(end_, p)) sums_[2 * p + (mass < 0 ? 0 : 1)] += std::abs(mass);
  }
  reduce(sums_, {});
  for (std::size_t p = 0; p < chains_.size(); ++p) {
    const double negative = sums_[2 * p];
    if (negative == 0) continue;
    // Patankar's form would magnify the rounding of a solve by the stiffness, so what is negative
    // only by that rounding is evened out.
    if (const double share = negative / sums_[2 * p + 1];
        share <= (fixed_point_ ? 10 * noise_ : 1e-3 * rounding)) {
      for (double& mass : part(end_, p)) mass = std::max(mass, 0.0) * (1 - share);
      continue;
    }
    const std::span<double> early = part(first_, p);
    const std::span<double> end = part(end_, p);
    const std::span<double> late = part(right_, p);
    for (std::size_t i = 0; i < end.size(); ++i) {
      early[i] = (1 - stage) * std::max(early[i], 0.0);
      late[i] = stage * std::max(end[i], 0.0);
    }
    if (!chains_[p].solve_patankar(step, part(start_, p), early, late, end, lost[p])) return false;
    for (double& mass : early) mass /= 1 - stage;
  }
  return true;
}

/// Adds up `lost`, and checks that no other mass is gone. A matrix that serves for thousands of
/// steps rounds the same way in each, so what is gone by rounding alone is put back.
bool ImplicitStepper::balances(std::span<double> lost) {
  sums_.clear();
  for (std::size_t p = 0; p < chains_.size(); ++p) {
    const auto total = [&](const std::vector<double>& masses) {
      return static_cast<double>(
          std::accumulate(part(masses, p).begin(), part(masses, p).end(), 0.0L));
    };
    sums_.insert(sums_.end(), {total(start_), total(end_), lost[p]});
  }
  reduce(sums_, {});
  for (std::size_t p = 0; p < chains_.size(); ++p) {
    const double before = sums_[3 * p];
    const double after = sums_[3 * p + 1];
    lost[p] = sums_[3 * p + 2];
    const double gone = before - after - lost[p];
    if (std::abs(gone) > 1e-10 * std::max(before, least_mass)) return false;
    if (!(std::abs(gone) < 1e-11 * after)) continue;
    for (double& mass : part(end_, p)) mass += mass * (gone / after);
  }
  return true;
}

double ImplicitStepper::excess() {
  enum { error, change, early_change, mass, count };
  sums_.assign(count * chains_.size(), 0);
  for (std::size_t p = 0; p < chains_.size(); ++p) {
    std::array<double, count> sums{};
    for (std::size_t i = starts_[p]; i < starts_[p + 1]; ++i) {
      const double early = (first_[i] - start_[i]) / stage;
      sums[error] += std::abs(end_[i] - start_[i] - early);
      sums[change] += std::abs(end_[i] - start_[i]);
      sums[early_change] += std::abs(early);
      sums[mass] += start_[i];
    }
    std::ranges::copy(sums, &sums_[count * p]);
    work_ += 12 * node_count(trial_[p].grid().box()) + 2e3;
  }
  reduce(sums_, {});
  double worst = 0;
  for (std::size_t p = 0; p < chains_.size(); ++p) {
    const double* sums = &sums_[count * p];
    const double size = std::max(sums[mass], least_mass);
    if (!std::isfinite(sums[error])) return HUGE_VAL;
    worst = std::max(worst, sums[error] / (allowed_ * size));
    if (!fixed_point_) continue;
    const double noise =
        size * std::max({1e3 * noise_, smallest_disturbance, chains_[p].solver().tolerance()});
    const double scale = sums[change] + noise / largest_relative_error;
    const double growth =
        (sums[change] - sums[early_change]) / (2 * std::sqrt(allowed_) * sums[change] + noise);
    worst = std::max({worst, std::pow(sums[error] / (largest_relative_error * scale), 2),
                      growth * std::abs(growth)});
  }
  return worst;
}

StepReport ImplicitStepper::advance(double time, double step, std::vector<Field>& densities,
                                    std::span<double> lost) {
  const PhaseScope scope(Phase::transport);
  const int size = static_cast<int>(start_.size());
  std::ranges::fill(lost, 0);
  take(densities);
  first_ = start_;
  if (!solve_stage(time + stage * step, stage * step, start_, first_)) return {false};
  for (std::size_t p = 0; p < chains_.size(); ++p) {
    lost[p] = (1 - stage) * step * chains_[p].leak(part(first_, p));
    chains_[p].remember();
  }
  rows::combine(right_.data(), (1 - stage) / stage, first_.data(), 1 - (1 - stage) / stage,
                start_.data(), size);
  rows::combine(end_.data(), 1 / stage, first_.data(), 1 - 1 / stage, start_.data(), size);
  // A step that lands on a switch must end with the coefficients from before it.
  const double just_before = time + step - std::min(step / 8, std::max(1e-9 * step, 4e-14 * time));
  if (!solve_stage(just_before, stage * step, right_, end_)) return {false};
  for (std::size_t p = 0; p < chains_.size(); ++p)
    lost[p] += stage * step * chains_[p].leak(part(end_, p));
  if (!make_positive(step, lost)) return {false};
  const double found = excess();
  if (!std::isfinite(found)) return {false};
  if (!balances(lost)) return {false};
  for (std::size_t p = 0; p < chains_.size(); ++p) lost[p] *= problem_.populations[p].mass;
  give(end_, densities);
  return {true, found};
}

std::vector<std::string> ImplicitStepper::doubts(const std::vector<Field>& /*densities*/) {
  std::vector<std::string> found;
  for (std::size_t p = 0; p < chains_.size(); ++p) {
    if (chains_[p].widened() < 1e-3) continue;
    found.push_back(fmt::format(
        "the noise of {} is nearly singular, in a direction that the grid cannot "
        "follow, so finite-volume has added "
        "up to {:.2g}% of it along each axis; use more cells, or remap where that applies",
        problem_.populations[p].name, 100 * chains_[p].widened()));
  }
  return found;
}

std::array<double, 2> ImplicitStepper::rate_and_longest_step(std::vector<Field>& densities) {
  take(densities);
  evaluate(0, start_);
  double rate = 0;
  double longest = HUGE_VAL;
  for (const Chain& chain : chains_) {
    rate = std::max(rate, chain.fastest_rate());
    longest = std::min(longest, chain.solver().longest_step());
  }
  rate = global_max(rate);
  return {rate, longest / rate};
}

bool ImplicitStepper::relax(double step, std::vector<Field>& densities) {
  const PhaseScope scope(Phase::transport);
  take(densities);
  // Where mass leaks, the shape that is sought shrinks by a known factor.
  for (std::size_t p = 0; p < chains_.size(); ++p) {
    const double shrinking = 1 + step * global_sum(chains_[p].leak(part(start_, p)));
    std::ranges::transform(part(start_, p), part(end_, p).begin(),
                           [=](double mass) { return mass / shrinking; });
  }
  if (!solve_stage(0, step, start_, end_)) return false;
  give(end_, densities);
  return true;
}

double ImplicitStepper::decay_rate(int population, const Field& density) {
  Field& masses = trial_[population];
  masses.assign(density);
  masses.scale_walls(0.5);
  const std::span<double> values = part(right_, population);
  masses.store(values);
  std::array<double, 2> sums{chains_[population].leak(values),
                             rows::sum(values.data(), static_cast<int>(values.size()))};
  reduce(sums, {});
  return sums[0] / sums[1];
}

class FiniteVolumeMethod final : public Method {
 public:
  Scheme scheme() const override { return Scheme::finite_volume; }
  const char* name() const override { return "finite-volume"; }
  Control control() const override { return Control::embedded; }
  int order() const override { return 2; }
  double coefficient_time() const override { return 0.5; }

  std::string refusal(const Problem& problem, const Settings& /*settings*/) const override {
    return std::ranges::any_of(problem.populations, &Population::plays) ? "solve a game" : "";
  }

  std::unique_ptr<Stepper> stepper(const Problem& problem, Grids& grids,
                                   Couplings& couplings) const override {
    return std::make_unique<ImplicitStepper>(problem, grids, couplings);
  }

  Footprint stepper_footprint(const Problem& problem, Grids& grids) const override {
    Footprint total;
    for (const Population& population : problem.populations) {
      const Grid& grid = grids.of(population.box);
      const int vectors = 6 + (is_coupled(problem) ? FixedPoint::vectors : 0);
      total.kept += vectors * grid.field_bytes() + Dynamics(population, grid).bytes() +
                    Chain::bytes(population, grid);
    }
    return total;
  }
};

}  // namespace

const Method& finite_volume_method() {
  static const FiniteVolumeMethod method;
  return method;
}

}  // namespace fpk
