#include "finite_volume/generator.hpp"

#include <fmt/format.h>

#include <cmath>

#include "evaluation/boltzmann.hpp"
#include "evaluation/point_sampler.hpp"
#include "grid/rows.hpp"
#include "linear/linear_solver.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Exits that move are looked at closely at this many times.
constexpr int exit_surveys = 12;

bool can_change(const Problem& problem, const Population& population) {
  return regions::exits_move(problem, population) ||
         std::ranges::any_of(all_terms(problem), [&](const Term& term) {
           return term.population == &population && term.drives() &&
                  !reads_position_alone(*term.coefficient);
         });
}

bool feeds_back(const Term& term) {
  return term.role != Role::diffusivity && reads(*term.coefficient, term.population->density);
}

bool drifts(const Population& population) {
  return acts(population.potential) || std::ranges::any_of(population.drift, acts);
}

}  // namespace

Generator::Generator(const Problem& problem, int population,
                     const std::vector<int>& switching_group, const Dynamics& dynamics,
                     Reactions& reactions, const Grids& grids)
    : problem_(problem),
      population_(problem.populations[population]),
      dynamics_(dynamics),
      reactions_(reactions),
      grid_(dynamics.grid()),
      obstacles_(grids.obstacles(population)),
      exits_move_(regions::exits_move(problem, population_)),
      exits_(exits_of(problem, population_).empty()
                 ? nullptr
                 : std::make_unique<Exits>(grid_, obstacles_, regions::domain(population_),
                                           regions::exits(problem, population_, time_),
                                           regions::depth_in_exits(problem, population_, time_))),
      builder_(grid_, is_correlated(population_), obstacles_, exits_.get(),
               steepens(problem, population_)),
      cell_potential_(obstacles_ == nullptr ? cell_potential(population_, grid_) : std::nullopt),
      now_{Jumps(grid_)},
      varies_(can_change(problem, population_)),
      reads_itself_(std::ranges::any_of(motion_terms(population_), feeds_back)) {
  for (const Reactions::Switch& each : reactions.switches())
    targets_.emplace_back(std::ranges::find(switching_group, each.to) - switching_group.begin(),
                          grids.obstacles(each.to));
  if (exits_) survey_exits();

  const Sampler* fick = dynamics.diffusivity();
  if (fick == nullptr) return;
  diffusivity_ = {fick, fick->reads_fields()};
  if (!fick->seeks_jumps()) return;
  diffusivity_.function = fick->between_nodes();
  diffusivity_.cuts = &fick->cuts();
}

double Generator::bytes(const Problem& problem, const Population& population, const Grid& grid,
                        int layers) {
  const int axes = grid.dimension();
  const bool correlated = is_correlated(population);
  const bool changes = can_change(problem, population);
  const int directions = correlated ? axes * (axes + 1) * (changes ? 2 : 1) : 2 * axes;
  const auto rates =
      static_cast<double>(directions + 1 + population.switch_rates.size() +
                          (population.death_rate ? 1 : 0) + (population.source ? 1 : 0));
  const int fields = 2 + (population.potential ? 1 : 0) + (population.source ? 1 : 0) +
                     (std::ranges::any_of(motion_terms(population), feeds_back) ? 3 : 0);
  return (drifts(population) ? FluxCorrection::bytes(grid) : 0) +
         RateBuilder::bytes(grid, correlated) + LinearSolver::bytes(grid, directions, layers) +
         (exits_of(problem, population).empty() ? 0 : Exits::bytes(grid)) +
         (is_confined(problem, population) ? Obstacles::bytes(grid) : 0) +
         grid.field_bytes() * ((changes ? 3 : 1) * rates + fields +
                               (regions::exits_move(problem, population) ? directions : 0));
}

void Generator::make_steerable() {
  now_.jumps.laws.assign(2 * grid_.dimension(), std::vector<JumpLaw>(grid_.owned().size()));
}

void Generator::survey_exits() {
  misses_exit_ = exits_->survey(exits_move_);
  for (int look = 0; exits_move_ && look < exit_surveys; ++look) {
    time_ = problem_.end_time * (look + 0.47) / exit_surveys;
    misses_exit_ = exits_->survey(true) || misses_exit_;
  }
  time_ = 0;
}

void Generator::update(CouplingValues& coupling_values, double unit) {
  std::int64_t motion_revision = 0;
  for (const Sampler& sampler : dynamics_.samplers()) motion_revision += sampler.revision();
  const double before = std::exchange(time_, coupling_values.number(input::t));
  const bool moved = exits_move_ && time_ != before;
  const bool changed = std::exchange(motion_revision_, motion_revision) != motion_revision;
  if (moved) builder_.exits_moved(!changed);
  const bool rebuilds = changed || moved;
  if (rebuilds) {
    using Heights = RateBuilder::Heights;
    motion_ = dynamics_.motion_without_diffusivity();
    if (cell_potential_) motion_.slopes[0].height = &*cell_potential_;
    const bool pressure = reads(population_.potential, population_.density);
    builder_.build(
        motion_, diffusivity_,
        cell_potential_ ? Heights::cells : (pressure ? Heights::densities : Heights::nodes),
        now_.jumps);
    knows_fitted_ = is_corrected_ = false;
    work_ += (moved ? 80 : 40) * grid_.dimension() * node_count(grid_.box());
  }
  reactions_.update(coupling_values);
  if (std::exchange(rate_revision_, reactions_.rate_revision()) != reactions_.rate_revision() ||
      rebuilds)
    take_rates();
  take_gains(coupling_values, unit);
}

FluxCorrection& Generator::fitted_correction() {
  FluxCorrection& correction = correction_ ? *correction_ : correction_.emplace(grid_, obstacles_);
  if (!std::exchange(knows_fitted_, true)) correction.take(now_.jumps);
  work_ += 15 * grid_.dimension() * node_count(grid_.box());
  return correction;
}

bool Generator::weigh_correction(std::span<const double> masses) {
  corrects_ = drifts(population_) && fitted_correction().matters(masses);
  if (!corrects_ && std::exchange(is_corrected_, false)) {
    fitted_correction().undo(now_.jumps);
    ++revision_;
  }
  return corrects_;
}

void Generator::correct(std::span<const double> masses) {
  if (!corrects_) return;
  fitted_correction().apply(masses, now_.jumps);
  is_corrected_ = true;
  ++revision_;
}

void Generator::hold_cells() {
  now_.held.clear();
  for (const auto& [begin, end, number] : exits_->held()) {
    const Exit& exit = problem_.exits[number];
    const std::ptrdiff_t length = is_fixed_inflow(exit) ? 1 : end - begin;
    for (std::ptrdiff_t node = begin; node < end; node += length)
      now_.held.push_back({node, node + length, loss::exit(number), reads(exit.where, input::t)});
  }
  const auto stop = [&](std::vector<double>& rates) {
    for (const Rates::Held& held : now_.held) std::ranges::fill(held.of(rates), 0);
  };
  if (!now_.death.empty()) stop(now_.death);
  for (auto& entry : now_.jumps.switches) stop(entry.second);
}

/// Adds deaths and switches to the jumps. A cell that an exit holds has neither.
void Generator::take_rates() {
  ++revision_;
  Jumps& jumps = now_.jumps;
  const Block& owned = grid_.owned();
  now_.death = reactions_.death();
  for (std::size_t k = 0; k < targets_.size(); ++k) {
    const auto [layer, obstacles] = targets_[k];
    std::vector<double>& rates = jumps.switches[layer] = reactions_.switches()[k].rates;
    if (obstacles == nullptr) continue;
    // Only those switch who are outside the obstacles of the other.
    for_each_node(owned, [&, &open = obstacles->fractions()](const Index& node) {
      const double own = obstacles_ != nullptr ? obstacles_->fractions()[node] : 1;
      if (open[node] < own) rates[owned.offset(node)] *= open[node] / own;
    });
  }
  if (exits_) hold_cells();
  std::erase_if(jumps.outlets,
                [&](const Jumps::Outlet& outlet) { return now_.holds(outlet.node); });
  std::ranges::fill(jumps.leak, 0);
  std::ranges::copy(now_.death, jumps.leak.begin());
  for (const Jumps::Outlet& outlet : jumps.outlets) jumps.leak[outlet.node] += outlet.rate;
}

void Generator::take_gains(CouplingValues& coupling_values, double unit) {
  const std::vector<double>& weights = reactions_.source_weights();
  now_.source.resize(weights.size());
  for (std::size_t i = 0; i < weights.size(); ++i)
    now_.source[i] = unit * weights[i] * reactions_.source()[i];
  now_.supplies.assign(now_.jumps.outlets.size(), 0);
  now_.outside = now_.supplies;
  if (!exits_) return;
  for (const int e : exits_of(problem_, population_)) {
    const Exit& exit = problem_.exits[e];
    if (!exit.density && now_.source.empty()) continue;
    PointSampler density(term_of(exit, population_, Role::inflow));
    density.update(coupling_values);
    for (std::size_t k = 0; k < now_.supplies.size(); ++k) {
      const Jumps::Outlet& outlet = now_.jumps.outlets[k];
      if (outlet.way != loss::exit(e)) continue;
      now_.outside[k] = density.at(outlet.position);
      now_.supplies[k] = unit * outlet.opening * now_.outside[k];
    }
    for (Rates::Held& held : now_.held) {
      if (held.way != loss::exit(e)) continue;
      if (held.moves && !now_.source.empty()) std::ranges::fill(held.of(now_.source), 0);
      if (!is_fixed_inflow(exit)) continue;
      // Just the cells along the edge count, and the formula need not hold further in.
      const Index node = grid_.owned().node_at(held.begin);
      double around = obstacles_->fractions()[node];
      for (int d = 0; d < 2 * grid_.dimension(); ++d)
        around += obstacles_->fractions()[shifted(node, d / 2, d % 2 * 2 - 1)];
      held.density = around > 0 ? density.at(exits_->position(held.begin)) : 0;
      held.mass = unit * held.density * obstacles_->fractions()[node] * grid_.volume(node) /
                  grid_.cell_volume();
    }
  }
}

void Generator::show_inflows(Field& density) const {
  for (const Rates::Held& held : now_.held) {
    for (std::ptrdiff_t node = held.begin; node < held.end; ++node)
      density[grid_.owned().node_at(node)] = held.density;
  }
}

void Generator::remember() {
  if (varies_ || corrects_ || earlier_) earlier_ = now_;
}

void Generator::measure_faces() {
  for (int way = 0; way < 2 * grid_.dimension(); ++way) {
    const int a = way / 2;
    for (int i = grid_.owned().begin[a]; i < grid_.owned().end[a]; ++i) {
      const bool closed = grid_.on_wall(a, i) && (i == 0) == (way % 2 == 0);
      per_width_[way].push_back(closed ? 0 : 1 / grid_.width(a, i));
      per_area_[way].push_back(per_width_[way].back() / grid_.gap(a, i + way % 2 - 1));
    }
  }
}

/// Sets the rates along the axes in `mixed_` to R. A potential V(m) acts as a diffusion m V', a
/// diffusion D(m) adds m D', and a drift b(m) adds m b'. What would be negative is left out.
void Generator::linearise(const Field& density) {
  const Block& owned = grid_.owned();
  Jumps& extra = mixed_.value();
  for (std::vector<double>& rates : extra.rates) std::ranges::fill(rates, 0);
  Field& around = scratch_[0];
  around.assign(density);
  around.fill_halo(grid_.on_all_axes(1));
  for (const Sampler& sampler : dynamics_.samplers()) {
    const Term& term = sampler.term();
    if (!feeds_back(term)) continue;
    const auto which =
        std::ranges::find(sampler.inputs(), population_.density) - sampler.inputs().begin();
    const bool noise = term.role != Role::drift && term.role != Role::potential;
    for_each_row(owned, [&](const Row& row) {
      const double* slope = sampler.sensitivity(row, which);
      const double* root = noise ? sampler.row(row) : nullptr;
      const double* mass = around.at(row.first);
      for (int way = 0; way < 2 * grid_.dimension(); ++way) {
        const int a = way / 2;
        const int sign = way % 2 * 2 - 1;
        if ((term.role == Role::drift || term.role == Role::volatility) && term.axis != a) continue;
        const double scale = term.role == Role::drift ? sign * grid_.cells_per_length(a)
                                                      : std::pow(grid_.cells_per_length(a), 2);
        const std::ptrdiff_t next = term.role == Role::potential ? sign * around.stride(a) : 0;
        const double* shape = &(
            term.role == Role::drift ? per_width_ : per_area_)[way][row.first[a] - owned.begin[a]];
        double* rates = &extra.rates[way][owned.offset(row.first)];
        for (int i = 0; i < row.count; ++i) {
          rates[i] += std::max(0.0, scale * shape[a == 0 ? i : 0] * slope[i] *
                                        (noise ? root[i] : 1) * std::max(mass[i], mass[i + next]));
        }
      }
    });
  }
  builder_.obstruct(extra);
}

const Jumps& Generator::linearised(double step, const Field& density, std::span<const double> x,
                                   std::span<double> right) {
  const Jumps& jumps = now_.jumps;
  if (!reads_itself_) return jumps;
  if (scratch_.empty()) measure_faces();
  while (scratch_.size() < 2) scratch_.emplace_back(grid_, grid_.on_all_axes(1));
  if (!mixed_ || mixed_->directions != jumps.directions) mixed_ = jumps;
  linearise(density);

  const Block& owned = grid_.owned();
  Field& sum = scratch_[1];
  sum.fill(owned.grown(grid_.on_all_axes(1)), 0);
  sum.load(right);
  feedback_ = 0;
  for (int way = 0; way < 2 * grid_.dimension(); ++way) {
    const std::ptrdiff_t next = (way % 2 * 2 - 1) * sum.stride(way / 2);
    for_each_row(owned, [&](const Row& row) {
      const double* rates = &mixed_->rates[way][owned.offset(row.first)];
      const double* mass = &x[owned.offset(row.first)];
      double* out = sum.at(row.first);
      for (int i = 0; i < row.count; ++i) out[i] += step * rates[i] * mass[i];
      for (int i = 0; i < row.count; ++i) out[i + next] -= step * rates[i] * mass[i];
      const double* weights = density.weights(row);
      feedback_ = std::max(feedback_, weights == nullptr
                                          ? rows::max_abs(rates, row.count)
                                          : rows::max_abs_product(rates, weights, row.count));
    });
  }
  sum.add_halo(grid_.on_all_axes(1));
  sum.store(right);
  for (std::size_t d = 0; d < jumps.rates.size(); ++d) {
    double* rates = mixed_->rates[d].data();
    rows::combine(rates, 1, rates, 1, jumps.rates[d].data(), static_cast<int>(x.size()));
  }
  mixed_->leak = jumps.leak;
  mixed_->switches = jumps.switches;
  work_ += 30 * grid_.dimension() * node_count(grid_.box());
  return *mixed_;
}

void Generator::set_to_boltzmann(Field& density) const {
  if (!cell_potential_ || !ways_out(problem_, population_).empty() ||
      reacts(problem_, population_) || obstacles_ != nullptr ||
      dynamics_.motion().drift != Motion::Vector{})
    return;
  const Field& potential = *cell_potential_;
  double lowest = HUGE_VAL;
  for_each_node(grid_.owned(),
                [&](const Index& node) { lowest = std::min(lowest, potential[node]); });
  lowest = -global_max(-lowest);
  const double diffusion = constant_diffusion(population_);
  for_each_node(grid_.owned(), [&](const Index& node) {
    density[node] = std::exp((lowest - potential[node]) / diffusion);
  });
  density.scale(grid_.owned(), population_.mass / global_sum(density.local_integral()));
}

bool Generator::touches(int exit) const {
  const auto is_it = [&](const auto& each) { return each.exit == exit; };
  return exits_ && std::ranges::any_of(exits_->links(), is_it);
}

double Generator::fastest_rate() const {
  const Jumps& jumps = now_.jumps;
  const int count = static_cast<int>(jumps.leak.size());
  // A sliver or a tiny cell empties at once, and sets the pace of nothing.
  std::vector<double> open(count, 1);
  if (obstacles_ != nullptr) obstacles_->fractions().store(open);
  const Block& owned = grid_.owned();
  for_each_node(grid_.box().is_uniform() ? Block{} : owned, [&](const Index& node) {
    for (int a = 0; a < grid_.dimension(); ++a)
      open[owned.offset(node)] *= std::pow(std::min(grid_.stretch(a, node[a]), 1.0), 2);
  });
  double total = feedback_ + rows::max_abs_product(jumps.leak.data(), open.data(), count);
  for (const std::vector<double>& rates : jumps.rates)
    total += rows::max_abs_product(rates.data(), open.data(), count);
  for (const auto& entry : jumps.switches)
    total += rows::max_abs_product(entry.second.data(), open.data(), count);
  return total;
}

std::vector<std::string> Generator::warnings() const {
  std::vector<std::string> found;
  const std::string& name = population_.name;
  if (builder_.widened() >= 1e-3) {
    found.push_back(fmt::format(
        "the noise of {} is nearly singular, in a direction that the grid cannot follow, so "
        "finite-volume has added "
        "up to {:.2g}% of it along each axis; use more cells, or remap where that applies",
        name, 100 * builder_.widened()));
  }
  if (obstacles_ != nullptr && obstacles_->faint())
    found.push_back(fmt::format(
        "the domain of {} has a wall, a spot or a gap so small that parts of it may be missed; "
        "widen it, or use more cells",
        name));
  if (misses_exit_)
    found.push_back(
        fmt::format("an exit of {} has a part that lies between the nodes, where it may be "
                    "missed; widen it, or use more cells",
                    name));
  return found;
}

}  // namespace fpk
