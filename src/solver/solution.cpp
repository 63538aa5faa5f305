#include "solver/solution.hpp"

#include "evaluation/nudged.hpp"
#include "grid/line_filter.hpp"
#include "model/controls.hpp"
#include "parallel/reduction.hpp"
#include "semi_lagrangian/line_remap.hpp"

namespace fpk {
namespace {

/// A bound on what means lose if they are made from points, even at a jump.
constexpr double lost_per_roughness = 4e-3;

}  // namespace

void Remarks::add(const Remarks& others) {
  for (const auto kind : {&Remarks::warnings, &Remarks::notices}) {
    for (const std::string& text : others.*kind) {
      if (std::ranges::count(this->*kind, text) == 0) (this->*kind).push_back(text);
    }
  }
}

void Remarks::archive(Archive& archive) {
  archive.texts("remarks.warnings", warnings);
  archive.texts("remarks.notices", notices);
}

const Field& Solution::cell_means(int population) {
  if (!density(population).grid().holds_points()) return density(population);
  Field& means = shown_.emplace(density(population).grid());
  // The formula still knows what lies between the nodes.
  const double lost =
      time() == 0 ? lost_per_roughness * line_filter::roughness(density(population)) : 0;
  if (lost > 0 && lost > pacing().accuracy * global_sum(density(population).local_integral())) {
    set_initial_density(problem(), problem().populations[population], means, true);
    return means;
  }
  means.assign(density(population));
  line_remap::convert(line_remap::to_means(), means);
  return means;
}

Marginals Solution::marginals(int population) {
  if (marginal_planes(density(population).grid().box()).empty()) return {};
  return marginals_of(cell_means(population));
}

const Field& Solution::as_read(int population) {
  return couplings().field(problem().populations[population].density, density(population).grid());
}

std::vector<double> Solution::masses() {
  std::vector<double> found(densities().size());
  PendingReduction reduction;
  for (int p = 0; p < std::ssize(found); ++p) {
    if (couplings().weighs(p)) continue;
    found[p] = density(p).local_integral();
    reduction.post(found, {});
  }
  for (int i = 0; i < std::ssize(problem().moments); ++i) number({Input::Kind::moment, i});
  reduction.wait();
  for (int p = 0; p < std::ssize(found); ++p) {
    if (couplings().weighs(p)) found[p] = couplings().mass(p);
  }
  return found;
}

std::vector<Statistics> Solution::statistics(const std::function<void()>& meanwhile) {
  std::deque<Tally> tallies;
  for (const Field& each : densities()) tallies.emplace_back(each);
  if (meanwhile) meanwhile();
  std::vector<Statistics> all;
  for (std::size_t p = 0; p < tallies.size(); ++p) {
    all.push_back(tallies[p].statistics());
    all.back().absorbed = losses().absorbed[p];
  }
  return all;
}

/// With the present controls among the coupling values.
void Solution::sample(Sampler& sampler, CouplingValues& plain) {
  const Population& population = *sampler.term().population;
  std::deque<Nudged> coupling_values;
  const auto last = [&]() -> CouplingValues& {
    return coupling_values.empty() ? plain : coupling_values.back();
  };
  for (const Field& chosen : reads_controls(*sampler.term().coefficient)
                                 ? control(population.density.index)
                                 : std::span<const Field>())
    coupling_values.emplace_back(
        last(), control_of(population, static_cast<int>(coupling_values.size())), 0, &chosen);
  sampler.update(last());
}

Weighing Solution::weigh(int index) {
  return reads_controls(problem().moments[index].of) ? weigh(index, input::t, 0)
                                                     : couplings().weigh(index);
}

Weighing Solution::weigh(int index, const Input& nudged, double by) {
  const Moment& moment = problem().moments[index];
  const int p = moment.population.index;
  Term term = term_of(problem(), moment);
  term.range = Range::any;
  Sampler weight(term, density(p).grid(), obstacles(p));
  Nudged coupling_values(couplings(), nudged, by);
  sample(weight, coupling_values);
  return Weighing::of(weight, density(p), moment.normalise);
}

const Field& Solution::output(int population, const std::string& name) {
  const Grid& grid = density(population).grid();
  Field& values = shown_.emplace(grid);
  for (const Term& term : terms_of(problem().populations[population])) {
    if (term.role != Role::output || term.name != name) continue;
    Sampler sampler(term, grid);
    sample(sampler, couplings());
    sampler.copy_to(values, grid.whole());
  }
  for_each_node(grid.owned(), [&](const Index& node) {
    if (density(population).volume(node) == 0) values[node] = 0;
  });
  return values;
}

const Field& Solution::integrand(int index) {
  const Moment& moment = problem().moments[index];
  const Field& mass = density(moment.population.index);
  Term term = term_of(problem(), moment);
  term.range = Range::any;
  term.role = Role::output;  // Its jumps need no average.
  Sampler weight(term, mass.grid(), obstacles(moment.population.index));
  sample(weight, couplings());
  Field& values = shown_.emplace(mass.grid());
  weight.copy_to(values, mass.grid().whole());
  values.confine(mass.fractions());
  for_each_node(mass.grid().owned(), [&](const Index& node) {
    values[node] = std::isfinite(values[node]) ? std::abs(values[node]) * mass[node] : 0;
  });
  return values;
}

const Field& Solution::volumes(int population) {
  Field& values = shown_.emplace(density(population).grid());
  for_each_node(values.grid().owned(),
                [&](const Index& node) { values[node] = density(population).volume(node); });
  return values;
}

}  // namespace fpk
