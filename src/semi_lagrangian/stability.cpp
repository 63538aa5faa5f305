#include "semi_lagrangian/stability.hpp"

#include <cmath>
#include <numbers>

#include "parallel/log.hpp"

namespace fpk {
namespace {

/// The largest, over all waves, of the mollifier's damping times the sum of `symbol` over axes.
template <class Symbol>
double largest_symbol(const Grid& grid, double smoothing, Symbol symbol) {
  const int angles = grid.dimension() <= spatial_axes ? 40 : 10;
  const Mollifier mollifier(grid, smoothing);
  std::array<std::vector<std::array<double, 2>>, max_axes> waves;
  Block lattice = Block::of({});
  for (int a = 0; a < grid.dimension(); ++a) {
    const double spacing = grid.axis(a).spacing();
    const double widest = std::min(std::numbers::pi, 4 * spacing / std::max(smoothing, 1e-300));
    lattice.end[a] = angles + 1;
    for (int k = 0; k <= angles; ++k) {
      const double angle = widest * k / angles;
      waves[a].push_back({symbol(angle, spacing), mollifier.damping(a, angle)});
    }
  }
  double largest = 0;
  for_each_node(lattice, [&](const Index& wave) {
    double sum = 0;
    double damping = 1;
    for (int a = 0; a < grid.dimension(); ++a) {
      sum += waves[a][wave[a]][0];
      damping *= waves[a][wave[a]][1];
    }
    largest = std::max(largest, sum * damping);
  });
  return largest;
}

}  // namespace

Stability::Stability(const Problem& problem, const std::deque<Dynamics>& dynamics,
                     const std::function<double(double)>& second_difference)
    : problem_(problem) {
  for (int p = 0; p < std::ssize(dynamics); ++p) {
    for (const Sampler& sampler : dynamics[p].samplers()) {
      const std::vector<Input>& inputs = sampler.inputs();
      const Role role = sampler.term().role;
      const auto symbol = [&](double angle, double spacing) {
        if (role == Role::drift) return std::sin(angle) / spacing;
        const bool potential = role == Role::potential;
        return (potential ? second_difference(angle) : 2 - 2 * std::cos(angle)) /
               (spacing * spacing);
      };
      for (std::size_t i = 0; i < inputs.size(); ++i) {
        if (inputs[i].kind == Input::Kind::density) {
          const double smoothing = problem.populations[inputs[i].index].smoothing;
          sources_.push_back(
              {p, &sampler, i, largest_symbol(dynamics[p].grid(), smoothing, symbol)});
        } else if (is_field(inputs[i]) && role == Role::potential) {
          sources_.push_back({p, &sampler, i, 0});
        }
      }
    }
  }
}

void Stability::measure(Couplings& couplings, const std::vector<Field>& densities) {
  const PhaseScope scope(Phase::coupling);
  maxima_.assign(2 * sources_.size(), 0);
  for (std::size_t s = 0; s < sources_.size(); ++s) {
    const Source& source = sources_[s];
    const Sampler& sampler = *source.sampler;
    const bool local = sampler.inputs()[source.input].kind == Input::Kind::density;
    const Field& raw = densities[source.population];
    const Field& own =
        local ? couplings.field(problem_.populations[source.population].density, raw.grid()) : raw;
    products_.resize(std::max<std::size_t>(products_.size(), raw.grid().owned().extent(0)));
    for_each_row(raw.owned_support(), [&](const Row& row) {
      const double* slope = sampler.sensitivity(row, source.input);
      const double* mass = own.at(row.first);
      if (!local)
        maxima_[2 * s + 1] = std::max(maxima_[2 * s + 1], rows::max_abs(slope, row.count));
      if (sampler.term().role != Role::drift && sampler.term().role != Role::potential) {
        rows::add_product(products_.data(), nullptr, 1, slope, sampler.row(row), row.count);
        slope = products_.data();
      }
      maxima_[2 * s] = std::max(maxima_[2 * s], rows::max_abs_product(slope, mass, row.count));
    });
  }
  reduction_.post({}, maxima_);
}

Stiffness Stability::rate(const Couplings& couplings) {
  reduction_.wait();
  Stiffness fastest;
  double total = 0;
  for (std::size_t s = 0; s < sources_.size(); ++s) {
    const Source& source = sources_[s];
    const Input& input = source.sampler->inputs()[source.input];
    if (s > 0 && source.population != sources_[s - 1].population) total = 0;
    if (input.kind == Input::Kind::density) {
      total += maxima_[2 * s] * source.symbol;
    } else {
      const auto [per_density, per_mass] = couplings.curvature(input);
      const double mass = problem_.populations[source.population].mass;
      total += std::min(maxima_[2 * s] * per_density, maxima_[2 * s + 1] * mass * per_mass);
    }
    if (total > fastest.rate) fastest = {total, source.population};
  }
  return fastest;
}

}  // namespace fpk
