#include "finite_volume/coupled_system.hpp"

#include <fmt/format.h>

#include <cmath>

#include "evaluation/indicators.hpp"
#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// As parts of the initial mass. What may grow again is followed nearly as far as its squares can
/// be.
constexpr double least_mass = 1e-6;
constexpr double least_seed = 1e-120;

/// A nonlinear solve ends within this part of the allowed error and of the step's own change. What
/// it leaves of a source is mass, which adds up over the steps.
constexpr double iteration_margin = 1e-2;
constexpr double source_margin = 1e-5;
/// What a change leaves of a limiter's correction is far smaller than that change.
constexpr double limiter_margin = 0.1;
constexpr int most_iterations = 60;
/// Each of its linear solves cuts the residual by this much.
constexpr double inner_reduction = 0.05;
/// A limiter is not followed below this part of the mass.
constexpr double settled_limiter = 1e-10;

constexpr double rate_tolerance = 1e-12;
/// A source may lack this part of the mass in a step.
constexpr double tolerated_lack = 1e-12;

bool reads_an_exit(const Term& term) {
  return std::ranges::count(term.coefficient->inputs(), Input::Kind::exit, &Input::kind) > 0;
}

}  // namespace

double total(std::span<const double> masses) {
  return rows::exact_sum(masses.data(), static_cast<int>(masses.size()));
}

CoupledSystem::CoupledSystem(const Problem& problem, Grids& grids, Couplings& couplings,
                             const std::deque<Dynamics>& dynamics, std::deque<Reactions>& reactions,
                             std::function<void()> sample)
    : problem_(problem),
      couplings_(couplings),
      sample_(std::move(sample)),
      switching_group_numbers_(dynamics.size()),
      starts_(dynamics.size()),
      is_coupled_(is_coupled(problem)),
      reads_rates_(is_coupled_ && std::ranges::any_of(all_terms(problem),
                                                      [](const Term& term) {
                                                        return term.role != Role::output &&
                                                               reads_an_exit(term);
                                                      })),
      has_sources_(std::ranges::any_of(
          problem.populations,
          [](const Population& each) { return reads_populations(each.source); })),
      rates_(ledger_for(problem)) {
  const std::vector<std::vector<int>> joined = fpk::switching_groups(problem);
  for (std::size_t f = 0; f < joined.size(); ++f) {
    for (const int p : joined[f]) {
      switching_group_numbers_[p] = f;
      starts_[p] = std::exchange(size_, size_ + dynamics[p].grid().owned().size());
    }
  }
  for (int p = 0; p < std::ssize(dynamics); ++p) {
    generators_.emplace_back(problem, p, joined[switching_group_numbers_[p]], dynamics[p],
                             reactions[p], grids);
    trial_.push_back(grids.density(p, problem.populations[p].box));
  }
  for (const std::vector<int>& members : joined)
    switching_groups_.emplace_back(members, generators_);
  forget_masses();
}

void CoupledSystem::forget_masses() {
  may_regrow_.clear();
  may_breed_.clear();
  for (const Population& population : problem_.populations) {
    may_regrow_.push_back(may_regrow(problem_, population) ? 1 : 0);
    may_breed_.push_back(may_breed(problem_, population));
  }
}

void CoupledSystem::note_mass(std::size_t p, double mass) {
  if (may_breed_[p] && mass * scale(p) >= least_mass * problem_.populations[p].mass)
    may_regrow_[p] = 1;
}

void CoupledSystem::archive(Archive& archive) {
  archive.numbers("network.may_regrow", may_regrow_);
}

double CoupledSystem::scale(std::size_t p) const {
  double largest = 0;
  for (const int member : switching_group_of(p).members())
    largest = std::max(largest, problem_.populations[member].mass);
  return largest;
}

double CoupledSystem::least(std::size_t p) const {
  return (is_followed(p) ? least_seed : least_mass) * problem_.populations[p].mass / scale(p);
}

double CoupledSystem::work() const {
  double total = work_;
  for (const Generator& generator : generators_) total += generator.work();
  for (const SwitchingGroup& switching_group : switching_groups_)
    total += switching_group.solver().work();
  return total;
}

void CoupledSystem::take(const std::vector<Field>& densities, std::span<double> masses) {
  for (std::size_t p = 0; p < densities.size(); ++p) {
    densities[p].spread_into(trial_[p]);
    trial_[p].to_masses();
    trial_[p].scale(trial_[p].grid().owned(), unit(p));
    trial_[p].store(part(masses, p));
  }
}

void CoupledSystem::give(std::span<const double> masses, std::vector<Field>& densities) const {
  for (std::size_t p = 0; p < densities.size(); ++p) {
    Field& density = densities[p];
    density.load(part(masses, p));
    for_each_row(density.grid().owned(), [&, cell = unit(p)](const Row& row) {
      double* values = density.at(row.first);
      // Only a stage or an iterate can be negative, and coefficients need not be defined there.
      for (int i = 0; i < row.count; ++i) values[i] = std::max(values[i], 0.0) / cell;
      if (density.fractions() == nullptr) return;
      const double* open = density.fractions()->at(row.first);
      for (int i = 0; i < row.count; ++i) values[i] = open[i] > 0 ? values[i] / open[i] : 0;
    });
    density.to_densities();
  }
}

void CoupledSystem::update_generators() {
  sample_();
  for (std::size_t p = 0; p < generators_.size(); ++p) generators_[p].update(couplings_, unit(p));
}

void CoupledSystem::evaluate(double time, std::span<const double> masses) {
  if (is_coupled_) give(masses, trial_);
  for (std::size_t p = 0; is_coupled_ && p < generators_.size(); ++p)
    generators_[p].show_inflows(trial_[p]);
  couplings_.set(time, trial_);
  update_generators();
  if (reads_rates_) settle_rates(time, masses);
}

double CoupledSystem::measure(std::span<const double> masses, Ledger& rates) {
  rates.clear();
  double gross = 0;
  for (const SwitchingGroup& switching_group : switching_groups_)
    gross += scale(switching_group.members()[0]) *
             switching_group.book_rates(part(masses, switching_group), rates);
  for (std::size_t p = 0; p < generators_.size(); ++p) {
    for (const double factor = scale(p); double& rate : rates[p]) rate *= factor;
  }
  reduce(rates.entries(), {&gross, 1});
  return gross;
}

/// The rates of the exits depend on the coefficients that read them. The secant method solves for
/// both.
void CoupledSystem::settle_rates(double time, std::span<const double> masses) {
  std::vector<double> last_guess;
  std::vector<double> last_found;
  for (int iteration = 0; iteration < most_iterations; ++iteration) {
    const double gross = measure(masses, rates_);
    const std::vector<double> found = rates_.by_exit();
    std::vector<double> guess = couplings_.exit_rates();
    if (rows::distance(found, guess) <= rate_tolerance * gross) return;
    std::vector<double> next = found;
    for (std::size_t e = 0; e < last_guess.size(); ++e) {
      if (guess[e] == last_guess[e]) continue;
      const double slope =
          std::clamp((found[e] - last_found[e]) / (guess[e] - last_guess[e]), -10.0, 0.9);
      const double secant = found[e] + (found[e] - guess[e]) * slope / (1 - slope);
      if (secant * found[e] > 0) next[e] = secant;
    }
    last_guess = std::move(guess);
    last_found = found;
    couplings_.set_exit_rates(next);
    update_generators();
  }
  couplings_.set_exit_rates(std::vector<double>(problem_.exits.size()));
  throw Error(
      fmt::format("the rates of the exits drive themselves without bound at t = {:g}; weaken the "
                  "coefficients that read them",
                  time));
}

CoupledSystem::Verdict CoupledSystem::iterate(const Stage& stage, std::span<const double> from,
                                              std::span<double> to) {
  for (std::size_t p = 0; p < generators_.size(); ++p) generators_[p].correct(part(from, p));
  std::ranges::copy(from, to.begin());
  // A step ends long before its limiter has settled, and should not hang on what a solve leaves.
  const bool is_rough = is_coupled_ || stage.is_steady;
  for (SwitchingGroup& switching_group : switching_groups_) {
    if (!switching_group.iterate(stage.step, trial_, part(stage.right, switching_group),
                                 part(to, switching_group), is_rough ? inner_reduction : 0))
      return Verdict::failed;
  }
  enum { residual, change, before, after, gains, inflow, count };
  sums_.assign(count * generators_.size(), 0);
  double stiffness = 0;
  for (std::size_t p = 0; p < generators_.size(); ++p) {
    stiffness = std::max(stiffness, stage.step * generators_[p].feedback());
    std::array<double, count> sums{};
    for (std::size_t i = starts_[p]; i < starts_[p] + part(to, p).size(); ++i) {
      sums[residual] += std::abs(to[i] - from[i]);
      sums[change] += std::abs(to[i] - stage.start[i]);
      sums[before] += stage.start[i];
      sums[after] += to[i];
    }
    for (const double source : generators_[p].now().source)
      sums[gains] += stage.step * std::abs(source);
    for (const Rates::Held& cell : generators_[p].now().held) sums[inflow] += cell.mass;
    sums[inflow] += stage.step * total(generators_[p].now().supplies);
    std::ranges::copy(sums, &sums_[count * p]);
    work_ += 60 * node_count(trial_[p].grid().box()) + 2e4;
  }
  reduce(sums_, {&stiffness, 1});
  noise_ = std::max(rounding * std::sqrt(1 + stiffness), corrects_ ? settled_limiter : 0);
  bool converged = true;
  for (std::size_t p = 0; p < generators_.size(); ++p) {
    const double* sums = &sums_[count * p];
    if (!(sums[residual] <
          1e3 * std::max({sums[before], sums[inflow], problem_.populations[p].mass / scale(p)})))
      return Verdict::failed;
    const double mass = std::max({sums[before], sums[after], least(p)});
    // Stiff rates magnify what is left when they are used to make the step positive. And mass that
    // a source puts back many times within a step is in error as many times.
    const double wanted =
        (has_sources_ ? source_margin : (is_rough ? iteration_margin : limiter_margin)) /
        (1 + sums[gains] / mass) *
        std::min(stage.allowed * mass / std::sqrt(1 + stiffness), 0.1 * sums[change]);
    const double floor =
        switching_group_of(p).members().size() > 1 && !is_followed(p) ? 1e-3 * noise_ : 0;
    converged = converged && sums[residual] <= std::max({wanted, noise_ * mass, floor});
  }
  return converged ? Verdict::converged : Verdict::go_on;
}

std::optional<Error> CoupledSystem::lack(double time, double step, std::span<const double> start,
                                         std::span<const double> masses) {
  for (std::size_t p = 0; p < generators_.size(); ++p) {
    Generator& generator = generators_[p];
    if (generator.reactions().source_weights().empty()) continue;
    const std::vector<double>& source = generator.reactions().source_if_empty(couplings_);
    const std::span<const double> end = part(masses, p);
    const Block& owned = generator.grid().owned();
    std::array<double, 2> sums{0, total(part(start, p))};
    double most = 0;
    Index worst{};
    for_each_node(owned, [&, unit = unit(p)](const Index& node) {
      const std::ptrdiff_t i = owned.offset(node);
      const double lacking =
          std::min(-end[i], -step * unit * generator.reactions().source_weights()[i] * source[i]);
      sums[0] += std::max(lacking, 0.0);
      if (lacking <= most * (1 + 1e-6)) return;
      most = lacking;
      worst = node;
    });
    reduce(sums, {});
    if (sums[0] > tolerated_lack * std::max(sums[1], least(p)))
      return generator.reactions().exhausted(
          indicators::best_place(generator.grid(), worst, most).value(), time);
  }
  return {};
}

bool CoupledSystem::solve_linear(const Stage& stage, std::span<double> masses) {
  return std::ranges::all_of(switching_groups_, [&](SwitchingGroup& switching_group) {
    return switching_group.solve(stage.step, part(stage.right, switching_group),
                                 part(masses, switching_group));
  });
}

bool CoupledSystem::solve(const Stage& stage, std::span<double> masses) {
  last_error_.reset();
  for (int iteration = 0; iteration <= most_iterations; ++iteration) {
    const std::vector<double> rates = couplings_.exit_rates();
    try {
      if (iteration == 0 || is_coupled_) evaluate(stage.time, iteration == 0 ? masses : iterate_);
      if (iteration == 0 && stage.on_solution) {
        corrects_ = false;
        for (std::size_t p = 0; p < generators_.size(); ++p)
          corrects_ = generators_[p].weigh_correction(part(stage.start, p)) || corrects_;
      }
      if (!is_coupled_ && !corrects_) return solve_linear(stage, masses);
      if (iteration == 0) {
        (anderson_ ? *anderson_ : anderson_.emplace(Anderson::unguarded(size_, window))).restart();
        iterate_.assign(masses.begin(), masses.end());
      }
      const Verdict verdict = iterate(stage, iterate_, masses);
      if (verdict != Verdict::go_on) return verdict == Verdict::converged;
    } catch (const Error& error) {
      // An iterate may take a coefficient out of its range where the solution does not.
      if (!is_coupled_ || (iteration == 0 && stage.on_solution)) throw;
      last_error_ = error;
      couplings_.set_exit_rates(rates);
      return false;
    }
    anderson_.value().update(iterate_, masses);
  }
  return false;
}

}  // namespace fpk
