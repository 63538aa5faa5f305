#include "finite_volume/finite_volume.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numbers>

#include "finite_volume/euler_relaxation.hpp"
#include "grid/rows.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr double stage = 1 - std::numbers::sqrt2 / 2;

/// A coupled step errs by at most this part of its change, however small that is. A longer one
/// would damp a small disturbance that ought to grow. While a change grows, its growth within a
/// step is held to the root of the allowed error, so that it arrives on time.
constexpr double largest_relative_error = 0.3;
constexpr double smallest_disturbance = 1e-9;

/// Steps close in on the time at which a source runs dry, to within this part of it.
constexpr double lack_timing = 1e-4;

/// However loose the tolerance of a linear solver, no more of the mass is put down to it.
constexpr double most_evened = 1e-9;

/// The squares of larger masses would soon overflow.
constexpr double boundless = 1e120;

/// Alexander's L-stable method of second order for dm/dt = F(t, m), with g = 1 - 1 / sqrt(2):
///
///     y = m + g h F(y),     m+ = m + (1 - g) h F(y) + g h F(m+).
class ImplicitStepper final : public Stepper {
 public:
  ImplicitStepper(const Problem& problem, Grids& grids, Couplings& couplings)
      : Stepper(problem, grids, couplings, MotionOf::cells),
        system_(problem, grids, couplings, dynamics_, reactions_, [this] { sample(); }),
        rates_(ledger_for(problem)),
        swept_(rates_),
        has_ways_out_(std::ranges::any_of(problem.populations, [&](const Population& each) {
          return !ways_out(problem, each).empty();
        })) {
    for (std::vector<double>* vector : {&start_, &first_, &right_, &end_})
      vector->resize(system_.size());
  }

  StepReport advance(double time, double step, std::vector<Field>& densities,
                     Ledger& lost) override;
  std::optional<Error> last_error() const override { return system_.last_error(); }
  const Ledger* rates() const override { return &rates_; }
  void measure_rates(double time, const std::vector<Field>& densities) override;
  double supply(int p) override {
    return system_.scale(p) * global_sum(total(system_.generators()[p].now().supplies));
  }
  double work() const override { return work_ + system_.work(); }
  std::vector<std::string> warnings(const std::vector<Field>& densities) override;

  void reset() override { system_.forget_masses(); }
  void archive(Archive& archive) override {
    Stepper::archive(archive);
    system_.archive(archive);
  }

  Relaxation* relaxation() override { return &relaxation_; }

 private:
  bool make_positive(double step, Ledger& lost);
  bool balances(double step, Ledger& lost);
  StepReport judge();
  void take_rates(double step, const Ledger& lost);

  CoupledSystem system_;
  EulerRelaxation relaxation_{problem_, system_};
  std::vector<double> start_;
  std::vector<double> first_;
  std::vector<double> right_;
  std::vector<double> end_;
  std::vector<double> sums_;
  Ledger rates_;
  Ledger swept_;  ///< By exits that move, in this step.
  bool has_ways_out_;
  std::array<double, 2> swept_and_taken_{};  ///< By all exits, in all steps.
  double work_ = 0;
};

bool ImplicitStepper::make_positive(double step, Ledger& lost) {
  sums_.assign(2 * reactions_.size(), 0);
  for (std::size_t p = 0; p < reactions_.size(); ++p) {
    const std::span<const double> end = system_.part(end_, p);
    const int count = static_cast<int>(end.size());
    if (rows::min(end.data(), count) >= 0) {
      sums_[2 * p + 1] = rows::sum(end.data(), count);
    } else {
      double negative = 0;
      double positive = 0;
      for (const double mass : end) {
        negative -= std::min(mass, 0.0);
        positive += std::max(mass, 0.0);
      }
      sums_[2 * p] = negative;
      sums_[2 * p + 1] = positive;
    }
  }
  reduce(sums_, {});
  for (SwitchingGroup& switching_group : system_.switching_groups()) {
    std::array<double, 2> sums{};
    for (const int p : switching_group.members())
      sums = {sums[0] + sums_[2 * p], sums[1] + sums_[2 * p + 1]};
    if (sums[0] == 0) continue;
    const std::span<double> end = system_.part(end_, switching_group);
    // Patankar's form would magnify the rounding of a solve by the stiffness, so what is negative
    // only by that rounding is evened out.
    const double rounding =
        std::max(system_.is_nonlinear() ? 10 * system_.noise() : 1e-3 * CoupledSystem::rounding,
                 std::min(switching_group.solver().tolerance(), most_evened));
    if (const double share = sums[0] / sums[1]; share <= rounding) {
      for (double& mass : end) mass = std::max(mass, 0.0) * (1 - share);
      continue;
    }
    const std::span<double> first = system_.part(first_, switching_group);
    const std::span<double> late = system_.part(right_, switching_group);
    std::vector<double> early(end.size());
    for (std::size_t i = 0; i < end.size(); ++i) {
      first[i] = std::max(first[i], 0.0);
      early[i] = (1 - stage) * first[i];
      late[i] = stage * std::max(end[i], 0.0);
    }
    if (!switching_group.solve_patankar(step, stage, system_.part(start_, switching_group), early,
                                        late, end, lost))
      return false;
  }
  return true;
}

/// Adds up `lost`, and checks that no other mass is gone from a switching group. A matrix that
/// serves for thousands of steps rounds the same way in each, so what is gone by rounding alone is
/// put back. What else a population has lost, it has lost to the others of its switching group.
bool ImplicitStepper::balances(double step, Ledger& lost) {
  const std::size_t count = reactions_.size();
  sums_.clear();
  for (std::size_t p = 0; p < count; ++p) {
    const Rates& now = system_.generators()[p].now();
    double gains = total(now.supplies);
    for (const double source : now.source) gains += std::abs(source);
    sums_.insert(sums_.end(),
                 {total(system_.part(start_, p)), total(system_.part(end_, p)), step * gains});
  }
  sums_.insert(sums_.end(), lost.entries().begin(), lost.entries().end());
  reduce(sums_, {});
  std::copy(sums_.begin() + static_cast<std::ptrdiff_t>(3 * count), sums_.end(),
            lost.entries().begin());
  for (const SwitchingGroup& switching_group : system_.switching_groups()) {
    double gone = 0;
    double after = 0;
    double gross = 0;
    double* largest = &lost[switching_group.members()[0]][0];
    for (const int p : switching_group.members()) {
      system_.note_mass(p, sums_[3 * p]);
      gone += sums_[3 * p] - sums_[3 * p + 1] - total(lost[p]);
      after += sums_[3 * p + 1];
      gross += std::max({sums_[3 * p], sums_[3 * p + 1], sums_[3 * p + 2], system_.least(p)});
      for (double& loss : lost[p]) largest = std::abs(loss) > std::abs(*largest) ? &loss : largest;
    }
    if (after > boundless) {
      throw Error(
          place_of(problem_.populations[switching_group.members()[0]], ""),
          fmt::format(
              "grows without bound, by a factor above {:g}; limit its source, or shorten end-time",
              boundless));
    }
    if (std::abs(gone) > 1e-10 * gross) return false;
    const double growth = std::abs(gone) < 1e-11 * after ? gone / after : 0;
    if (growth == 0 && *largest != 0) *largest += gone;
    for (double& mass : system_.part(end_, switching_group)) mass += mass * growth;
    for (const int p : switching_group.members()) {
      if (switching_group.members().size() > 1)
        lost[p][loss::switching] = sums_[3 * p] - sums_[3 * p + 1] * (1 + growth) - total(lost[p]);
    }
  }
  return true;
}

/// The gap e from Euler's step is 0.21 h^2 m'', and the error is 0.04 h^3 m'''. That is about e^2
/// over the change.
StepReport ImplicitStepper::judge() {
  enum { error, change, early_change, before, after, count };
  sums_.assign(count * reactions_.size(), 0);
  for (std::size_t p = 0; p < reactions_.size(); ++p) {
    const std::span<double> start = system_.part(start_, p);
    const std::span<double> first = system_.part(first_, p);
    const std::span<const double> end = system_.part(end_, p);
    Generator& generator = system_.generators()[p];
    for (const auto& [from, to] : emptied_at_once(generator.earlier(), generator.now())) {
      for (const std::span<double> earlier : {start, first})
        std::ranges::copy(end.subspan(from, to - from), earlier.begin() + from);
    }
    const int size = static_cast<int>(end.size());
    double* euler = system_.part(right_, p).data();
    rows::combine(euler, 1 / stage, first.data(), 1 - 1 / stage, start.data(), size);
    const std::array<double, count> sums{
        rows::sum_abs_difference(end.data(), euler, size),
        rows::sum_abs_difference(end.data(), start.data(), size),
        rows::sum_abs_difference(first.data(), start.data(), size) / stage,
        rows::sum(start.data(), size), rows::sum(end.data(), size)};
    std::ranges::copy(sums, &sums_[count * p]);
    work_ += 12 * node_count(generator.grid().box()) + 2e3;
  }
  reduce(sums_, {});
  double worst = 0;
  double committed = 0;
  for (std::size_t p = 0; p < reactions_.size(); ++p) {
    const double* sums = &sums_[count * p];
    const double size = std::max({sums[before], sums[after], system_.least(p)});
    if (!std::isfinite(sums[error])) return {false};
    if (sums[error] > 0) {
      committed =
          std::max(committed, sums[error] * sums[error] / std::max(sums[error], sums[change]) /
                                  std::max(size, problem_.populations[p].mass / system_.scale(p)));
    }
    worst = std::max(worst, sums[error] / (allowed_ * size));
    if (!system_.is_nonlinear()) continue;
    const double noise = size * std::max({1e3 * system_.noise(), smallest_disturbance,
                                          system_.switching_group_of(p).solver().tolerance()});
    const double scale = sums[change] + noise / largest_relative_error;
    const double growth =
        (sums[change] - sums[early_change]) / (2 * std::sqrt(allowed_) * sums[change] + noise);
    worst = std::max({worst, std::pow(sums[error] / (largest_relative_error * scale), 2),
                      growth * std::abs(growth)});
  }
  return {std::isfinite(worst), worst, committed};
}

/// An exit that moves also sweeps up whole cells, which count at their mean rate over the step.
void ImplicitStepper::take_rates(double step, const Ledger& lost) {
  system_.measure(end_, rates_);
  if (std::ranges::none_of(system_.generators(), &Generator::exits_move)) return;
  reduce(swept_.entries(), {});
  for (std::size_t p = 0; p < reactions_.size(); ++p) {
    for (const double factor = system_.scale(p) / step; double& mass : swept_[p]) mass *= factor;
    swept_and_taken_[0] += step * std::abs(swept_.outflow(p));
    swept_and_taken_[1] += std::abs(lost.outflow(p));
  }
  rates_.add(swept_);
}

StepReport ImplicitStepper::advance(double time, double step, std::vector<Field>& densities,
                                    Ledger& lost) {
  const PhaseScope scope(Phase::transport);
  const int size = static_cast<int>(start_.size());
  const auto book = [&](const std::vector<double>& masses, double weight) {
    for (const SwitchingGroup& switching_group : system_.switching_groups()) {
      switching_group.book(stage * step, system_.part(masses, switching_group), weight, lost);
      switching_group.book_swept(weight, swept_);
    }
  };
  lost.clear();
  swept_.clear();
  system_.take(densities, start_);
  first_ = start_;
  if (!system_.solve({time + stage * step, stage * step, start_, start_, allowed_, true}, first_))
    return {false};
  book(first_, (1 - stage) / stage);
  for (Generator& generator : system_.generators()) generator.remember();
  rows::combine(right_.data(), (1 - stage) / stage, first_.data(), 1 - (1 - stage) / stage,
                start_.data(), size);
  rows::combine(end_.data(), 1 / stage, first_.data(), 1 - 1 / stage, start_.data(), size);
  // A step that lands on a switch must end with the coefficients from before it.
  const double just_before = time + step - std::min(step / 8, std::max(1e-9 * step, 4e-14 * time));
  if (!system_.solve({just_before, stage * step, right_, start_, allowed_, false}, end_))
    return {false};
  book(end_, 1);
  if (const std::optional<Error> error = system_.lack(time, step, start_, end_)) {
    if (step < lack_timing * std::max(time, lack_timing * problem_.end_time)) throw Error(*error);
    return {false};
  }
  if (!make_positive(step, lost) || !balances(step, lost)) return {false};
  const StepReport report = judge();
  if (!report.solved) return {false};
  for (std::size_t p = 0; p < densities.size(); ++p) {
    for (const double scale = system_.scale(p); double& mass : lost[p]) mass *= scale;
  }
  if (has_ways_out_) take_rates(step, lost);
  system_.give(end_, densities);
  return report;
}

void ImplicitStepper::measure_rates(double time, const std::vector<Field>& densities) {
  if (!has_ways_out_) return;
  system_.take(densities, start_);
  // Inflows are seen by the coefficients once they have been found.
  for (int pass = 0; pass < 2; ++pass) system_.evaluate(time, start_);
  system_.measure(start_, rates_);
  // An exit that moves may hide another for now.
  if (std::ranges::any_of(system_.generators(), &Generator::exits_move)) return;
  for (int e = 0; e < std::ssize(problem_.exits); ++e) {
    const Exit& exit = problem_.exits[e];
    const bool touched = std::ranges::any_of(
        system_.generators(), [&](const Generator& generator) { return generator.touches(e); });
    if (global_max(touched ? 1 : 0) > 0) continue;
    throw InputError({"exit." + exit.name, "where"},
                     "holds nowhere that mass can reach: it is outside the box, within an obstacle "
                     "or another exit, or between the "
                     "lines of the grid; mend the condition, or use more cells if it is tiny");
  }
}

std::vector<std::string> ImplicitStepper::warnings(const std::vector<Field>& /*densities*/) {
  std::vector<std::string> found;
  for (const Generator& generator : system_.generators())
    std::ranges::copy(generator.warnings(), std::back_inserter(found));
  if (system_.reads_rates() && swept_and_taken_[0] > 0.02 * swept_and_taken_[1] &&
      swept_and_taken_[0] > 1e-3 * system_.scale(0)) {
    found.emplace_back(
        "an exit that moves sweeps up whole cells, and the rate that formulas read leaves those "
        "out; add diffusion, or use more cells");
  }
  return found;
}

class FiniteVolumeMethod final : public Method {
 public:
  Scheme scheme() const override { return Scheme::finite_volume; }
  const char* name() const override { return "finite-volume"; }
  Control control() const override { return Control::embedded; }
  int order() const override { return 2; }
  double coefficient_time() const override { return 0.5; }

  bool solves_space_time() const override { return true; }
  std::string refusal(const Problem& problem, const Settings& settings) const override {
    if (dimension_of(problem) <= spatial_axes) return "";
    if (dimension_of(problem) > spatial_axes + 1) return "take more than four axes";
    if (is_game(problem) || !problem.prices.empty() || settings.solver == Iteration::newton)
      return "take a player, a price or Newton's method on four axes";
    for (const Population& each : problem.populations) {
      if (each.domain || !problem.exits.empty()) return "take a domain or an exit on four axes";
      if (is_correlated(each)) return "take a noise column that moves several of four axes";
    }
    return "";
  }

  std::unique_ptr<Stepper> stepper(const Problem& problem, Grids& grids,
                                   Couplings& couplings) const override {
    return std::make_unique<ImplicitStepper>(problem, grids, couplings);
  }

  Footprint stepper_footprint(const Problem& problem, Grids& grids) const override {
    Footprint total;
    for (const std::vector<int>& switching_group : switching_groups(problem)) {
      for (const int p : switching_group) {
        const Population& population = problem.populations[p];
        const Grid& grid = grids.of(population.box);
        const int vectors = 6 + (is_coupled(problem) ? 1 + Anderson::vectors(Iteration::anderson,
                                                                             CoupledSystem::window)
                                                     : 0);
        total.kept +=
            vectors * grid.field_bytes() + Dynamics(population, grid).bytes() +
            Reactions::bytes(population, grid) +
            Generator::bytes(problem, population, grid, static_cast<int>(switching_group.size()));
      }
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
